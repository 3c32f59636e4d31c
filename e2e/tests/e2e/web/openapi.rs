//! The OpenAPI description against the source, and against what the real binary lets each user do.

use std::{collections::BTreeSet, fs, path::Path};

use anyhow::Result;
use serde_json::{Value, json};
use sightline_e2e::{Program, Site, api};
use sightline_shared::Right;

use crate::access::serve;

/// The path of every route in the sources under `folder`.
fn declared(folder: &Path, paths: &mut BTreeSet<String>) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            declared(&path, paths)?;
            continue;
        }
        let text = fs::read_to_string(&path)?;
        assert!(!text.contains(".nest("), "{path:?} hides the paths of its routes");
        let arguments = text.split(".route(").skip(1).filter_map(|it| it.split(',').next());
        paths.extend(arguments.map(|it| it.trim().replace(['"', '*'], "")));
    }
    Ok(())
}

/// As `x-right` has it.
fn snake_case(right: Right) -> String {
    let name = format!("{right:?}");
    let letters =
        name.chars().flat_map(|it| it.is_uppercase().then_some('_').into_iter().chain([it]));
    letters.skip(1).collect::<String>().to_lowercase()
}

/// A path with a value that names nothing for each parameter.
fn filled(path: &str) -> String {
    Vec::from_iter(path.split('/').map(|it| if it.starts_with('{') { "0" } else { it })).join("/")
}

#[test]
fn every_route_is_described_and_needs_exactly_the_right_that_it_names() -> Result<()> {
    let site = Site::new()?;
    let (_service, http, _) = serve(&site)?;
    let document = api::request(http, "GET", "/api/openapi.json", &[], "")?;
    let document: Value = serde_json::from_slice(document.body())?;
    for reference in document.to_string().split(r##""$ref":"#"##).skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer} is missing");
    }

    let admin = Program::new(&site, http, "admin")?;
    let stranger = Program { http, token: "slt_wrong".into() };
    let (mut described, mut operations) = (BTreeSet::new(), Vec::new());
    for (path, item) in document["paths"].as_object().unwrap() {
        for method in ["get", "post", "put", "patch", "delete"] {
            let request = format!("{} {}", method.to_uppercase(), filled(path));
            match item.get(method).map(|it| it.get("x-right")) {
                None => assert_eq!(admin.status(&request)?, 405, "{request} is not described"),
                Some(None) => {}
                Some(Some(right)) => {
                    assert_eq!(stranger.status(&request)?, 401, "{request}");
                    described.insert(path.clone());
                    operations.push((request, right.as_str()));
                }
            }
        }
    }
    let mut paths = BTreeSet::new();
    declared(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../gateway/src/web/api"), &mut paths)?;
    assert_eq!(described, paths);

    // With each right alone, and with none.
    for held in Right::ALL.map(Some).into_iter().chain([None]) {
        let flag = |it: Right| {
            format!(" --{} {}", if held == Some(it) { "grant" } else { "revoke" }, it.name())
        };
        site.run(&format!("users rights admin{}", Right::ALL.map(flag).concat()))?;
        for (request, needed) in &operations {
            let has_body = request.starts_with('P');
            let (status, text) =
                admin.text(request, &if has_body { json!({}) } else { Value::Null })?;
            let allowed = needed.is_none() || held.map(snake_case).as_deref() == *needed;
            let fits = if allowed {
                ![401, 403, 405].contains(&status) && status < 500
            } else {
                status == 403
            };
            assert!(fits, "{request} with {held:?} gave {status}: {text}");
        }
    }
    let known = Right::ALL.map(snake_case);
    assert!(operations.iter().filter_map(|it| it.1).all(|it| known.contains(&it.to_owned())));
    Ok(())
}
