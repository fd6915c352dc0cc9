//! Imports of rows that may be stored already.

use tidal::{Batch, Db, Event, Retention, Schema, Signal, Timestamp};

use crate::shell::Shell;

const FIRST_DAYS: &str = "time,item\n2024-03-01,a\n2024-03-02,a\n";
const LATER_DAYS: &str = "time,item\n2024-03-02,a\n2024-03-03,a\n";
const ORDERS: &str = "time,item,qty\n2024-03-01,a,5\n2024-03-02,a,7\n";
const SHOP: &str = "time,event,item,user\n\
                    2024-03-01,view,a,ann\n2024-03-02,buy,a,ann\n2024-03-03,view,b,bob\n";

fn with_files(files: &[(&str, &str)]) -> Shell {
    let shell = Shell::with("unused", "");
    for (name, content) in files {
        std::fs::create_dir_all(shell.path().join(name).parent().unwrap()).unwrap();
        shell.write(name, content);
    }
    shell
}

/// The count and the sum of the events.
fn totals(shell: &Shell) -> (u64, f64) {
    let db = shell.open("db");
    let mut rows = db.sql("SELECT count(*) AS n, sum(weight) AS sum FROM events").run().unwrap();
    let row = rows.next().unwrap().unwrap();
    (row.get("n").unwrap(), row.get::<Option<f64>>("sum").unwrap().unwrap_or(0.0))
}

/// Runs an import, and checks the count of events after it, and that it said each of some things.
#[track_caller]
fn import(shell: &Shell, arguments: &str, events: u64, said: &[&str]) -> String {
    let notes = shell.ok(&format!("import db {arguments}")).err;
    assert!(said.iter().all(|words| notes.contains(words)), "{notes}");
    assert_eq!(totals(shell).0, events, "{notes}");
    notes
}

/// Rows whose ids are their numbers.
fn numbered(ids: std::ops::Range<u64>) -> String {
    let rows = ids.map(|id| format!("{},{},e{id}\n", 1_700_000_000 + id, id % 5000));
    "ts,item,event_id\n".to_owned() + &String::from_iter(rows)
}

#[test]
#[ignore = "it imports four million rows"]
fn ids_are_checked_against_more_events_than_the_database_remembers_ids_of() {
    let shell = with_files(&[("a", &numbered(0..2_100_000)), ("b", &numbered(10..2_100_010))]);
    import(&shell, "a", 2_100_000, &[]);
    import(&shell, "b", 2_100_010, &["left out 2,099,990 rows whose id had been seen before"]);
}

#[test]
fn rows_that_share_an_id_but_differ_get_a_warning() {
    let rows = "time,item,event_id\n2024-03-01,a,1\n2024-03-02,a,1\n2024-03-03,a,1\n";
    let shell = with_files(&[("a", rows), ("b", "time,item,event_id\n2024-04-01,a,1\n")]);
    import(&shell, "a", 1, &["2 rows (the first is a: line 3) differ from an earlier", "--no-id"]);
    import(&shell, "b", 1, &["1 row (b: line 2) differs from an earlier", "--no-id"]);
    import(&shell, "a --no-id --replace", 3, &["removed 1 event"]);

    // A true repeat is no cause for alarm, and an id is that of one entity.
    let rows = "time,item,event_id\n2024-03-01,a,1\n2024-03-01,a,1\n2024-03-02,b,1\n";
    let notes = import(&with_files(&[("a", rows)]), "a", 2, &["1 row whose id had been seen"]);
    assert!(!notes.contains("--no-id"), "{notes}");
}

#[test]
fn several_columns_together_are_an_id() {
    let shell = with_files(&[("a", FIRST_DAYS), ("b", LATER_DAYS)]);
    import(&shell, "a --id time,item", 2, &[]);
    let notes = import(&shell, "b --id time,item", 3, &["1 row whose id had been seen"]);
    assert!(!notes.contains("--only-new"), "{notes}");
}

