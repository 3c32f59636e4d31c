//! Rosters and XML documents.

use super::*;

const ROSTER: &str = "id,name,role,groups,password\r\n\
    ann,\"Berg, Ann\",dispatcher,fire;medics,correct-horse\r\nsip:ben@a.example,Ben,unit,fire,\r\n";

#[test]
fn a_roster_is_previewed_imported_whole_or_not_at_all_and_only_once() {
    let site = Site::new();
    let before = site.directory("admin");
    fs::write(site.path("bad.csv"), format!("{ROSTER}cy,Cy,chief,,\r\n")).unwrap();
    let error = site.line("users import site/bad.csv").unwrap_err();
    assert!(error.contains("row 4, column role: \"chief\" is none of"), "{error}");

    fs::write(site.path("good.csv"), ROSTER).unwrap();
    let preview = site.line("users import site/good.csv --dry-run").unwrap();
    assert!(preview.contains("Berg, Ann; dispatcher; joins fire; joins medics\n"), "{preview}");
    assert!(preview.ends_with("Preview: 2 users to add, 2 groups to add.\n"), "{preview}");
    assert_eq!((site.directory("admin"), site.audited()), (before, vec![]));

    let report = site.line("users import site/good.csv").unwrap();
    assert!(report.ends_with("Imported: 2 users added, 2 groups added.\n"), "{report}");
    let ann = json!({"id": "sip:ann@a.example", "name": "Berg, Ann", "role": "dispatcher", "groups": ["fire", "medics"]});
    assert_eq!(site.json(&["users", "list"])[1], ann);
    assert!(!site.store_holds("horse") && !report.contains("horse"));
    let log = site.audited();
    assert!(log.contains(&"add-member:medics sip:ann".into()), "{log:?}");
    assert_eq!(
        site.line("users import site/good.csv").unwrap(),
        "No user, group or alias differs.\n"
    );
    assert_eq!(site.audited(), log);
}

#[test]
fn a_user_gets_another_role_and_is_removed_from_everything() {
    let site = Site::new();
    site.furnish();
    site.line("users set zoe --role supervisor --name Z").unwrap();
    let rights = site.line("users rights zoe").unwrap();
    assert!(rights.contains("yes  allow-force-auto") && rights.contains("no   allow-chat-group"));
    site.line("users remove zoe").unwrap();
    assert!(site.directory("admin").iter().all(|it| !it.contains("zoe")));
    assert!(site.audited().contains(&"set-role:supervisor sip:zoe".into()));
}

#[test]
fn exported_documents_make_the_same_directory_in_another_system() {
    let (site, other) = (Site::new(), Site::new());
    site.furnish();
    assert!(site.line("xml export out").unwrap().ends_with(": 5.\n"));
    assert_eq!(site.line("xml import out").unwrap(), "No user, group or alias differs.\n");
    let folder = site.folder.path().join("out");
    other.configured(&["xml", "import", folder.to_str().unwrap()], "").unwrap();
    assert_eq!(other.directory("zoe"), site.directory("zoe"));
    for file in fs::read_dir(folder).unwrap() {
        let lint = Command::new("xmllint").arg("--noout").arg(file.unwrap().path()).status();
        assert!(lint.expect("xmllint, of libxml2-utils").success());
    }
}

#[test]
fn another_vendors_documents_are_read_and_a_bad_value_stops_them_all() {
    let site = Site::new();
    let [profile, group] = [include_str!("profile.xml"), include_str!("group.xml")];
    let import = |profile: &str, group: &str| {
        fs::write(site.path("p.xml"), profile).unwrap();
        fs::write(site.path("g.xml"), group).unwrap();
        site.line("xml import site")
    };
    for (profile, group, cause) in [
        (profile, &*group.replace(">4<", ">four<"), "g.xml: <mcvideo-maximum-simul"),
        (&profile.replace(">1</allow-f", ">yes</allow-f"), group, "must be true or false"),
        (&profile.replace("</Common>", ""), group, "p.xml: line "),
        (&profile.replace("sip:ann@", "ann at "), group, "a <uri-entry> is \"ann at a.example\""),
        (profile, &group.replace("fire@a.", "fire@b."), "not in this system's domain"),
        (profile, profile, "sip:ann@a.example is in site/g.xml too"),
    ] {
        let error = import(profile, group).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(site.audited(), [""; 0]);

    import(profile, group).unwrap();
    assert_eq!(
        site.line("groups list").unwrap(),
        "sip:fire@a.example  Feuerwehr Süd  --max-transmitters=4  --max-call-seconds=600  \
         --encrypted  --imminent-peril-calls=false  --alerts=false\n  \
         sip:ann@a.example  --priority=9  --required  --affiliated\n  sip:ben@a.example\n"
    );
    let rights = site.line("users rights ann").unwrap();
    let granted: Vec<_> = rights.lines().filter_map(|it| it.strip_prefix("yes  allow-")).collect();
    assert_eq!(
        granted,
        ["private-call", "force-auto-answer", "prearranged-group-call", "chat-group-call"]
    );
    assert_eq!(site.json(&["users", "list"])[1]["name"], "Ann Bergström");

    site.line("users rights ann --revoke allow-chat-group-call").unwrap();
    assert_eq!(import(profile, group).unwrap(), "No user, group or alias differs.\n");
}
