//! The server's documents over HTTP, through xmllint.

use std::{path::Path, process::Command};

use anyhow::{Result, ensure};
use sightline_e2e::{Site, api};

use crate::access::{SERVICE, serve, token};

const PROFILE: &str =
    "org.3gpp.mcvideo.user-profile/users/sip%3Aann%40demo.example/mcvideo-user-profile-1.xml";
const CONFIGURATION: &str = "org.3gpp.mcvideo.service-config/global";
const GROUPS: &str = "org.openmobilealliance.groups/global/byGroupID";

/// The schemas are not ours to ship: without them only the syntax is checked.
fn validate(site: &Site, xml: &[u8]) -> Result<()> {
    let beside = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/reference/xsd/all.xsd");
    let (file, mut xmllint) = (site.file("document.xml"), Command::new("xmllint"));
    match beside.exists() {
        true => _ = xmllint.arg("--schema").arg(&beside),
        false => eprintln!("skipped: validation against {}, which is absent", beside.display()),
    }
    std::fs::write(&file, xml)?;
    let output = xmllint.args(["--nonet", "--noout"]).arg(file).output()?;
    let (xml, errors) = (String::from_utf8_lossy(xml), String::from_utf8_lossy(&output.stderr));
    ensure!(output.status.success(), "{xml}\n{errors}");
    Ok(())
}

#[test]
fn a_user_gets_valid_documents_of_their_own_whose_tags_follow_each_change() -> Result<()> {
    let site = Site::new()?;
    site.configure("console = true", "console = false")?;
    site.add_user("ann", "supervisor")?;
    for line in [
        "users rights ann --private-call-list ann",
        "aliases add chief --allow ann",
        "groups add others",
        "groups add crew --max-participants 9 --max-call-seconds 600 --broadcast",
        "groups member crew ann --affiliated --required --receive-only",
    ] {
        site.run(line)?;
    }
    let (_service, http, _) = serve(&site)?;
    assert_eq!(api::request(http, "GET", "/", &[], "")?.status(), 404);
    let (all, crew) = (token(http, "ann", "")?, format!("{GROUPS}/sip:crew@demo.example"));
    let get = |path: &str, token: &str, held: &str| {
        let headers = [("Authorization", &*format!("Bearer {token}")), ("If-None-Match", held)];
        api::request(http, "GET", &format!("/xcap/{path}"), &headers, "")
    };
    let mut tag = String::new();
    for (path, kind, part) in [
        (PROFILE, "3gpp.mcvideo-user-profile", ">true</allow-force-auto-answer>"),
        (&format!("{CONFIGURATION}/service-config.xml"), "3gpp.mcvideo-service-config", ">mcpttp<"),
        (
            &format!("{CONFIGURATION}/mcvideo-service-config.xml"),
            "3gpp.mcvideo-service-config",
            ">15<",
        ),
        (&crew, "oma.poc.groups", ">PT600S<"),
    ] {
        let response = get(path, &all, "\"other\"")?;
        assert_eq!(
            response.headers()["content-type"],
            format!("application/vnd.{kind}+xml"),
            "{path}"
        );
        assert!(String::from_utf8_lossy(response.body()).contains(part), "{path}");
        validate(&site, response.body())?;
        tag = response.headers()["etag"].to_str()?.to_owned();
        assert_eq!(get(path, &all, &format!("\"other\", W/{tag}"))?.status(), 304, "{path}");
    }
    assert_eq!(get(&format!("{GROUPS}/sip:others@demo.example"), &all, "")?.status(), 404);
    assert_eq!(get(&crew, &token(http, "ann", SERVICE)?, "")?.status(), 403);

    site.run("groups set crew --name Renamed")?;
    let changed = sightline_e2e::wait::blocking("the new document", || {
        Ok(Some(get(&crew, &all, &tag)?).filter(|it| it.status() == 200))
    })?;
    assert!(String::from_utf8_lossy(changed.body()).contains(">Renamed<"));
    Ok(())
}
