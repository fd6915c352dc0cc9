use tidal::Timestamp;

use super::{Evidence, parse_time};
use crate::report::{Place, Result};

fn column(texts: &[&str], zone: Option<&str>, format: Option<&str>) -> Result<Vec<String>> {
    let zone = zone.map(|name| name.parse().unwrap());
    let format = format.map(|format| format.parse().unwrap());
    let mut evidence = Evidence::default();
    for (text, line) in texts.iter().zip(2..) {
        evidence.see(text, Place::Line(line));
    }
    let reader = evidence.settle(zone.as_ref(), format.as_ref())?;
    texts.iter().map(|text| Ok(reader.read(text)?.time.to_string())).collect()
}

#[track_caller]
fn refused(texts: &[&str], expected: &str) {
    let error = column(texts, None, None).unwrap_err().to_string();
    assert!(error.contains(expected), "{error}");
}

#[test]
fn every_spelling_of_one_instant_is_that_instant() {
    let spellings = "2023-11-14T22:13:20Z|2023-11-14 22:13:20 UTC|2023-11-14 22:13:20|2023/11/14 22:13:20|\
        2023-11-14T23:13:20+01:00|2023-11-14 17:13:20 -0500|2023-11-14 22:13:20.000+00|2023-11-14t22:13:20z|\
        2023-11-14 10:13:20 PM|2023-11-14 22:13:20,000|2023-11-14 22:13:20 +0000 UTC|2023-11-14T23:13:20+01:00[Europe/Paris]|\
        20231114T221320Z|20231114221320|2023.11.14 22:13:20|2023-Nov-14 22:13:20|2023-11-15 03:43:20+05:30|\
        14/11/2023 22:13:20|11/14/2023 10:13:20 PM|14.11.2023, 22:13:20|11/14/23 10:13:20\u{202f}pm|\
        14-11-2023 22:13:20|14 Nov 2023 22:13:20|14-NOV-23 22:13:20|14th November 2023 at 10:13:20 p.m.|\
        Nov 14, 2023 10:13:20 PM|Tuesday, November 14, 2023, 22:13:20|Tue, 14 Nov 2023 22:13:20 GMT|\
        Tue Nov 14 22:13:20 2023|Tue Nov 14 22:13:20 +0000 2023|Tue Nov 14 22:13:20 UTC 2023|\
        Tue Nov 14 2023 23:13:20 GMT+0100 (Central European Standard Time)|\
        14/Nov/2023:15:13:20 -0700|[14/Nov/2023:22:13:20 +0000]|\
        1700000000|1700000000.0|1700000000000|1700000000000000|1700000000000000000|\
        1,700,000,000|1700000000,0|1.700000000000e+12";
    for text in spellings.split('|') {
        let read = parse_time(text).map(Timestamp::as_nanos);
        assert_eq!(read.ok(), Some(1_700_000_000_000_000_000), "{text}");
    }
}

#[test]
fn short_forms_and_fractions_are_exact() {
    let cases = [
        ("20231114", "2023-11-14T00:00:00Z"),
        ("202311142213", "2023-11-14T22:13:00Z"),
        ("2023-1-5 7:05", "2023-01-05T07:05:00Z"),
        ("Sept 5 2023 12 AM", "2023-09-05T00:00:00Z"),
        ("5 May 2023 12:30pm", "2023-05-05T12:30:00Z"),
        ("2023-11-14 24:00:00", "2023-11-15T00:00:00Z"),
        ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59Z"),
        ("2023-11-14T22:13:20.1234567891", "2023-11-14T22:13:20.123456789Z"),
        ("1700000000.123456789", "2023-11-14T22:13:20.123456789Z"),
        ("1700000000123.5", "2023-11-14T22:13:20.1235Z"),
        ("-1.5", "1969-12-31T23:59:58.5Z"),
    ];
    for (text, expected) in cases {
        assert_eq!(parse_time(text).unwrap().to_string(), expected);
    }
}

