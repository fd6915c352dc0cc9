//! Declaring, filling, rebuilding and dropping derived signals.

use super::{assert_says, click, films, rows};
use crate::shell::Shell;

const BY_USER: &str = "[[signal]]\nname = 'user_click'\nfrom = 'click'\nby = 'user'\n";

#[test]
fn a_definition_prints_as_toml_that_apply_reads_back() {
    let more =
        "where = \"device <> 'bot'\"\nweight = 'weight * 2'\nexpire = '30d'\nsince = 2024-01-01";
    let schema = format!("{BY_USER}{more}\n[[signal]]\nname = 'click'\nkind = 'film'\n");
    let shell = Shell::with("schema.toml", schema);
    let printed = shell.ok("schema db --apply schema.toml").out;
    let expected = r#"
name = "user_click"
kind = "film"
from = ["click"]
by = ["user"]
where = "device <> 'bot'"
weight = "weight * 2"
since = "2024-01-01T00:00:00Z"
half_lives = ["1h", "24h"]
windows = ["1h", "24h", "7d"]
smoothing = 10.0
expire = "30d"
"#;
    assert_says(&printed, expected);
    shell.write("printed.toml", &printed);
    for line in ["db --apply printed.toml", "db --apply schema.toml", "other --apply printed.toml"]
    {
        assert_eq!(shell.ok(&format!("schema {line}")).out, printed);
    }
    // The file's definition has lost its `where`.
    shell.write("schema.toml", BY_USER);
    shell.fails("schema db --apply schema.toml", 1, "those cannot change");
}

#[test]
fn a_bad_definition_is_refused_at_its_line_and_creates_nothing() {
    let cases = [
        ("by = [\n'user',\n'lowr(x)']", "line 8: signal d: by \"lowr(x)\": "),
        ("by = ['a', 'b', 'c', 'd', 'e']", "line 6: signal d: by has 5 parts"),
        ("by = []", "the list is empty"),
        ("where = 'time > now()'", "line 6: signal d: where \"time > now()\": "),
        ("by = 'lower(user'", "found the end (at character 11)"),
        ("weight = 'entity'", "line 6: signal d: weight \"entity\": "),
        ("expire = 'soon'", "line 6: signal d: expire: \"soon\" is not a time"),
        ("since = 'soon'", "line 6: signal d: since: "),
        ("expire = '1d'\nwindows = ['all']", "so it has no window all"),
        ("[[signal]]\nname = 'e'\nfrom = 'clik'", "line 8: signal e: from: there is no signal"),
    ];
    for (lines, expected) in cases {
        let start = "[[signal]]\nname = 'click'\n[[signal]]\nname = 'd'\nfrom = 'click'";
        let shell = Shell::with("schema.toml", format!("{start}\n{lines}\n"));
        shell.fails("schema db --apply schema.toml", 1, expected);
        assert!(!shell.path().join("db").exists(), "{lines}");
    }
}

#[test]
fn a_signal_that_is_declared_after_an_import_is_filled() {
    let shell = Shell::with("schema.toml", format!("{BY_USER}weight = 2\n"));
    click(&shell, "2024-01-01,1,ann\n2024-01-02,2,ann\n2024-01-02,2,");
    assert_eq!(
        shell.ok("schema db --apply schema.toml").err,
        "filled user_click with 2 events\n\
         note: user_click left out 1 event for a part of `by` that is null or missing\n"
    );
    click(&shell, "2024-01-03,1,ann");
    assert_eq!(rows(&shell, "top db user_click.sum.all"), ["ann,6"]);
}

#[test]
fn a_rebuild_that_would_lose_history_needs_yes() {
    let shell = films();
    click(&shell, "2024-01-01,1,ann\n2024-01-20,2,ann");
    shell.ok("schema db --keep-raw 2d");
    shell.fails("schema db --rebuild user_click", 1, "would lose its history before 2024-01-18");
    shell.fails("schema db --rebuild click --yes", 1, "no derived signal \"click\" to rebuild");
    assert_eq!(rows(&shell, "top db user_click.count.all"), ["ann,2"]);

    let since = "note: user_click counts from 2024-01-18T00:00:00Z";
    assert_says(&shell.ok("schema db --rebuild user_click --yes").err, since);
    assert_eq!(rows(&shell, "top db user_click.count.all"), ["ann,1"]);
    assert_says(&shell.ok("stats db").err, since);
    let bare_get = shell.ok("get db 1 --context user=ann --at latest").err;
    assert_says(&bare_get, "left out user_click.count.7d, since its signal counts only from");
    shell.ok("schema db --rebuild user_click");
}

#[test]
fn a_source_is_dropped_only_with_what_is_derived_from_it() {
    let shell = films();
    let line = "schema db --drop-signal click --drop-signal user_click";
    shell.fails(line, 1, "to drop both, add --drop-signal taste");
    assert_says(&shell.ok("schema db").out, "user_click");
    assert!(!shell.ok(&format!("{line} --drop-signal taste")).out.contains("signal"));
}