#[test]
fn an_import_that_overlaps_says_so_and_either_flag_counts_each_row_once() {
    let files = [("a", FIRST_DAYS), ("b", LATER_DAYS)];
    let shell = with_files(&files);
    let notes = import(&shell, "a", 2, &[]);
    assert!(!notes.contains("equal"), "{notes}");
    import(&shell, "b", 4, &["1 row (b: line 2) equals a stored event", "--only-new", "--replace"]);
    import(&shell, "b --replace", 3, &["removed 3 events of event, from 2024-03-02"]);

    for (flag, said) in [("--only-new", "left out 1 row that"), ("--replace", "removed 1 event")] {
        let shell = with_files(&files);
        import(&shell, "a", 2, &[]);
        import(&shell, &format!("b {flag}"), 3, &[said]);
        import(&shell, &format!("b {flag}"), 3, &[]);
        import(&shell, "b", 3, &["b has already been imported"]);
    }
}

#[test]
fn the_files_of_one_import_overlap_each_other_but_no_file_overlaps_itself() {
    let twice = format!("{LATER_DAYS}2024-03-02,a\n2024-03-03,a\n");
    let files = [("a", FIRST_DAYS), ("b", &twice)];
    import(&with_files(&files), "a b", 6, &["1 row (b: line 2) equals a row of an earlier file"]);
    for arguments in ["a b --only-new", "b a --only-new", "a b --replace", "b a b a --replace"] {
        let shell = with_files(&files);
        import(&shell, arguments, 5, &["that an earlier file has too"]);
        import(&shell, arguments, 5, &[]);
    }
}

#[test]
fn a_grown_file_does_not_overlap_its_own_start() {
    let shell = with_files(&[("a", FIRST_DAYS), ("b", &format!("{FIRST_DAYS}2024-03-02,a\n"))]);
    import(&shell, "a", 2, &[]);
    let notes = import(&shell, "b", 3, &["starts with 2 rows already imported"]);
    assert!(!notes.contains("equal"), "{notes}");
}

#[test]
fn only_new_compares_every_part_of_a_row_by_what_it_spells() {
    let shell = with_files(&[("a", "time,event,item,weight,n,tag\n2024-03-01,view,a,2,5,x\n")]);
    import(&shell, "a", 1, &[]);
    for same in [
        "tag,n,weight,item,event,time\nx,5.0,2.0,a,view,2024-03-01T00:00:00Z\n",
        r#"{"ts":1709251200,"event":"view","item":"a","weight":2,"n":"5","tag":"x","more":null}"#,
    ] {
        shell.write("b", same);
        import(&shell, "b --only-new", 1, &["left out 1 row that the database already has"]);
    }
    let others = "time,event,item,weight,n,tag\n\
                  2024-03-01,view,a,2,5,x\n2024-03-01,view,a,2,5,x\n2024-03-01 00:00:01,view,a,2,5,x\n\
                  2024-03-01,buy,a,2,5,x\n2024-03-01,view,b,2,5,x\n2024-03-01,view,a,3,5,x\n\
                  2024-03-01,view,a,2,six,x\n2024-03-01,view,a,2,5,\n";
    shell.write("b", others);
    import(&shell, "b --only-new", 8, &["imported 7 events", "left out 1 row"]);
}

#[test]
fn only_new_keeps_a_row_whose_equal_is_stored_under_another_rows_id() {
    let header = "time,item,event_id\n";
    let both = format!("{header}2024-03-01,a,1\n2024-03-01,a,2\n");
    let shell = with_files(&[("a", &format!("{header}2024-03-01,a,2\n")), ("b", &both)]);
    import(&shell, "a", 1, &[]);
    import(&shell, "b --only-new", 2, &[]);
    import(&shell, "b --only-new", 2, &[]);
}

#[test]
fn other_flags_are_named_and_replace_reads_the_file_with_them() {
    let shell = with_files(&[("a", ORDERS)]);
    import(&shell, "a", 2, &[]);
    for flags in [
        "--weight qty",
        "--weight qty --only-new",
        "--entity qty",
        "--tz Asia/Tokyo",
        "--type qty=text",
        "--id qty",
        "--where \"qty > 5\"",
    ] {
        import(&shell, &format!("a {flags}"), 2, &["the flags differ", "--replace"]);
    }
    import(&shell, "a --weight qty --replace", 2, &["removed 2 events"]);
    assert_eq!(totals(&shell), (2, 12.0));
    let notes = import(&shell, "a --weight qty --tz UTC --skip-bad", 2, &["already been imported"]);
    assert!(!notes.contains("differ"), "{notes}");
    import(&shell, "a", 2, &["the flags differ"]);
}

