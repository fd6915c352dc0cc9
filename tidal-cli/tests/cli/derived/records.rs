//! Records over time, as features and in keys.

use super::{assert_says, click, films, put, rows};

#[test]
fn an_event_sees_the_record_of_its_own_time() {
    let shell = films();
    put(&shell, "item,from,genres\n2,2024-01-01 10:00,drama\n", "--time from");
    click(&shell, "2024-01-01 09:00,2,ann\n2024-01-01 10:00,2,bob");
    assert_eq!(rows(&shell, "top db taste.count.all --context user=ann"), ["comedy,1"]);
    assert_eq!(rows(&shell, "top db taste.count.all --context user=bob"), ["drama,1"]);
}

#[test]
fn a_record_that_comes_later_counts_after_a_rebuild() {
    let shell = films();
    let rebuild = "tidal schema db --rebuild taste\n";
    assert_says(&click(&shell, "2024-01-01,3,ann"), rebuild);
    assert_says(&put(&shell, "item,genres\n3,drama\n", ""), rebuild);
    let read = "get db 3 --features taste.count.all --context user=ann";
    assert_eq!(rows(&shell, read), ["3,0"]);
    assert_eq!(shell.ok("schema db --rebuild taste").err, "filled taste with 1 event\n");
    assert_eq!(rows(&shell, read), ["3,1"]);
}

#[test]
fn a_read_sees_a_version_from_its_time_and_a_join_just_after() {
    let shell = films();
    put(&shell, "item,from,price\n1,2024-01-01 10:00,7\n", "--time from");
    assert_eq!(rows(&shell, "get db 1 --features item.price --at 2024-01-01T10:00Z"), ["1,7"]);
    shell.write("labels", "time,item\n2024-01-01 10:00,1\n2024-01-01 10:01,1\n");
    let joined = rows(&shell, "join db labels --features item.price");
    assert_eq!(joined, ["2024-01-01 10:00,1,5", "2024-01-01 10:01,1,7"]);
}

#[test]
fn each_timed_row_is_a_version_whatever_their_order() {
    let shell = films();
    let versions =
        "item;day;price\nx;03.01.2024;3\nx;01.01.2024;9\nx;01.01.2024;1\nx;02.01.2024;2\n";
    for _ in 0..2 {
        let said = put(&shell, versions, "--time day --time-format day-first --tz +09:00");
        assert_says(&said, "put 3 versions of 1 record");
        assert_says(&said, "left out 1 row whose entity has a later row with the same time");
        let price_at = |time| rows(&shell, &format!("get db x --features item.price --at {time}"));
        assert_eq!(price_at("2023-12-31T14:59Z"), ["x,"]);
        assert_eq!(price_at("2023-12-31T15:00Z"), ["x,1"]);
        assert_eq!(price_at("2024-01-02"), ["x,2"]);
        assert_eq!(price_at("now"), ["x,3"]);
    }
}

#[test]
fn a_version_in_the_future_puts_nothing() {
    let shell = films();
    shell.write("prices", "item,from,price\n1,2024-01-01,8\n1,2200-01-01,9\n");
    shell.fails("put db prices --entity item --time from", 1, "line 3: column \"from\" has");
    shell.fails("put db prices --entity item --tz UTC", 2, "--time");
    assert_eq!(rows(&shell, "get db 1 --features item.price --at 2024-06-01"), ["1,5"]);
}

#[test]
fn a_field_that_is_missing_everywhere_gets_a_note() {
    let shell = films();
    shell.write("users", "id,age\nann,31\n");
    shell.ok("put db users --entity id --kind user");
    let features = "--features item.price,user.age,item.prise,item.genres";
    let ran = shell.ok(&format!("get db 1 {features} --context user=ann --format csv"));
    assert!(ran.out.ends_with("\n1,5,31,,\n"), "{ran:?}");
    assert_says(&ran.err, "item.prise is missing everywhere, since no record has that field");
    assert_says(&ran.err, "item.genres is missing: it needs a record");
    assert_eq!(ran.err.lines().count(), 2, "{ran:?}");
}
