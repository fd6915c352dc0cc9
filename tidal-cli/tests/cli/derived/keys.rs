//! The keys that events count under, and reading them in a context.

use super::{assert_says, click, films, put, rows};
use crate::shell::Shell;

const TASTE: &str = "get db 1 2 9 --features taste.count.all";

#[test]
fn a_candidate_reads_the_keys_that_it_has_in_the_context() {
    let shell = films();
    click(&shell, "2024-01-01 09:00,1,ann");
    assert_eq!(rows(&shell, &format!("{TASTE} --context user=ann")), ["1,2", "2,1", "9,0"]);
    for nobody in ["bob", "null", ""] {
        let line = format!("{TASTE} --context user={nobody}");
        assert_eq!(rows(&shell, &line), ["1,0", "2,0", "9,0"]);
    }
    let lack = "needs \"user\" in the context; give it with --context user=VALUE";
    shell.fails(TASTE, 1, lack);
    shell.fails("history db 1 taste", 1, lack);
    assert_eq!(rows(&shell, "history db 1 taste --context user=ann"), ["2024-01-01T00:00:00Z,2,2"]);
    let earlier = format!("{TASTE} --context user=ann --at 2024-01-01T08:59Z");
    assert_eq!(rows(&shell, &earlier), ["1,0", "2,0", "9,0"]);
}

#[test]
fn a_bare_get_leaves_out_what_lacks_its_context() {
    let shell = films();
    click(&shell, "2024-01-01 09:00,1,ann");
    let ran = shell.ok("get db 1 --at latest");
    assert!(ran.out.contains("click.count.all") && !ran.out.contains("taste"), "{ran:?}");
    assert_says(&ran.err, "note: left out taste, which needs --context user=VALUE");
    let ran = shell.ok("get db 1 --at latest --context user=ann");
    assert!(ran.out.contains("taste.count.all") && ran.err.is_empty(), "{ran:?}");
}

#[test]
fn top_lists_the_parts_that_the_context_leaves_free() {
    let shell = films();
    click(&shell, "2024-01-01,1,ann\n2024-01-01,2,ann\n2024-01-01,2,bob");
    assert_eq!(
        rows(&shell, "top db taste.count.all --context user=ann"),
        ["comedy,2", "romance,1"]
    );
    assert_eq!(rows(&shell, "top db taste.count.all -n 1"), ["ann|comedy,2"]);
    let mistyped = shell.ok("top db taste.count.all --context usr=ann").err;
    assert_says(&mistyped, "\"usr\" in the context makes no difference here");
    shell.fails("top db taste.count.all --context user=ann,x=1", 1, "each NAME=VALUE on its own");
}