#[test]
fn replace_says_when_an_earlier_reading_left_events_beyond_its_reach() {
    let shell = with_files(&[("a", ORDERS)]);
    import(&shell, "a", 2, &[]);
    let said = ["removed 1 event", "read it differently", "to 2024-03-02T00:00:00Z", "DELETE"];
    import(&shell, "a --tz Asia/Tokyo --replace", 3, &said);
}

#[test]
fn replace_touches_only_its_own_signals_and_times_and_nothing_if_a_row_is_bad() {
    let fixed = "time,event,item\n2024-03-01,view,c\n2024-03-02,view,c\n";
    let shell = with_files(&[("a", SHOP), ("b", fixed), ("bad", &format!("{fixed}soon,view,c\n"))]);
    import(&shell, "a", 3, &[]);
    let before = shell.events("db");
    shell.fails("import db bad --replace", 1, "nothing was imported");
    assert_eq!(shell.events("db"), before);

    import(&shell, "b --replace", 4, &["removed 1 event of view"]);
    shell.write("kept", SHOP.replace("2024-03-01,view,a,ann\n", ""));
    shell.ok("import other kept b");
    assert_eq!(shell.events("db"), shell.events("other"));
}

#[test]
fn replace_forgets_the_ids_that_it_removes() {
    let order = |weight| format!("time,item,weight,event_id\n2024-03-01,a,{weight},1\n");
    let shell = with_files(&[("a", &order(5)), ("b", &order(7))]);
    import(&shell, "a", 1, &[]);
    import(&shell, "b --replace", 1, &["removed 1 event"]);
    assert_eq!(totals(&shell), (1, 7.0));
}

#[test]
fn rows_that_were_deleted_or_replaced_come_back_only_when_asked_for() {
    let said = ["a was imported before", "no longer has 1 row of it", "--only-new"];
    let shell = with_files(&[("a", SHOP), ("b", "time,event,item\n2024-03-01,view,c\n")]);
    import(&shell, "a", 3, &[]);
    import(&shell, "b --replace", 3, &["removed 1 event"]);
    import(&shell, "a", 3, &said);
    import(&shell, "a --only-new", 4, &["imported 1 event"]);
    import(&shell, "a", 4, &["a has already been imported"]);

    shell.ok("sql db \"DELETE FROM events WHERE user = 'bob'\"");
    import(&shell, "a", 3, &said);
    shell.write("a", format!("{SHOP}2024-03-04,view,b,cy\n"));
    import(&shell, "a", 4, &["starts with 3 rows already imported"]);
    assert!(!shell.events("db").concat().contains("bob"));
}

#[test]
fn the_rows_of_a_dropped_signal_are_added_again() {
    let shell = with_files(&[("a", SHOP), ("b", "time,event,item\n2024-04-01,view,c\n")]);
    import(&shell, "a b", 4, &[]);
    let before = shell.events("db");
    for _ in 0..2 {
        shell.ok("schema db --drop-signal view");
        import(&shell, "b", 2, &["the signal of 1 row has since been dropped"]);
        import(&shell, "a", 4, &["the signal of 2 rows has since been dropped"]);
        import(&shell, "a b", 4, &["a has already been imported", "b has already been imported"]);
        assert_eq!(shell.events("db"), before);
    }

    // It may be declared again first, and the file may be read in another way.
    let shell = with_files(&[("a", ORDERS), ("schema.toml", "[[signal]]\nname = \"event\"\n")]);
    import(&shell, "a", 2, &[]);
    shell.ok("schema db --drop-signal event");
    shell.ok("schema db --apply schema.toml");
    import(&shell, "a --weight qty", 2, &[]);
    let notes = import(&shell, "a --weight qty", 2, &["already been imported"]);
    assert!(!notes.contains("differ"), "{notes}");
    assert_eq!(totals(&shell), (2, 12.0));
}

#[test]
fn a_dropped_signals_file_has_its_bad_rows_reported_again() {
    let shell = with_files(&[("a", "time,item,n\nsoon,a,x\n2024-03-01,a,1\n")]);
    import(&shell, "a --skip-bad", 1, &[]);
    shell.ok("schema db --drop-signal event");
    shell.fails("import db a", 1, "1 row cannot be read");
    shell.fails("import db a --weight item --entity item", 1, "2 rows cannot be read");
    import(&shell, "a --skip-bad", 1, &["left out 1 row that cannot be read"]);
}

