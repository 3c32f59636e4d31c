//! The HTTP routes.

use std::{collections::BTreeSet, fs, path::Path};

use super::*;

const METHODS: [&str; 5] = ["GET", "POST", "PUT", "PATCH", "DELETE"];
const KMS: &str = r#""/keymanagement/identity/v1/{*request}""#;
const XCAP: &str = r#""/xcap/{*document}""#;

/// The route as the gateway's source names it, a request, and its status for: a stranger; a
/// disabled user's cookie and token; any role's cookie; any role's token. Every other method gets
/// 405. `ME` is the user who asks, and `OTHER` another.
#[rustfmt::skip]
const ROWS: &[(&str, &str, [u16; 4])] = &[
    ("get(assets::get", "GET /", [200; 4]),
    ("get(assets::get", "GET /console.js", [200; 4]),
    ("get(assets::get", "GET /sightline.toml", [404; 4]),
    ("get(assets::get", "GET /../key.pem", [404; 4]),
    (r#""/healthz""#, "GET /healthz", [200; 4]),
    (r#""/metrics""#, "GET /metrics", [200; 4]),
    (r#""/api/openapi.json""#, "GET /api/openapi.json", [200; 4]),
    ("CONSOLE_PATH", "GET /api/console", [401, 401, 101, 401]),
    (r#""/api/replay/{slot}""#, "GET /api/replay/0", [401, 401, 404, 401]),
    ("PROVIDER_PATH", "GET /api/provider", [200; 4]),
    ("PROVIDER_PATH", "POST /api/provider", [404; 4]),
    ("provider::CALLBACK_PATH", "GET /api/provider/callback?code=a&state=b", [303; 4]),
    (r#""/idms/token""#, "GET /idms/token", [403, 401, 403, 200]),
    (r#""/idms/token""#, "POST /idms/token", [400; 4]),
    (KMS, "POST /keymanagement/identity/v1/init", [403, 401, 403, 200]),
    (KMS, "POST /keymanagement/identity/v1/certcache", [403, 401, 403, 200]),
    (KMS, "POST /keymanagement/identity/v1/keyprov", [403, 401, 403, 200]),
    (KMS, "POST /keymanagement/identity/v1/keyprov/sip%3AME%40demo.example", [403, 401, 403, 200]),
    (KMS, "POST /keymanagement/identity/v1/keyprov/sip%3AOTHER%40demo.example", [403, 401, 403, 403]),
    (KMS, "POST /keymanagement/identity/v1/keyprov/sip%3Amcvideo%40demo.example", [403, 401, 403, 403]),
    (XCAP, "GET /xcap/org.3gpp.mcvideo.service-config/global/service-config.xml", [403, 401, 403, 200]),
    (XCAP, "GET /xcap/org.3gpp.mcvideo.user-profile/users/sip:ME@demo.example/mcvideo-user-profile-1.xml", [403, 401, 403, 200]),
    (XCAP, "GET /xcap/org.3gpp.mcvideo.user-profile/users/sip:OTHER@demo.example/mcvideo-user-profile-1.xml", [403, 401, 403, 404]),
    (XCAP, "GET /xcap/org.openmobilealliance.groups/global/byGroupID/sip:none@demo.example", [403, 401, 403, 404]),
    ("SESSION_PATH", "GET /api/session", [401, 401, 204, 401]),
    ("SESSION_PATH", "POST /api/session", [415; 4]),
    // Last, since it ends the session.
    ("SESSION_PATH", "DELETE /api/session", [204; 4]),
];

/// The first argument of everything that adds to a router, in the sources under `folder`.
fn declared(folder: &Path, routes: &mut BTreeSet<String>) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() && !path.ends_with("web/api") {
            declared(&path, routes)?;
        }
        let text = fs::read_to_string(&path).unwrap_or_default();
        for call in ["route", "nest", "fallback"].iter().filter(|_| text.contains("Router")) {
            for opening in [format!(".{call}("), format!(".{call}_service(")] {
                let arguments =
                    text.split(&opening).skip(1).filter_map(|it| it.split([',', ')']).next());
                routes.extend(arguments.map(|it| it.trim().to_owned()));
            }
        }
    }
    Ok(())
}

#[test]
fn every_route_in_the_source_has_a_row() -> Result<()> {
    let mut routes = BTreeSet::new();
    declared(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../gateway/src"), &mut routes)?;
    assert_eq!(routes, ROWS.iter().map(|row| row.0.to_owned()).collect());
    Ok(())
}

async fn status(
    http: SocketAddr,
    (method, path): (&str, &str),
    credentials: &[(&'static str, &str)],
) -> Result<u16> {
    let origin = format!("http://{http}");
    let headers = [credentials, &[("Origin", &origin)]].concat();
    if (method, path) == ("GET", sightline_shared::CONSOLE_PATH) {
        return Ok(api::Socket::open(http, &headers).await?.err().unwrap_or(101));
    }
    Ok(api::request(http, method, path, &headers, "")?.status().as_u16())
}

#[tokio::test]
async fn every_route_gives_each_caller_what_its_row_says() -> Result<()> {
    let site = site()?;
    site.add_user("gone", "admin")?;
    let (_service, http, _) = serve(&site)?;
    let enter = |user: &str| -> Result<_> {
        let bearer = format!("Bearer {}", token(http, user, "")?);
        let cookie = api::sign_in_with(http, user, Site::PASSWORD)?;
        Ok([("Cookie", cookie), ("Authorization", bearer)])
    };
    let mut callers =
        vec![("nobody".to_owned(), 0, vec![]), ("gone".into(), 1, enter("gone")?.into())];
    site.run("users disable gone")?;
    for user in ROLES.map(|role| format!("{role}1")) {
        let [cookie, bearer] = enter(&user)?;
        callers.extend([(user.clone(), 2, vec![cookie]), (user, 3, vec![bearer])]);
    }
    for (user, column, credentials) in callers {
        let credentials: Vec<_> = credentials.iter().map(|it| (it.0, it.1.as_str())).collect();
        for (_, request, expected) in ROWS {
            let (method, pattern) = request.split_once(' ').unwrap();
            let path = pattern.replace("ME", &user).replace("OTHER", "admin");
            let got = status(http, (method, &path), &credentials).await?;
            assert_eq!(got, expected[column], "{request} by {user}, column {column}");
            for other in METHODS {
                if ROWS.iter().all(|row| row.1 != format!("{other} {pattern}")) {
                    let got = status(http, (other, &path), &credentials).await?;
                    assert_eq!(got, 405, "{other} {path} by {user} has no row");
                }
            }
        }
    }
    Ok(())
}
