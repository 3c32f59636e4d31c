//! Retention, holds and a full disk.

use sightline_e2e::{Postgres, api};

use super::*;

const DAY: u64 = 86_400_000;

/// Leaves a recording of so many kilobytes as a crash would that came just before its row.
pub fn plant(site: &Site, number: u64, age: u64, kilobytes: u64) -> Result<String> {
    let name = format!("20200101T000000Z-{number:012x}");
    let row = Recording {
        id: name.clone(),
        sender: id("ann"),
        sender_name:
            "Rettungswagen 7 der Feuerwache Nord-West <b>(Ersatzfahrzeug, Nachtschicht)</b>".into(),
        target: id("crew"),
        target_name: "Northern Division Fire and Rescue Incident Command, Night Crew".into(),
        group: true,
        recorded_by: None,
        started: UNIX_EPOCH.elapsed()?.as_millis() as u64 / 1000 * 1000 - age,
        duration_ms: 1000,
        bytes: kilobytes * 1000,
        emergency: number.is_multiple_of(3),
        held: false,
        state: if number.is_multiple_of(4) {
            RecordingState::Interrupted
        } else {
            RecordingState::Complete
        },
        sha256: Some("0".repeat(64)),
    };
    ["20200101", "unfinished"]
        .iter()
        .try_for_each(|it| fs::create_dir_all(site.file("recordings").join(it)))?;
    fs::write(file(site, &name), "video")?;
    fs::write(site.file(&format!("recordings/unfinished/{name}.json")), serde_json::to_vec(&row)?)?;
    Ok(name)
}

fn retention_deletes_by_age_and_size_and_spares_a_hold(site: &Site) -> Result<()> {
    let old = plant(site, 1, 20 * DAY, 1)?;
    let (held, large) = (plant(site, 2, 19 * DAY, 5000)?, plant(site, 3, 2 * DAY, 950)?);
    let small = (4..=104).map(|it| plant(site, it, DAY, 1)).collect::<Result<Vec<_>>>()?;
    let listed = |sue: &Archive| -> Result<Vec<String>> {
        let first = sue.search("person=ann&group=CREW")?;
        let rest = first.next.map(|it| sue.search(&format!("page={it}"))).transpose()?;
        let all = first.items.into_iter().chain(rest.unwrap_or_default().items);
        let mut ids: Vec<_> = all.map(|it| it.id).collect();
        ids.sort();
        Ok(ids)
    };
    let await_list = |sue: &Archive, ids: &[String]| {
        wait::blocking("the list", || Ok((listed(sue)? == [ids, &small].concat()).then_some(())))
    };
    let (mut service, http, _) = serve(site)?;
    let sue = archive(http, "sue")?;
    await_list(&sue, &[old.clone(), held.clone(), large.clone()])?;
    assert_eq!(sue.status("PUT", &held, "hold")?, 204);
    service.signal("TERM")?;
    service.wait()?;

    site.configure("keep_days = 30", "keep_days = 10")?;
    site.configure("max_megabytes = 100000", "max_megabytes = 1")?;
    let (mut service, http, _) = serve(site)?;
    let sue = archive(http, "sue")?;
    await_list(&sue, std::slice::from_ref(&held))?;
    for gone in [&old, &large] {
        wait::blocking("the audit log", || Ok(audited(site, gone)?.pop()))?;
        assert_eq!(audited(site, gone)?, ["retention delete-recording true"]);
        assert!(!file(site, gone).exists() && sue.status("PUT", gone, "hold")? == 404);
    }
    assert!(file(site, &held).exists() && sue.search("held=true")?.items.len() == 1);
    assert_eq!(sue.status("DELETE", &held, "hold")?, 204);
    service.signal("TERM")?;
    service.wait()?;

    let (_service, http, _) = serve(site)?;
    await_list(&archive(http, "sue")?, &[])
}

#[test]
fn retention_works_on_a_file() -> Result<()> {
    retention_deletes_by_age_and_size_and_spares_a_hold(&site("off")?)
}

#[test]
fn retention_works_on_postgresql() -> Result<()> {
    let (site, database) = (Site::new()?, Postgres::start()?);
    site.use_database(&database.url())?;
    site.add_user("sue", "supervisor")?;
    retention_deletes_by_age_and_size_and_spares_a_hold(&site)
}

#[test]
fn a_full_disk_raises_the_alarm_while_the_call_goes_on_and_recording_resumes() -> Result<()> {
    let site = site("all")?;
    site.configure("min_free_megabytes = 500", "min_free_megabytes = 1")?;
    fs::create_dir(site.file("recordings"))?;
    let in_namespace = |script: &str| -> Result<Command> {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", script]);
        command.arg(fs::canonicalize(sightline_e2e::binary()?)?).current_dir(site.file(""));
        Ok(command)
    };
    let mount = "mount -t tmpfs -o size=8m small recordings";
    if !in_namespace(mount)?.status()?.success() {
        eprintln!("skipped: this user may not mount a small disk");
        return Ok(());
    }
    let script = format!("{mount} && exec \"$0\" serve --config sightline.toml");
    let mut service = Process::spawn(&mut in_namespace(&script)?)?;
    let (sip, http) =
        (service.line_after("SIP: ")?.parse()?, service.line_after("Console: http://")?.parse()?);
    let filler = format!("/proc/{}/cwd/recordings/filler", service.id());
    let (sue, (_ann, ben)) = (archive(http, "sue")?, group_call(sip, &[])?);
    let first = sue.await_one("", is_running)?;

    assert!(fs::write(&filler, vec![1; 9 << 20]).is_err());
    let metric = |name: &str| api::metric(http, &format!("sightline_{name}"));
    wait::blocking("the alarm", || Ok((metric("recording_fault")? == 1.0).then_some(())))?;
    service.line_after("calls are not being recorded. The disk is full.")?;
    let cut = sue.await_one("", |it| it.id == first.id && has_ended(it))?;
    fs::write(
        site.file("cut.mp4"),
        sue.request("GET", &format!("/{}/export", cut.id), &[])?.body(),
    )?;
    assert!(probe(&site.file("cut.mp4"))?.pictures > 0);
    let sent = metric("media_packets_sent_total")?;
    wait::blocking("more media", || {
        Ok((metric("media_packets_sent_total")? > sent + 100.0).then_some(()))
    })?;

    fs::remove_file(filler)?;
    sue.await_one("", |it| it.id != first.id && is_running(it))?;
    assert!(!ben.log().contains(": ended"));
    Ok(())
}

#[test]
fn a_store_from_before_a_recording_learns_of_it_and_of_its_hold() -> Result<()> {
    let site = site("off")?;
    site.run("backup earlier.db")?;
    let (held, loose) = (plant(&site, 1, 20 * DAY, 1)?, plant(&site, 2, 20 * DAY, 1)?);
    let (mut service, http, _) = serve(&site)?;
    let sue = archive(http, "sue")?;
    [&held, &loose].iter().try_for_each(|id| sue.await_one("", |it| it.id == **id).map(drop))?;
    assert_eq!(sue.status("PUT", &held, "hold")?, 204);
    service.signal("TERM")?;
    service.wait()?;

    fs::remove_file(site.file("sightline.db"))?;
    site.run("restore earlier.db")?;
    site.configure("keep_days = 30", "keep_days = 10")?;
    let (_service, http, _) = serve(&site)?;
    wait::blocking("retention", || Ok((!file(&site, &loose).exists()).then_some(())))?;
    assert_eq!(archive(http, "sue")?.await_one("held=true", |_| true)?.id, held);
    assert!(file(&site, &held).exists());
    Ok(())
}
