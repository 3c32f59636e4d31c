use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::{admin::changes::describe, store::Directory};

const CLEAN: &str = "id,name,role,groups\nann,\"Zoë, Ann\",dispatcher,fire;medics\nben,Ben,unit,fire\ncy,Cy,unit,medics\n";

fn empty() -> Draft {
    let nothing = Directory { revision: 0, users: vec![], groups: vec![], aliases: vec![] };
    Draft::new(nothing, "a.example")
}

/// What importing `bytes` changes in `draft`.
fn changes(draft: &mut Draft, bytes: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
    let before = draft.clone();
    import(draft, bytes.as_ref()).map_err(|it| it.to_string())?;
    let lines = describe(&before, draft).into_iter();
    Ok(lines
        .map(|it| format!("{} {} {}: {}", it.action, it.id, it.name, it.details.join("; ")))
        .collect())
}

#[test]
fn a_file_reads_alike_however_it_was_saved() {
    let clean = changes(&mut empty(), CLEAN).unwrap();
    assert_eq!(
        clean[2],
        "add sip:ann@a.example Zoë, Ann: dispatcher; no password yet; joins fire; joins medics"
    );
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let semicolons = "ID;Name;Role;Groups;;\rann;Zoë, Ann;Dispatcher;fire, medics;;\rben;Ben;UNIT;Fire\rcy;Cy;;medics";
    let files: [Vec<u8>; 10] = [
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into(),
        utf16(&format!("\u{feff}{}", semicolons.replace(';', "\t"))),
        CLEAN.chars().map(|it| it as u8).collect(),
        semicolons.into(),
        format!("sep=:\n{}", semicolons.replace(';', ":")).into(),
        format!("Roster, by id\n,,,\n\n{}\n,,,\n# end\n\u{1a}", CLEAN.replace("\nben", "\n\nben")).into(),
        CLEAN.replace("fire;medics", "fire medics").replace("ben,Ben", "sip:ben@A.example,Ben").into(),
        CLEAN.replace("fire;medics", "\"fire\nmedics|\"").replace(",\"Zo", " , \"Zo").into(),
        format!("{CLEAN}{CLEAN}").into(),
        " Groups ,Phone,User ID,role,Display name\nfire/medics,1,ann,dispatcher,\"Zoë,\nAnn\"\nfire,,ben,unit,Ben\nmedics,,cy,unit,Cy".into(),
    ];
    for file in files {
        assert_eq!(
            changes(&mut empty(), &file).as_ref(),
            Ok(&clean),
            "{}",
            String::from_utf8_lossy(&file)
        );
    }
}

#[test]
fn every_problem_names_its_row_and_column() {
    let rows = "\nid,name,role,groups,password\n\na b,A,chief,,\nann,\"A\nB\",unit,Red Watch,short\n\
        ANN,C,unit,,\n,D,unit,ann,\nsip:x@b.example,E\ndi,D,unit,x,,y\n1.2E+11,F\nTotal,7\n";
    let problems = changes(&mut empty(), rows).unwrap_err();
    let expected = [
        "row 4, column id: \"a b\": not an MCVideo ID",
        "row 4, column role: \"chief\" is none of",
        "row 5, column groups: \"Red Watch\" may be one group or several",
        "row 5, column password: a password has at least 8",
        "row 6, column id: \"ANN\" is in row 5 too",
        "row 7, column id: it is empty",
        "row 7, column groups: sip:ann@a.example is taken",
        "row 8, column id: sip:x@b.example is not in this system's domain",
        "row 9, column 6: it has no heading",
        "row 10, column id: \"1.2E+11\" is a number",
        "row 11, column id: \"Total\" looks like a sum",
    ];
    assert_eq!(problems.lines().count(), expected.len(), "{problems}");
    problems
        .lines()
        .zip(expected)
        .for_each(|(line, start)| assert!(line.starts_with(start), "{line}"));
    for (file, problem) in [
        (&b"ann,Ann,unit,fire"[..], "there is no header"),
        (b"id,name,Name\nann,A,B", "row 1, column name: it is there twice"),
        (b"id,note\nann,\"open\nben,x\n", "row 2, column 2: a quotation mark is never closed"),
        (b"id,name\nann,Zo\xc3\xab\nben,Zo\xeb", "line 3: this line is neither UTF-8"),
        (b"PK\x03\x04", "save a roster as CSV"),
    ] {
        assert!(changes(&mut empty(), file).unwrap_err().contains(problem), "{problem}");
    }
}

