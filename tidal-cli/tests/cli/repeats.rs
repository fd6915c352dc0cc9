//! An import is safe to repeat.

use crate::forms::gzip;
use crate::shell::Shell;

const FILE: &str = "ts,event,item,user\n1,view,é,u\n2,view,b,u\n";

struct Outcome {
    added: usize,
    notes: String,
}

/// Imports some content under a new name.
fn import(shell: &Shell, content: impl AsRef<[u8]>, flags: &str) -> Outcome {
    let name = format!("file-{}", fastrand::u64(..));
    shell.write(&name, content);
    let before = shell.events("db").len();
    let notes = shell.ok(&format!("import db {name} {flags}")).err;
    Outcome { added: shell.events("db").len() - before, notes }
}

fn imported(content: impl AsRef<[u8]>) -> Shell {
    let shell = Shell::with("first", content);
    shell.ok("import db first");
    shell
}

#[test]
fn the_same_file_adds_nothing_and_says_so() {
    let shell = imported(FILE);
    for same in [FILE.into(), gzip(FILE), FILE.replace('\n', "\r\n").into(), FILE.trim_end().into()]
    {
        let Outcome { added, notes } = import(&shell, same, "--signal event");
        assert!(
            added == 0 && notes.contains("has already been imported, so it adds nothing; --again"),
            "{notes}"
        );
    }
    assert!(
        shell.piped("import db -", FILE.as_bytes()).err.contains("standard input has already been")
    );
    assert_eq!(import(&shell, FILE, "--again").added, 2);
    assert_eq!(import(&shell, FILE, "").added, 0);

    shell.ok("import twice first first");
    assert_eq!(shell.events("twice").len(), 2);

    let legacy = encoding_rs::WINDOWS_1252.encode(FILE).0;
    assert_eq!(import(&imported(&legacy), &legacy, "--encoding koi8-r").added, 0);
}

#[test]
fn a_file_that_has_grown_adds_only_its_new_rows() {
    let shell = imported(FILE.trim_end());
    let Outcome { added, notes } = import(&shell, format!("{FILE}2,view,b,u\n"), "");
    assert!(added == 1 && notes.contains("starts with 2 rows already imported"), "{notes}");
    assert_eq!(import(&shell, format!("{FILE}2,view,b,u\n3,buy,c,u\n4,view,d,u"), "").added, 2);
    assert_eq!(import(&shell, FILE, "").added, 0);

    let Outcome { added, notes } =
        import(&shell, format!("{FILE}2,view,b,u\n3,buy,c,u\n4,view,d,u2\n"), "");
    assert!(added == 1 && notes.contains("has grown since, and is read again"), "{notes}");

    let array = imported(r#"[{"ts":1,"item":1}]"#);
    assert_eq!(import(&array, r#"[{"ts":1,"item":1}, {"ts":2,"item":1}]"#, "").added, 1);
}

#[test]
fn bad_rows_are_consumed_only_once_a_good_one_follows() {
    let shell = imported(FILE);
    let skipped = format!("{FILE}soon,view,b,u\n3,view,c,u\n");
    assert_eq!(
        import(&shell, format!("{skipped}4,view,d,\"half\r\n\r\nwr"), "--skip-bad").added,
        1
    );
    let whole = format!("{skipped}4,view,d,\"half\n\nwritten\"\n");
    assert_eq!(import(&shell, &whole, "").added, 1);
    assert_eq!(import(&shell, whole.replace('\n', "\r\n") + "Total,,,4\n", "--skip-bad").added, 0);
    assert_eq!(import(&shell, whole + "5,view,e,u\nTotal,,,5\n", "--skip-bad").added, 1);
}

#[test]
fn a_row_that_was_skipped_has_no_say_in_the_types_of_later_imports() {
    let shell = imported(FILE);
    let file = "ts,item,n\n,id,pieces\n1,7.0,1\n";
    import(&shell, file, "--skip-bad");
    import(&shell, format!("{file}2,7.0,2\n"), "");
    let sums = shell.ok("sql db \"SELECT sum(n) AS n FROM events WHERE entity = 7\" --format csv");
    assert_eq!(sums.out, "n\n3\n");
}

#[test]
fn other_rows_another_kind_or_other_signals_make_a_new_import() {
    let shell = imported(FILE);
    let Outcome { added, notes } = import(&shell, FILE.replace("b,u", "b,u2"), "");
    assert!(added == 2 && notes.contains("but is not that file"), "{notes}");
    for flags in
        ["--kind user --entity user", "--signal-name seen", "--signal-name shown", "--signal user"]
    {
        assert_eq!(import(&shell, FILE, flags).added, 2, "{flags}");
        assert_eq!(import(&shell, FILE, flags).added, 0, "{flags}");
    }
}
