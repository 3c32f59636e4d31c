//! The store on PostgreSQL, through the command line.

use std::thread;

use anyhow::Result;
use sightline_e2e::{Postgres, Site};

const LISTS: [&str; 4] =
    ["users list --json", "groups list --json", "aliases list --json", "audit --json"];

/// One of each command that changes the store.
fn administer(site: &Site) -> Result<()> {
    site.add_user("ann", "dispatcher")?;
    site.add_user("ben", "unit")?;
    [
        "users rights ben --revoke allow-private-call-to-any-user --private-call-list ann",
        "users disable ben",
        "groups add fire",
        "groups add gone",
        "groups member fire ann ben",
        "groups remove gone",
        "aliases add chief --allow ann",
    ]
    .into_iter()
    .try_for_each(|line| site.run(line))
}

fn refusal(site: &Site, line: &str) -> String {
    let error = site.run(line).err().map(|it| it.to_string()).unwrap_or_default();
    assert!(!error.contains("s3cret"), "{error}");
    error
}

#[test]
fn a_store_is_copied_whole_or_not_at_all() -> Result<()> {
    let (site, database) = (Site::new()?, Postgres::start()?);
    administer(&site)?;
    let lists = || LISTS.iter().map(|it| site.output(it)).collect::<Result<Vec<_>>>();
    let before = lists()?;
    assert!(refusal(&site, "store copy").contains("has no cluster.database"));
    site.use_database(&database.url())?;

    // The last table to be copied is in the way, so all before it must be undone.
    assert_eq!(site.output("users list --json")?.trim(), "[]");
    database.sql("INSERT INTO patches VALUES ('a', 'b', 'c')")?;
    assert!(refusal(&site, "store copy").contains("not empty: the table patches"));
    assert_eq!(database.sql("SELECT COUNT(*) FROM users")?, "0");
    database.sql("DELETE FROM patches")?;

    assert!(site.output("store copy")?.contains("3  users"));
    assert_eq!(lists()?, before);
    assert!(refusal(&site, "store copy").contains("not empty"));
    site.run("users enable ben")?;
    assert!(site.output("audit")?.lines().last().is_some_and(|it| it.contains("enable")));
    for sql in ["DELETE FROM audit", "UPDATE audit SET allowed = FALSE", "TRUNCATE audit"] {
        assert!(database.sql(sql).is_err_and(|it| it.to_string().contains("append-only")));
    }

    // Another system's keys, and then another domain.
    let stranger = Site::new()?;
    stranger.use_database(&database.url())?;
    assert!(refusal(&stranger, "check").contains("the same file of master secrets"));
    stranger.configure("domain = \"demo.example\"", "domain = \"other.example\"")?;
    assert!(refusal(&stranger, "users list").contains("its domain is demo.example"));
    Ok(())
}

#[test]
fn processes_that_start_at_once_share_an_empty_database() -> Result<()> {
    let (site, mut database) = (Site::new()?, Postgres::start()?);
    site.use_database(&database.url())?;
    site.run("check")?;
    thread::scope(|scope| {
        let add = |number| {
            let site = &site;
            scope.spawn(move || site.run(&format!("groups add g{number}")))
        };
        let adding: Vec<_> = (0..6).map(add).collect();
        adding.into_iter().try_for_each(|it| it.join().unwrap())
    })?;
    assert_eq!(database.sql("SELECT COUNT(DISTINCT target) FROM audit")?, "6");
    administer(&site)?;
    assert!(site.output("users rights ben")?.contains("Private call list: sip:ann@"));

    site.configure(Postgres::PASSWORD, "s3cret-but-wrong")?;
    assert!(refusal(&site, "users list").contains("password authentication failed"));
    database.halt()?;
    assert!(refusal(&site, "users list").contains("cannot reach the database"));
    for bad in ["s3cret/x", "12/s3cret", "1#s3cret", "x@127.0.0.1/a?pasword=s3cret&b="] {
        site.configure("s3cret-but-wrong", bad)?;
        assert!(refusal(&site, "check").contains("cluster.database: "));
        site.configure(bad, "s3cret-but-wrong")?;
    }
    Ok(())
}