#[test]
fn another_condition_adds_its_own_rows_and_none_twice() {
    let shell = with_files(&[("a", SHOP)]);
    import(&shell, "a --where \"item = 'b'\"", 1, &["--where left out 2 rows"]);
    import(&shell, "a --where \"item = 'b'\"", 1, &["already been imported"]);
    import(&shell, "a --where \"event = 'view'\"", 2, &["with another --where", "left out 1 row"]);
    shell.fails("import db a --entity user", 1, "its other flags differ too; --only-new");
    import(&shell, "a", 3, &["imported 1 event"]);
    import(&shell, "a", 3, &["already been imported"]);

    // No earlier import can have taken the rows of a signal that is new.
    let shell =
        with_files(&[("a", "time,event,item,qty\n2024-03-01,view,a,\n2024-03-02,buy,a,7\n")]);
    import(&shell, "a --where \"event = 'view'\"", 1, &[]);
    import(&shell, "a --where \"event = 'buy'\" --weight qty", 2, &[]);
    assert_eq!(totals(&shell), (2, 8.0));
}

#[test]
fn the_note_on_empty_weights_names_the_condition_that_leaves_them_out() {
    let rows = "time,item,rating\n2024-03-01,a,5\n2024-03-02,a,\n2024-03-03,a,NULL\n";
    let shell = with_files(&[("a", rows), ("b", &rows.replace("rating", "my rating"))]);
    import(&shell, "a --weight rating", 3, &["2 rows had no", "--where 'rating IS NOT NULL'"]);
    shell.ok("schema db --drop-signal event");
    import(&shell, "a --weight rating --where \"rating IS NOT NULL\"", 1, &[]);
    assert_eq!(totals(&shell), (1, 5.0));
    import(&shell, "b --weight \"my rating\"", 4, &["--where '\"my rating\" IS NOT NULL'"]);
}

#[test]
fn rows_cannot_be_compared_with_expired_events_or_replace_them() {
    let old = "time,item\n2024-01-01,a\n2024-03-01,a\n";
    let sorted = "time,item\n2024-03-02,a\n2024-03-01,a\n2024-01-01,a\n";
    let shell = with_files(&[("a", old), ("b", sorted)]);
    let schema = Schema::builder().signal(Signal::new("event")).build().unwrap();
    Db::builder().schema(schema).open(shell.path().join("db")).unwrap().close().unwrap();
    import(&shell, "a", 1, &["the raw tier keeps nothing before"]);

    shell.fails("import db b --replace", 1, "no longer kept raw, and would count twice");
    shell.fails("import db b --only-new", 1, "b: line 4: the events of event before");
    import(&shell, "a --only-new", 1, &["imported 0 events"]);
    import(&shell, "b --only-new --where \"time >= '2024-03-01'\"", 2, &["imported 1 event"]);
    let total = shell.ok("get db a --features event.count.all --format csv").out;
    assert!(total.ends_with("a,3\n"), "{total}");
}

#[test]
fn the_notes_on_many_old_files_are_counted() {
    let shell = with_files(&[]);
    for day in 1..=9 {
        shell.write(&day.to_string(), format!("time,item\n2024-03-0{day},a\n"));
    }
    import(&shell, "1 2 3 4 5 6 7 8", 8, &[]);
    let notes = import(&shell, "1 2 3 4 5 6 7 8 9", 9, &["5 more files had already been imported"]);
    assert_eq!(notes.matches("has already been imported").count(), 3, "{notes}");
}

/// Leaves what the first release left after an import: the events, and three cursors. The key has the
/// kind, the signal or its column, the header, and the first row.
fn import_as_the_first_release(shell: &Shell, key_signal: &str, content: &str, events: &[Event]) {
    let (header, rows) = content.split_once('\n').unwrap();
    let mut key = blake3::Hasher::new();
    for part in ["item", key_signal, header, rows.lines().next().unwrap()] {
        key.update(&(part.len() as u64).to_le_bytes()).update(part.as_bytes());
    }
    let prefix = format!("tidal.import/{}/0", &key.finalize().to_hex()[..32]);
    let hash = u64::from_le_bytes(*blake3::hash(rows.as_bytes()).as_bytes().first_chunk().unwrap());
    let mut batch = Batch::from_iter(events.iter().cloned());
    batch.set_cursor(format!("{prefix}/length"), rows.len() as u64);
    batch.set_cursor(format!("{prefix}/hash"), hash);
    batch.set_cursor(format!("{prefix}/owed"), 0);

    let schema = Schema::builder().signal(Signal::new(events[0].signal()));
    let schema = schema.retention(Retention::FOREVER).build().unwrap();
    let db = Db::builder().schema(schema).open(shell.path().join("db")).unwrap();
    db.commit(batch).unwrap();
    db.close().unwrap();
}

