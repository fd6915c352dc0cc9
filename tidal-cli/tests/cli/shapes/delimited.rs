//! Texts with no header, other delimiters, and web servers' logs.

use super::{brief, events, imported, refused};
use crate::shell::Shell;

const RATINGS: &str = "196,242,3,881250949\n186,302,3,891717742\n";
const COLUMNS: &str = "--columns user,item,rating,time";
const RATED: [&str; 2] = ["event 242 1 rating=3 user=196", "event 302 1 rating=3 user=186"];

#[test]
fn a_file_with_no_header_is_told_from_one_with_other_names() {
    let cause = "line 1: there is no header, since \"196,242,3,881250949\" looks like a row; \
        name its 4 columns, in order, with --columns";
    refused(RATINGS, "", cause);
    refused(RATINGS, "--time time --entity item", cause);
    Shell::with("file", RATINGS).fails("put db file --entity item", 1, cause);
    refused("ann\titem\t2024-01-15 10:00\n", "", "name its 3 columns");
    refused(RATINGS.replace(',', "::"), "", "name its 4 columns");
    refused(RATINGS.replace(',', " "), "", "and say what parts them with --delimiter");
    for header in ["who,what,2024,when", "0,1,2,3"] {
        refused(format!("{header}\n{RATINGS}"), "", "name it with --time; the columns are");
    }
}

#[test]
fn named_columns_keep_the_first_row() {
    for delimiter in [",", "\t", ";", "|", "::"] {
        assert_eq!(events(RATINGS.replace(',', delimiter), COLUMNS), RATED, "{delimiter}");
    }
    for form in [
        RATINGS.replace('\n', ",\r\n"),
        format!("\u{feff}\n{RATINGS}"),
        format!("sep=,\n{RATINGS}"),
    ] {
        assert_eq!(events(form, COLUMNS), RATED);
    }
    assert_eq!(events("item,1\nitem,1\n", "--columns item,time").len(), 2);
    refused(RATINGS, "--columns user,item,time", "has 4 columns, and --columns names 3");
    refused(format!("{RATINGS}1,2\n"), COLUMNS, "line 3: it has 2 columns, and --columns names 4");
}

#[test]
fn a_row_that_is_named_as_the_header_is_still_one_but_with_a_note() {
    let (found, notes) = imported(RATINGS, "--time 881250949 --entity 242");
    assert_eq!(found.len(), 1);
    assert!(notes.contains("line 1 is taken for the header, but looks like a row"), "{notes}");
}

