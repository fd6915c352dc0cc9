//! Each command's output and errors.

use crate::shell::{Shell, TIDAL};

const EVENTS: &str = "\
time,event,item,weight,brand
2024-01-01 08:00,view,lamp,8,acme
2024-01-01 11:00,View,lamp,1,acme
2024-01-01 12:00,view,9007199254740993,2,
2024-01-01 12:00,view,9007199254740992,2,
2024-01-01 12:00,Add To Cart,007,1.5,zenith
";

fn imported() -> Shell {
    let shell = Shell::with("events.csv", EVENTS);
    shell.ok("import db events.csv");
    shell
}

#[test]
fn import_says_what_it_took_and_what_to_try() {
    Shell::with("events.csv", EVENTS).transcript(
        "
$ tidal import my;db events.csv
entity            view.decay.1h  view.count.all
9007199254740992              2               1
9007199254740993              2               1
lamp                          1               2
events.csv: time from time, entity from item, signal from event, weight from weight
  fields: brand
imported 5 events, from 2024-01-01T08:00:00Z to 2024-01-01T12:00:00Z
  view: 4 rows
  add_to_cart: 1 row

leading at the newest event:

next, try: tidal top 'my;db' view.decay.1h --at latest",
    );
}

#[test]
fn get_and_top_read_at_any_time_in_every_format() {
    imported().transcript(
        r#"
$ tidal get db lamp 7 --features view.count.1d,view.mean.24h,view.age --at latest
entity  view.count.1d  view.mean.24h  view.age
lamp                2            4.5      3600
7                   0
$ tidal get db lamp 7 --features view.count.1d,view.mean.24h --at latest --format csv
entity,view.count.1d,view.mean.24h
lamp,2,4.5
7,0,
$ tidal get db 007 7 --features add_to_cart.mean.all --format json
[{"entity":"007","add_to_cart.mean.all":1.5},
 {"entity":"7","add_to_cart.mean.all":null}]
$ tidal top db view.decay.1h -n 2 --at 2024-01-01T13:00Z --format jsonl
{"entity":"9007199254740992","view.decay.1h":1.0}
{"entity":"9007199254740993","view.decay.1h":1.0}
$ tidal top db view.decay.30m --at 1704099600
entity  view.decay.30m
lamp                 2
$ tidal top db view.count.1h --format json
[]
note: the newest event is from 2024-01-01T12:00:00Z, too long ago to show now; try --at latest"#,
    );
    let declared = imported().ok("get db lamp --format csv").out;
    assert_eq!(declared.lines().next().unwrap().split(',').count(), 1 + 2 * 7);
}

#[test]
fn history_leaves_out_empty_buckets_except_in_its_chart() {
    imported().transcript(
        "
$ tidal history db lamp view --by hour
time                  count  sum
2024-01-01T08:00:00Z      1    8
2024-01-01T11:00:00Z      1    1

1 │███      ███
  │███      ███
  │███      ███
  │███      ███
  │███      ███
  │███      ███
0 └────────────
   events per hour, 2024-01-01T08:00:00Z to 2024-01-01T11:00:00Z
$ tidal history db lamp view --by hour --from 2024-01-01T09:00 --to latest --format csv
time,count,sum
2024-01-01T11:00:00Z,1,1
$ tidal history db lamp view --by day --format csv
time,count,sum
2024-01-01T00:00:00Z,2,9",
    );
}

#[test]
fn erase_removes_an_entity_and_stats_shows_what_is_left() {
    let shell = imported();
    shell.transcript(
        r#"
$ tidal erase db lamp sofa
erased item "lamp"
there is no item "sofa"
$ tidal get db lamp --features view.count.all
entity  view.count.all
lamp                 0"#,
    );
    let stats = shell.ok("stats db --format csv").out;
    assert!(
        stats.contains("\nsignal,view,2,4,,2024-01-01T08:00:00Z,2024-01-01T12:00:00Z,\n"),
        "{stats}"
    );
    let parts = Vec::from_iter(
        stats.lines().skip(3).map(|line| Vec::from_iter(line.split(',').take(2)).join(" ")),
    );
    assert_eq!(
        parts,
        ["tier state", "tier raw", "tier hourly", "tier daily", "log ", "checkpoints "]
    );
    assert!(stats.contains("\ncheckpoints,,2,"), "{stats}");
}

#[test]
fn the_schema_prints_as_toml_that_apply_reads_back() {
    let shell = imported();
    let printed = shell.ok("schema db").out;
    shell.write("same.toml", &printed);
    assert_eq!(shell.ok("schema db --apply same.toml").out, printed);
    assert_eq!(shell.ok("schema new --apply same.toml").out, printed);

    shell.write(
        "more.toml",
        "[[signal]]\nname = 'view'\nhalf_lives = ['1h', '7d', '2h']\nwindows = ['30d']\n",
    );
    shell.transcript(
        r#"
$ tidal schema db --apply more.toml --drop-signal add_to_cart --drop-half-life view.decay.24h --keep-raw 2d
[retention]
raw = "2d"
hourly = "forever"
daily = "forever"

[[signal]]
name = "view"
kind = "item"
half_lives = ["1h", "7d", "2h"]
windows = ["1h", "24h", "7d", "all", "30d"]
smoothing = 10.0
$ tidal get db lamp --features view.decay.2h --at 2024-01-01T10:00
entity  view.decay.2h
lamp                4"#,
    );
}