#[test]
fn a_row_updates_its_user_and_a_second_import_changes_nothing() {
    let draft = &mut empty();
    changes(draft, CLEAN).unwrap();
    let [ann, fire] = ["ann", "fire"].map(|it| draft.id(it).unwrap());
    draft.user(&ann).unwrap().rights.0.remove("allow-private-call");
    draft.group(&fire).unwrap().name = "Red Watch".into();
    let update =
        "id,name,role,groups,password\nAnn,,supervisor,red watch,long-enough\nben,Benno,,,\n";
    assert_eq!(
        changes(draft, update).unwrap(),
        [
            "change sip:ann@a.example Zoë, Ann: supervisor instead of dispatcher; new password; leaves medics",
            "change sip:ben@a.example Benno: was named Ben; leaves fire"
        ]
    );
    let rights = &draft.users[&ann].rights;
    assert!(rights.allows("allow-force-auto-answer") && !rights.allows("allow-private-call"));
    assert_eq!(changes(draft, update).unwrap(), [""; 0]);
    assert_eq!(changes(draft, "id\nann\ncy").unwrap(), [""; 0]);
}

#[test]
fn a_slipped_cell_or_an_error_value_is_never_taken_for_data() {
    for (row, problem) in [
        ("e7,E,unit,fire,paramedics,", "password: the row has more cells than the header"),
        ("e7,E,unit,fire,Paramedics\ne8,E,unit,paramedics,", "password: it names a group"),
        ("e7,E,unit,police,fire;medics", "password: it names a group"),
        ("ben,Ben,unit,#N/A,", "groups: \"#N/A\" is a spreadsheet's error"),
        ("ben,Ben,unit,fire;#n/a,", "groups: \"#n/a\" is a spreadsheet's error"),
        ("ben,#REF!,unit,fire,", "name: \"#REF!\" is a spreadsheet's error"),
        ("ben,Err:502,unit,fire,", "name: \"Err:502\" is a spreadsheet's error"),
        ("ben,Ben,unit,fire,#¿NOMBRE?", "password: \"#¿NOMBRE?\" is a spreadsheet's error"),
        ("#DIV/0!,Ben,unit,fire,", "id: \"#DIV/0!\" is a spreadsheet's error"),
    ] {
        let draft = &mut empty();
        changes(draft, CLEAN).unwrap();
        let error = changes(draft, format!("id,name,role,groups,password\n{row}")).unwrap_err();
        assert!(error.starts_with(&format!("row 2, column {problem}")), "{error}");
    }
}

#[test]
fn a_display_name_may_hold_a_separator() {
    let draft = &mut empty();
    changes(draft, CLEAN).unwrap();
    for (id, name) in [("fire", "Fire, North"), ("medics", "Medics | South")] {
        draft.group(&draft.id(id).unwrap()).unwrap().name = name.into();
    }
    let same = "id,groups\nann,\"fire, north; medics\"\nben,\"Fire, North\"\ncy,Medics | South";
    assert_eq!(changes(draft, same).unwrap(), [""; 0]);
}

#[test]
fn a_comment_is_skipped_with_a_note_whatever_the_first_column() {
    for (header, row) in
        [("id,name", "e7,#7"), ("name,id", "#7,e7"), ("password,id", "#top-secret,e7")]
    {
        let (draft, file) = (&mut empty(), format!("{header}\n# checked by Ann, Monday\n{row}"));
        assert_eq!(
            import(draft, file.as_bytes()).unwrap(),
            ["Row 2 is a comment, and is skipped."]
        );
        assert_eq!(Vec::from_iter(draft.users.keys().map(McVideoId::name)), ["e7"]);
    }
}

#[test]
fn a_damaged_file_is_refused_or_imports_the_same_twice() {
    let mut random = StdRng::seed_from_u64(1);
    let noise = b"\",;\t\n\r |/@:#=\0\xff\xc3aA";
    for _ in 0..300 {
        let mut file = CLEAN.as_bytes().to_vec();
        for _ in 0..random.random_range(1..4) {
            file.insert(
                random.random_range(0..file.len()),
                noise[random.random_range(0..noise.len())],
            );
        }
        let draft = &mut empty();
        if changes(draft, &file).is_ok() {
            assert_eq!(changes(draft, &file), Ok(vec![]), "{}", String::from_utf8_lossy(&file));
        }
    }
}

#[test]
fn a_new_group_may_have_a_space_before_its_number_or_letter() {
    let (mut draft, file) = (empty(), "id,groups\nann,Station 7;Watch B\nben,station 7\n");
    let lines = changes(&mut draft, file).unwrap();
    assert!(lines[0].starts_with("add sip:station-7@a.example Station 7:"), "{lines:?}");
    assert!(lines[2].ends_with("joins station-7; joins watch-b"), "{lines:?}");
    assert_eq!((lines.len(), changes(&mut draft, file)), (4, Ok(vec![])));
    assert!(changes(&mut empty(), "id,groups\nann,fire 7\nben,fire\n").is_err());
}
