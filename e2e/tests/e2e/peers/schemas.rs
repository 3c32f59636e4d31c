//! The XML that the server and the client send, through xmllint.

use std::{collections::BTreeSet, path::Path, process::Command};

use anyhow::{Result, ensure};
use sightline_e2e::{
    Demo,
    sip::{Agent, Message, Phone, bodies::Body},
};

use super::unit;

/// Checks every XML part, against the standard's schemas where they cover it, and returns the
/// content types seen. The schemas are not ours to ship: without them only the syntax is checked.
pub fn validate(messages: &[Message]) -> Result<BTreeSet<String>> {
    let schema = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/reference/xsd/all.xsd");
    if !schema.exists() {
        eprintln!("skipped: validation against {}, which is absent", schema.display());
    }
    let (file, mut kinds) = (tempfile::NamedTempFile::new()?, BTreeSet::new());
    for (kind, xml) in messages.iter().flat_map(Message::parts).filter(|it| it.0.ends_with("+xml"))
    {
        std::fs::write(&file, &xml)?;
        let mut xmllint = Command::new("xmllint");
        if schema.exists() && ["mcvideo-info", "pidf"].iter().any(|it| kind.contains(it)) {
            xmllint.arg("--schema").arg(&schema);
        }
        let output = xmllint.args(["--nonet", "--noout"]).arg(file.path()).output()?;
        ensure!(output.status.success(), "{xml}\n{}", String::from_utf8_lossy(&output.stderr));
        kinds.insert(kind.replace("application/", ""));
    }
    Ok(kinds)
}

#[test]
fn the_clients_bodies_are_valid() -> Result<()> {
    let mut server = Agent::new(None)?;
    let _client = unit(server.address()?, "phone1", &["--call", "phone2"])?;
    loop {
        let request = server.take("a request", |it| it.method().is_some())?;
        if request.method().as_deref() == Some("INVITE") {
            break;
        }
        server.reply(&request, "200 OK", "", &Body::NONE)?;
    }
    let kinds = validate(&server.history)?;
    assert!(
        ["poc-settings+xml", "resource-lists+xml", "vnd.3gpp.mcvideo-info+xml"]
            .iter()
            .all(|it| kinds.contains(*it)),
        "{kinds:?}"
    );
    Ok(())
}

#[test]
fn the_servers_bodies_are_valid() -> Result<()> {
    let demo = Demo::start(0)?;
    let mut phone = Phone::switch_on(demo.sip, "phone1")?;
    let _caller = unit(demo.sip, "supervisor", &["--call", "phone1", "--mode", "forced"])?;
    phone.agent.expect("INVITE")?;
    assert!(validate(&phone.agent.history)?.contains("vnd.3gpp.mcvideo-info+xml"));
    Ok(())
}