#[test]
fn a_header_beside_named_columns_is_no_row() {
    for header in ["user,item,rating,time", "User,Item,stars,when"] {
        let (found, notes) = imported(format!("{header}\n{RATINGS}"), COLUMNS);
        assert!(found == RATED && notes.contains("line 1 is a header, and is left out"), "{notes}");
    }
    refused(
        format!("item,user,rating,time\n{RATINGS}"),
        COLUMNS,
        "in another order than --columns",
    );
    refused(
        format!("a,b,c,d\n{RATINGS}"),
        COLUMNS,
        "line 1 looks like a header, but with --columns",
    );

    let shell = Shell::with("file", format!("user,item,rating,time\n{RATINGS}"));
    shell.ok("import db file");
    shell.ok(&format!("import db file {COLUMNS}"));
    assert_eq!(brief(&shell, "db"), RATED);
    let (_, notes) = imported(r#"{"ts":1,"item":1}"#, COLUMNS);
    assert!(notes.contains("the file is JSON, so --columns does not apply"), "{notes}");
}

#[test]
fn any_text_may_part_the_cells() {
    for (delimiter, typed) in [
        (" ", "\" \""),
        ("\t", r"\t"),
        ("\x01", r"\x01"),
        ("||", "||"),
        ("→", "→"),
        (" - ", "\" - \""),
    ] {
        let file = "ts@item@x\n1@\"a@b\"@c|d-e\n2@f@\n".replace('@', delimiter);
        let expected = [format!("event a{delimiter}b 1 x=c|d-e"), "event f 1".into()];
        assert_eq!(events(&file, &format!("--delimiter {typed}")), expected, "{typed}");
        let bare = RATINGS.replace(',', delimiter);
        assert_eq!(events(bare, &format!("--delimiter {typed} {COLUMNS}")), RATED, "{typed}");
    }
    refused("ts item\n1 a\n", "", "the header is all one cell; to part it, give --delimiter ' '");
    refused(
        "ts||item\n1||\"a\"|b\"\n",
        "--delimiter ||",
        "line 2: column 2: a quote is not closed",
    );
    let shell = Shell::with("file", RATINGS);
    let ran = shell.finish(shell.command("import db file").args(["--delimiter", ""]));
    assert!(ran.status == 1 && ran.err.contains("cannot be empty"), "{ran:?}");
}

#[test]
fn columns_that_are_lined_up_with_spaces() {
    let rows = " 196  242    3 881250949\n  186 302    3 891717742 \n";
    assert_eq!(events(rows, &format!("--delimiter \" \" {COLUMNS}")), RATED);
    assert_eq!(events(format!("user item rating time\n{rows}"), "--delimiter \" \""), RATED);
}

/// A file's first MiB is read before the rest.
#[test]
fn a_long_delimiter_reads_the_same_wherever_a_read_ends() {
    let row = "1:::\"a\":::b\n";
    for read in 1..row.len() {
        let header = "ts:::item:::x\n";
        let file = format!("{header}{}{row}", "\n".repeat((1 << 20) - header.len() - read));
        assert_eq!(events(file, "--delimiter :::"), ["event a 1 x=b"], "{read}");
    }
}

#[test]
fn double_colons_need_no_flag() {
    let file = "user::item::time\n1::7::978300760\n2::Up, Up: Away::978300761\n";
    assert_eq!(events(file, ""), ["event 7 1 user=1", "event Up, Up: Away 1 user=2"]);
    assert_eq!(
        events("ts,item,a::b::c::d\n1,x,1::2::3::4\n", ""),
        ["event x 1 a::b::c::d=1::2::3::4"]
    );
}

const LOG: &str = r#"10.0.0.7 - ann [15/Jan/2024:14:30:00 +0100] "GET /a?b=1 HTTP/1.1" 200 512 "http://x/" "Mo \"z\" (KHTML, like)"
::1 - - [15/Jan/2024:14:30:01 +0100] "POST /b c HTTP/1.0" 304 -
10.0.0.8 - - [15/Jan/2024:14:30:02 +0100] "\x16\x03" 400 0 "-" "-" "-"
x.org:443 10.0.0.9 - - [15/Jan/2024:14:30:03 +0100] "-" 408 0 "-" "curl" 0.25
"#;

#[test]
fn a_web_servers_log_needs_no_flag() {
    let expected = [
        "event - 1 bytes=0 extra=0.25 host=x.org:443 ip=10.0.0.9 status=408 user_agent=curl",
        "event /a 1 bytes=512 ip=10.0.0.7 method=GET protocol=HTTP/1.1 query=b=1 referrer=http://x/ \
            status=200 user=ann user_agent=Mo \"z\" (KHTML, like)",
        "event /b c 1 ip=::1 method=POST protocol=HTTP/1.0 status=304",
        r"event \x16\x03 1 bytes=0 ip=10.0.0.8 status=400",
    ];
    assert_eq!(events(LOG, ""), expected);
    assert_eq!(events(crate::forms::gzip(LOG.replace('\n', "\r\n\r\n")), ""), expected);
    let (found, notes) = imported(LOG, "--where \"status = 200\" --signal method --entity ip");
    assert!(found.len() == 1 && found[0].starts_with("get 10.0.0.7 "), "{found:?}");
    assert!(notes.contains("from 2024-01-15T13:30:00Z"), "{notes}");
    refused(
        &LOG[9..],
        "",
        "line 1: it is not a whole line of a web server's common or combined log",
    );
}

#[test]
fn a_log_that_has_grown_adds_only_its_new_lines() {
    let shell = Shell::with("log", &LOG[..LOG.find("408").unwrap()]);
    shell.ok("import db log --skip-bad");
    shell.write("log", LOG);
    assert!(shell.ok("import db log").err.contains("imported 1 event,"));
    assert_eq!(brief(&shell, "db"), events(LOG, ""));
}

#[test]
fn a_quote_that_is_never_closed_is_the_cause_however_long_the_file() {
    let rows = format!("3,c,{}\n", "x".repeat(1 << 19)).repeat(135);
    let shell = Shell::with("file", format!("ts,item,x\n1,a,\n2,\"b,\n{rows}"));
    shell.fails(
        "import db file",
        1,
        "1 row cannot be read\n  file: line 3: column 2: a quote is never closed",
    );
}