fn on_first_days(signal: &str) -> [Event; 2] {
    let times = [1_709_251_200, 1_709_337_600].map(|seconds| seconds * 1_000_000_000);
    times.map(|nanos| Event::new(signal, "a").at(Timestamp::from_nanos(nanos)))
}

#[test]
fn a_file_that_the_first_release_imported_adds_nothing() {
    let shell = with_files(&[("a", FIRST_DAYS), ("grown", &format!("{FIRST_DAYS}2024-03-03,a\n"))]);
    import_as_the_first_release(&shell, "event", FIRST_DAYS, &on_first_days("event"));
    let notes =
        import(&shell, "a", 2, &["a has already been imported, so it adds nothing; --again"]);
    assert!(!notes.contains("differ"), "{notes}");
    import(&shell, "a --tz Asia/Tokyo", 2, &["no stored event matches 2 rows of it", "--replace"]);
    import(&shell, "a --tz Asia/Tokyo --only-new", 2, &["already been imported"]);
    import(&shell, "grown", 3, &["starts with 2 rows already imported"]);
    shell.ok("schema db --drop-signal event");
    import(&shell, "a", 2, &["dropped"]);
}

#[test]
fn a_file_whose_first_row_the_first_release_took_for_a_header_adds_nothing() {
    let rows = "2024-02-29,a\n2024-03-01,a\n2024-03-02,a\n";
    let shell = with_files(&[("a", rows)]);
    import_as_the_first_release(&shell, "event", rows, &on_first_days("event"));
    import(&shell, "a --columns time,item", 2, &["no stored event matches 1 row of it"]);
    import(&shell, "a --columns time,item --replace", 3, &["removed 2 events"]);
}

#[test]
fn a_file_in_a_partition_that_the_first_release_imported_adds_nothing() {
    let with_type = "time,item,type\n2024-03-01,a,view\n2024-03-02,a,view\n";
    for (content, key_signal, signal) in [(FIRST_DAYS, "event", "event"), (with_type, "#2", "view")]
    {
        for path in ["ev/event=buy/0.csv", "ev/shop=1/0.csv"] {
            let shell = with_files(&[(path, content)]);
            import_as_the_first_release(&shell, key_signal, content, &on_first_days(signal));
            for arguments in [path, "ev", "ev --only-new"] {
                import(&shell, arguments, 2, &["already been imported"]);
            }
            shell.write(path, format!("{content}{}\n", content.lines().last().unwrap()));
            import(&shell, "ev", 3, &["starts with 2 rows already imported"]);
            import(&shell, "ev", 3, &["already been imported"]);
        }
    }
}

#[test]
fn files_that_differ_only_in_their_partition_are_different_files() {
    let paths = ["0.csv", "ev/shop=1/0.csv", "ev/shop=2/0.csv"];
    let shell = with_files(&paths.map(|path| (path, FIRST_DAYS)));
    for (path, events) in paths.iter().zip([2, 4, 6]) {
        import(&shell, path, events, &[]);
    }
    import(&shell, "0.csv ev", 6, &["already been imported"]);
}

#[test]
fn the_elements_of_a_list_are_known_again_and_another_path_is_other_flags() {
    let row =
        |time| format!(r#"{{"ts":{time},"user":"u","items":[{{"id":"a"}},{{"id":"b"}}]}}"#) + "\n";
    let shell = with_files(&[("a", &row(1)), ("grown", &(row(1) + &row(2)))]);
    import(&shell, "a --entity items.id", 2, &[]);
    import(&shell, "a --entity items.id", 2, &["already been imported"]);
    import(&shell, "grown --entity items.id", 4, &["starts with 2 rows already imported"]);
    import(&shell, "grown --entity user", 4, &["the flags differ", "--replace", "--again"]);
    import(&shell, "grown --entity user --replace", 2, &["removed 4 events"]);
}