#[test]
fn key_parts_are_compared_as_entities() {
    let shell = films();
    let event = |user| format!(r#"{{"time": "2024-01-01", "item": 1, "user": {user}}}"#);
    shell.write("clicks", ["42", "42.0", "\"42\"", "\"042\""].map(event).join("\n"));
    shell.ok("import db clicks --signal-name click");
    for (user, expected) in [("42", "1,3"), ("42.0", "1,3"), ("042", "1,1")] {
        let line = format!("get db 1 --features user_click.count.all --context user={user}");
        assert_eq!(rows(&shell, &line), [expected]);
    }
}

#[test]
fn an_event_that_is_sent_twice_counts_once() {
    let shell = films();
    shell.write("clicks", "time,item,user,event_id\n2024-01-01,2,ann,e1\n2024-01-01,2,ann,e1\n");
    shell.ok("import db clicks --signal-name click");
    assert_eq!(rows(&shell, "top db taste.count.all"), ["ann|comedy,1"]);
}

#[test]
fn a_list_gives_a_key_for_each_different_element() {
    let shell = films();
    let records = r#"{"item": "twice", "genres": ["a", "a"]}
        {"item": "empty", "genres": []}
        {"item": "bare", "genres": "a"}"#;
    put(&shell, records, "");
    click(&shell, "2024-01-01,twice,1\n2024-01-01,empty,2\n2024-01-01,bare,3");
    let mut keys = rows(&shell, "top db taste.count.all");
    keys.sort();
    assert_eq!(keys, ["1|a,1", "3|a,1"]);
}

#[test]
fn a_list_in_the_context_takes_its_keys_together() {
    let shell = Shell::with("events", "time,item,tags\n2024-01-01,1,a|b\n2024-01-01,2,b|c\n");
    shell.ok("import db events");
    let signal = "name = 'tag'\nfrom = 'event'\nby = \"unnest(string_split(tags, '|'))\"";
    shell.write("schema.toml", format!("[[signal]]\n{signal}\n"));
    shell.ok("schema db --apply schema.toml");
    assert_eq!(rows(&shell, "get db 1 --features tag.count.all --context tags=b|c"), ["1,3"]);

    let schema = "[[signal]]\nname = 'listed'\nfrom = 'event'\nby = 'unnest(tags)'\n";
    shell.write("schema.toml", schema);
    shell.ok("schema db --apply schema.toml");
    let mut get = shell.command("get db 1 --features listed.count.all --format csv --context");
    assert_says(&shell.finish(get.arg(r#"tags=["a|b", "b|c", "d"]"#)).out, "1,2\n");
}

#[test]
fn erasing_a_user_removes_her_keys_for_good() {
    let shell = films();
    click(&shell, "2024-01-01,1,ann\n2024-01-01,2,bob");
    let said = shell.ok("erase db ann --kind user").err;
    assert_says(&said, "erased user \"ann\"");
    assert_says(&said, "any key that had them as its user is gone from user_click, taste");
    for _ in 0..2 {
        assert_eq!(rows(&shell, "top db taste.count.all"), ["bob|comedy,1"]);
        assert_eq!(rows(&shell, "top db user_click.count.all --at latest"), ["bob,1"]);
        shell.ok("schema db --rebuild taste --rebuild user_click");
    }
    assert_eq!(rows(&shell, "get db 1 --features click.count.all"), ["1,1"]);

    assert_says(&shell.ok("erase db 2").err, "any share of theirs stays in taste, user_click");
    assert_eq!(rows(&shell, "top db taste.count.all"), ["bob|comedy,1"]);
}

#[test]
fn an_idle_series_expires_and_gives_its_state_back() {
    let schema = "[retention]\nraw = 'forever'\nhourly = 'forever'\n\
                  [[signal]]\nname = 'click'\nexpire = '10d'\n";
    let shell = Shell::with("schema.toml", schema);
    shell.ok("schema db --apply schema.toml");
    assert_says(&click(&shell, "2024-01-01,1,ann"), "next, try");
    let age_at = |time| rows(&shell, &format!("get db 1 --features click.age --at {time}"));
    assert_eq!(age_at("2024-01-11T00:00:00Z"), ["1,864000"]);
    assert_eq!(age_at("2024-01-11T00:00:01Z"), ["1,"]);

    // Expiry goes by the newest event, and an erasure ends with a compaction.
    click(&shell, "2024-03-01,2,bob");
    shell.ok("erase db nobody");
    assert_says(&shell.ok("stats db --format csv").out, "signal,click,1,2,");
    assert_eq!(age_at("2024-01-02"), ["1,86400"]);
}

#[test]
fn what_is_left_out_is_counted_by_cause_and_derived_events_are_not_exported() {
    let shell = films();
    let said = click(&shell, "2024-01-01,1,ann\n2024-01-01,1,\n2024-01-01,9,ann");
    assert_says(&said, "note: user_click left out 1 event for a part of `by` that is null");
    assert_says(&said, "note: for taste, 1 event found no record");
    let stats = shell.ok("stats db --format csv").out;
    assert_says(&stats, "left_out,taste.no_record,,1,,,,\nleft_out,taste.null_key,,1,,,,\n");
    assert!(!click(&shell, "2024-01-02,1,bob").contains("note:"));

    let exported = shell.ok("export db -");
    assert_eq!(exported.out.lines().count(), 4);
    assert_says(&exported.err, "exported 4 events");
    assert_says(&exported.err, "note: derived signals are not in an export");
    assert_eq!(rows(&shell, "sql db \"SELECT count(*) FROM events\""), ["4"]);
}

#[test]
fn an_import_into_a_derived_signal_writes_nothing() {
    let shell = films();
    shell.write("events", "time,item,event\n2024-01-01,1,view\n2024-01-01,1,taste\n");
    shell.fails("import db events", 1, "nothing was imported: signal taste is derived from click");
    assert!(!shell.ok("schema db").out.contains("view"));
}