#[test]
fn only_a_flag_deletes_data_and_the_command_line_says_what_that_costs() {
    let shell = imported();
    shell.write("later.csv", "time,event,item\n2024-01-20,view,lamp\n");
    shell.write("short.toml", "[retention]\nraw = '7d'\n");
    shell.ok("import db later.csv");
    shell.fails("schema db --apply short.toml", 1, "would shorten raw retention from forever to 7d, which deletes data; to do that, add --keep-raw 7d");
    shell.fails("schema db --keep-raw 7d --drop-signal veiw", 1, "unknown signal \"veiw\"");
    shell.fails("schema db --keep-hourly 7d", 1, "raw ≤ hourly ≤ daily");
    assert_eq!(shell.ok("get db lamp --features view.decay.2d --at 2024-01-02").err, "");

    let lacking = shell.ok("schema db --apply short.toml --keep-raw 7d").err;
    assert!(lacking.contains("the file lacks view, which stays"), "{lacking}");
    shell.fails(
        "get db lamp --at 2024-01-02",
        1,
        "the earliest time that works is 2024-01-13T00:00:00Z",
    );
    assert!(
        shell.ok("top db view.decay.2d --at latest").err.contains("view.decay.2d is approximate")
    );
    assert!(
        shell
            .ok("import db events.csv --again")
            .err
            .contains("the raw tier keeps nothing before 2024-01-13")
    );
}

#[test]
fn a_failure_exits_with_1_and_misuse_with_2() {
    let shell = imported();
    shell.fails(
        "top db veiw.decay.1h",
        1,
        "unknown signal \"veiw\"; the schema has add_to_cart, view",
    );
    shell.fails("get db 1 --features view.count.90m", 1, "the nearest are 1h and 2h");
    shell.fails("stats nowhere", 1, "nowhere is not a Tidal database: it does not exist");
    shell.fails("import db nothing.csv", 1, "cannot read nothing.csv");
    shell.fails("import . events.csv", 1, "the folder holds other files");
    shell.fails("get db 1 --at yesterday", 2, "it is not a time");
    shell.fails("schema db --keep-raw 36h", 2, "write whole days");
    shell.fails("top db", 2, "<FEATURE>");
    assert!(!shell.path().join("nowhere").exists());
}

#[test]
fn users_text_stays_text() {
    let shell = Shell::with("e.csv", "time,item\n0,=1+1\n1,\"a\x1b[2J\nb\"\n2,-5\n");
    assert!(!shell.ok("import db e.csv").out.contains('\x1b'));
    let top =
        |format: &str| shell.ok(&format!("top db event.age --at latest --format {format}")).out;
    assert_eq!(top("csv"), "entity,event.age\n'=1+1,2\n\"a\x1b[2J\nb\",1\n-5,0\n");
    assert!(top("table").contains(r"a\u{1b}[2J\nb") && top("jsonl").contains(r#""=1+1""#));
}

#[cfg(unix)]
#[test]
fn twenty_five_years_in_random_order_need_few_open_files() {
    let mut random = fastrand::Rng::with_seed(1);
    let rows = String::from_iter(
        (0..100_000).map(|n| format!("{},{}\n", random.u64(900_000_000..1_689_000_000), n % 100)),
    );
    let shell = Shell::with("e.csv", format!("time,item\n{rows}"));
    let script = r#"ulimit -n 256 && cat e.csv | "$0" import db - >/dev/null && "$0" schema db --keep-raw 3650d >/dev/null &&
        "$0" get db 7 --features event.count.all,event.count.10000d --at latest --format csv"#;
    let ran = shell.finish(std::process::Command::new("sh").args(["-c", script, TIDAL]));
    assert!(ran.out.ends_with("\n7,1000,1000\n"), "{ran:#?}");
}

#[test]
fn the_readme_shows_what_its_first_command_prints() {
    let shell = Shell::with("shop.csv", include_str!("../../../examples/shop.csv"));
    let first = shell.ok("import demo.tidal shop.csv").out;
    assert!(
        first.lines().count() == 6 && include_str!("../../../README.md").contains(&first),
        "{first}"
    );
    assert_eq!(shell.ok("import demo.tidal shop.csv").out, first);
}

#[test]
fn every_command_has_examples_and_completes_in_a_shell() {
    let shell = imported();
    let help = shell.ok("--help").out;
    let script = shell.ok("completions bash").out;
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .map_while(|line| line.split_whitespace().next());
    let commands = Vec::from_iter(listed.filter(|&command| command != "help"));
    assert!(commands.len() >= 12 && script.contains("--time-format"));
    for command in commands {
        let help = shell.ok(&format!("{command} --help")).out;
        let (_, examples) = help.split_once("Examples:").expect(command);
        assert!(
            examples.contains(&format!("tidal {command} ")) && script.contains(command),
            "{command}"
        );
    }
}

#[test]
fn what_a_schema_file_leaves_out_of_a_signal_stays_as_it_is() {
    let signal = "[[signal]]\nname = 'follow'\n";
    let shell =
        Shell::with("a.toml", format!("{signal}kind = 'user'\nhalf_lives = ['6h']\nwindows = []"));
    shell.write("b.toml", format!("{signal}smoothing = 5.0"));
    let before = shell.ok("schema db --apply a.toml").out;
    assert_eq!(shell.ok("schema db --apply b.toml").out, before.replace("10.0", "5.0"));
}

#[test]
fn an_entity_with_a_comma_can_be_left_out_and_one_like_a_formula_is_exported_with_a_note() {
    let shell = Shell::with("a.csv", "time,item\n0,a\n0,\"a,b\"\n0,@c\n");
    shell.ok("import db a.csv");
    let top = shell.ok("top db event.count.all --except a\\,b,@c --format csv");
    assert_eq!(top.out, "entity,event.count.all\na,1\n");
    let is_noted = |file| shell.ok(&format!("export db {file}")).err.contains("spreadsheet");
    assert!(is_noted("b.csv"));
    assert!(!is_noted("b.jsonl"));
}