#[test]
fn what_is_unclear_or_out_of_range_is_refused() {
    let texts = "|soon|01/02/2024|2024-02-30|2024-01-15 10:00 EST|2024-01-15T10:00[Europe/Paris]|24-01-15|2024-01-15-14|15 Jan 14:10:05|\
        2024-01-15 25:00|2024-01-15 13:00 PM|2024-01-15 10:60|2024-01-15 10|2024-01|10:00|2024-01-15 10:00 later on";
    for text in texts.split('|') {
        assert!(parse_time(text).unwrap_err().to_string().contains("is not a time"), "{text}");
    }
    for text in ["2300-01-01", "99999999999", "99999999999999999999999"] {
        assert!(parse_time(text).unwrap_err().to_string().contains("outside the years"), "{text}");
    }
    refused(&["1.7E+12"], "has been rounded");
}

#[test]
fn a_year_alone_is_not_taken_for_unix_time() {
    assert!(parse_time("2024").unwrap_err().to_string().ends_with("write it like 2024-01-01"));
    let refusal = column(&["2021", "2022"], None, None).unwrap_err().to_string();
    assert!(refusal.contains("2022, which looks like a year alone"), "{refusal}");
    assert!(column(&["2021", "5"], None, None).is_ok());
    assert_eq!(parse_time("3600").unwrap().to_string(), "1970-01-01T01:00:00Z");
}

#[test]
fn the_order_and_the_unit_are_the_whole_columns() {
    let first = |texts: &[&str], format| column(texts, None, format).unwrap().remove(0);
    assert_eq!(first(&["01/02/2024", "13/02/2024"], None), "2024-02-01T00:00:00Z");
    assert_eq!(first(&["01/02/2024", "01/13/2024"], None), "2024-01-02T00:00:00Z");
    assert_eq!(first(&["02/02/2024"], None), "2024-02-02T00:00:00Z");
    assert_eq!(first(&["1000", "1700000000000"], None), "1970-01-01T00:00:01Z");
    refused(
        &["02/02/2024", "01/02/2024"],
        "line 3 has \"01/02/2024\", and nothing tells day from month; give `time_format = day-first`",
    );
    refused(
        &["13/02/2024", "02/13/2024"],
        "line 2 has the day first, but line 3 has the month first",
    );
    refused(
        &["1700000000", "1700000000000"],
        "line 2 has 1700000000, which looks like Unix seconds, but line 3",
    );
    refused(&["45306.5", "45307", "0"], "`time_format = spreadsheet`");
    for odd in ["0", "99991231", "20240230"] {
        assert!(column(&["20240115", "20240116", odd], None, None).is_err(), "{odd}");
    }

    assert_eq!(first(&["01/02/2024"], Some("day-first")), "2024-02-01T00:00:00Z");
    assert_eq!(first(&["01/02/2024"], Some("month-first")), "2024-01-02T00:00:00Z");
    assert_eq!(first(&["45306"], Some("seconds")), "1970-01-01T12:35:06Z");
    assert_eq!(first(&["45306.60417824074"], Some("spreadsheet")), "2024-01-15T14:30:01Z");
    assert_eq!(first(&["24-01-15 7h30"], Some("%y-%m-%d %Hh%M")), "2024-01-15T07:30:00Z");
    assert_eq!(first(&["01/02/2024"], Some("%d/%m/%Y")), "2024-02-01T00:00:00Z");
    assert_eq!(first(&["2024 032 01 +0100"], Some("%Y %j %H %z")), "2024-02-01T00:00:00Z");
}

#[test]
fn a_zone_places_only_the_times_that_give_none() {
    let texts = [
        "2024-01-15 12:00",
        "2024-07-15 12:00",
        "2024-07-15 12:00Z",
        "1700000000",
        "2024-10-27 02:30 CET",
        "2024-10-27 02:30 CEST",
    ];
    let expected = [
        "2024-01-15T11:00:00Z",
        "2024-07-15T10:00:00Z",
        "2024-07-15T12:00:00Z",
        "2023-11-14T22:13:20Z",
        "2024-10-27T01:30:00Z",
        "2024-10-27T00:30:00Z",
    ];
    assert_eq!(column(&texts, Some("Europe/Paris"), None).unwrap(), expected);
    assert_eq!(column(&["2024-01-15"], Some("-05:30"), None).unwrap(), ["2024-01-15T05:30:00Z"]);
}
