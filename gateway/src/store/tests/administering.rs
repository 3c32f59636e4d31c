//! Changes that meet other changes.

use super::*;
use crate::admin::{documents, roster};

fn command_line(store: &Store) -> Admin<'_> {
    Admin { store, domain: "a.example", user: None }
}

async fn import(admin: Admin<'_>, text: &str) -> Result<(), Fault> {
    admin.import(false, |it| roster::import(it, text.as_bytes())).await.map(drop)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_administrator_who_is_disabled_or_demoted_changes_nothing() {
    let (store, _, _folder) = new_store().await;
    import(command_line(&store), "id,role\nann,admin\nben,unit\ncy,admin").await.unwrap();
    amend(&store, |it| it.user(&id("ann")).map(|ann| ann.set_disabled(true)).map(|_| id("ann")))
        .await
        .unwrap();
    for (name, refused) in [("ann", true), ("ben", true), ("gone", true), ("cy", false)] {
        let user = id(name);
        let outcome = import(Admin { user: Some(&user), ..command_line(&store) }, "id\ndi").await;
        assert_eq!(matches!(outcome, Err(Fault::NoRight)), refused, "{name}");
        assert_eq!(store.load_directory().await.unwrap().users.len(), 4 - usize::from(refused));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn more_rivals_than_attempts_all_get_their_turn() {
    let (store, _, _folder) = new_store().await;
    let rosters: Vec<String> = (0..64).map(|it| format!("id\nu{it}")).collect();
    let all = rosters.iter().map(|it| import(command_line(&store), it));
    futures_util::future::try_join_all(all).await.unwrap();
    assert_eq!(store.load_directory().await.unwrap().users.len(), 64);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_import_of_several_pages_is_audited_whole() {
    let (store, _, _folder) = new_store().await;
    let rows: String = (0..=bulk::PAGE).map(|it| format!("\nu{it}")).collect();
    import(command_line(&store), &format!("id{rows}")).await.unwrap();
    assert_eq!(audit_log(&store).await.len(), bulk::PAGE + 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_group_document_says_that_it_affiliates_no_new_member() {
    let (store, _, _folder) = new_store().await;
    let files = [("g.xml".to_owned(), include_bytes!("../../../tests/cli/group.xml").to_vec())];
    for noted in [true, false] {
        let report = command_line(&store).import(false, |it| documents::import(it, &files)).await;
        assert_eq!(report.unwrap().notes.concat().contains("not \"Always affiliated\""), noted);
    }
}
