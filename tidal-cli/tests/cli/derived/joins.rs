//! Joins in which each row is its own context.

use super::{assert_says, click, films, rows};
use crate::shell::Shell;

/// Views by user and item, imported as items and as users.
fn views() -> Shell {
    let rows = ["1,2", "1,3", "1,4", "2,1"].map(|pair| format!("2024-01-01,{pair}\n"));
    let shell = Shell::with("views", format!("time,user,item\n{}", rows.concat()));
    shell.ok("import db views --signal-name view");
    shell.ok("import db views --signal-name view --entity user --kind user");
    shell
}

/// The features that a join gives one row, whose other columns and cells these are.
#[track_caller]
fn joined(shell: &Shell, header: &str, cells: &str, flags: &str) -> String {
    shell.write("labels", format!("time,{header}\n2024-01-02,{cells}\n"));
    let rows = rows(shell, &format!("join db labels {flags}"));
    rows.concat().replacen(&format!("2024-01-02,{cells},"), "", 1)
}

#[test]
fn each_kind_reads_its_own_column() {
    let shell = views();
    let both = "--features view.count.all,user_view.count.all";
    for header in ["user,item", "user_id,item", "User ID,Item"] {
        assert_eq!(joined(&shell, header, "1,2", both), "1,3");
    }
    assert_eq!(joined(&shell, "user,item", ",2", both), "1,0");
    let named = format!("{both} --entity item=b --entity user=a");
    assert_eq!(joined(&shell, "a,b,user", "1,2,2", &named), "1,3");
    assert_eq!(joined(&shell, "a,item,user_id", ",2,1", &format!("{both} --entity user=a")), "1,0");
}

#[test]
fn a_kind_with_no_column_is_an_error_and_never_the_items_id() {
    let shell = views();
    shell.write("labels", "time,buyer,item\n2024-01-02,1,2\n");
    let line = "join db labels --features view.count.all,user_view.count.all";
    for flags in ["", " --skip-bad"] {
        shell.fails(&format!("{line}{flags}"), 1, "give one with --entity user=COL; the columns");
    }
    shell.write("labels", "time,buyer\n2024-01-02,1\n");
    shell.fails(&format!("{line} --entity user=buyer"), 1, "which column has the entity");
}

#[test]
fn one_kind_alone_takes_its_own_column_unless_another_is_named() {
    let shell = views();
    let read = |header, cells, flags| {
        joined(&shell, header, cells, &format!("--features user_view.count.all {flags}"))
    };
    assert_eq!(read("user,item", "1,2", ""), "3");
    assert_eq!(read("user_id", "1", ""), "3");
    assert_eq!(read("entity", "1", ""), "3");
    assert_eq!(read("user,friend", "1,2", "--entity friend"), "1");
    assert_eq!(read("user,friend", "1,2", "--entity user=friend"), "1");
}

#[test]
fn a_column_with_exactly_the_name_wins() {
    let flags = "--features view.count.all --entity item=b";
    assert_eq!(joined(&views(), "b,item=b", "9,2", flags), "1");
}

#[test]
fn a_row_makes_the_keys_that_an_import_of_it_would() {
    let shell = films();
    click(&shell, "2024-01-01,1,7\n2024-01-02,2,7\n2024-01-01,2,8");
    shell.write("labels", "time,item,user\n2024-01-02,1,7.0\n2024-01-03,2,7.0\n2024-01-03,1,NA\n");
    let ran = shell.ok("join db labels --features taste.count.all,item.prise --format csv");
    assert_says(&ran.out, "2024-01-02,1,7.0,2,\n2024-01-03,2,7.0,2,\n2024-01-03,1,NA,0,\n");
    assert_says(&ran.err, "entity from item, user from user");
    assert_says(&ran.err, "no record has that field");
    assert_says(&ran.err, "1 row had a null in the context");
    // Nothing here needs an item.
    assert_eq!(joined(&shell, "user", "8", "--features user_click.count.all"), "1");
}
