//! Public data sets, with the answers that DuckDB gives. `docs/contributing.md` names them.

use std::path::Path;

use crate::shell::Shell;

/// A shell whose database `db` holds a real file, and what the import said.
pub struct Imported {
    pub shell: Shell,
    pub notes: String,
}

fn real_file(name: &str) -> Vec<u8> {
    let folder =
        std::env::var("TIDAL_DATA").expect("TIDAL_DATA must name the folder of real files");
    std::fs::read(Path::new(&folder).join(name)).unwrap()
}

pub fn import(name: &str, flags: &str) -> Imported {
    let shell = Shell::with(name, real_file(name));
    let notes = shell.ok(&format!("import db {name}{flags}")).err;
    Imported { shell, notes }
}

#[test]
#[ignore = "needs the real files, in the folder that TIDAL_DATA names"]
fn shop() {
    let Imported { shell, notes } = import("shop.csv", "");
    assert!(notes.contains("view: 17,055 rows\n  purchase: 214 rows\n  cart: 165 rows"), "{notes}");
    assert!(shell.ok("stats db --format csv").out.contains("signal,view,6493,17055,"));
    shell.transcript(
        "
$ tidal top db view.decay.1h --at latest -n 3
entity    view.decay.1h
1004856  141.9926339019
1005115  119.2391511404
1004767  118.9217375054
$ tidal get db 1004856 1005115 1004767 --features view.count.1h,view.count.24h --at latest
entity   view.count.1h  view.count.24h
1004856            165             186
1005115            139             162
1004767            137             165",
    );
    shell.transcript(
        r#"
$ tidal sql db "SELECT count(*) n, count(DISTINCT user_id) users, sum(price), min(price), max(price), stddev(price) FROM events WHERE signal = 'purchase' GROUP BY brand HAVING brand = 'samsung'"
 n  users  sum(price)  min(price)  max(price)   stddev(price)
55     48     13872.4       64.08     1286.75  224.6361553039"#,
    );
}

#[test]
#[ignore = "needs the real files, in the folder that TIDAL_DATA names"]
fn shop_by_brand_and_user() {
    let schema = "[retention]\nraw = 'forever'\nhourly = 'forever'\n\
                  [[signal]]\nname = 'view'\n\
                  [[signal]]\nname = 'brand'\nfrom = 'view'\nby = 'brand'\n\
                  [[signal]]\nname = 'taste'\nfrom = 'view'\nby = ['user_id', 'brand']\n";
    let shell = import("shop.csv", "").shell;
    shell.write("schema.toml", schema);
    let filled = shell.ok("schema db --apply schema.toml").err;
    shell.ok("schema declared_first --apply schema.toml");
    let imported = shell.ok("import declared_first shop.csv").err;

    for (db, notes) in [("db", filled), ("declared_first", imported)] {
        assert!(notes.contains("brand left out 2,459 events for a part of `by`"), "{notes}");
        shell.transcript(&format!(
            "
$ tidal top {db} brand.decay.1h --at latest -n 3
entity   brand.decay.1h
samsung  1492.411135808
apple    1307.624912209
xiaomi   939.8285626756
$ tidal top {db} taste.count.all --context user_id=685 --at latest -n 3
entity  taste.count.all
wera                 10
force                 9
tundra                8"
        ));
    }
}

#[test]
#[ignore = "needs the real files, in the folder that TIDAL_DATA names"]
fn ranklens_by_user_and_genre() {
    let shell = Shell::with("schema.toml", crate::derived::SCHEMA);
    shell.write("movies.jsonl", real_file("ranklens/movies.jsonl"));
    shell.write("clicks.csv", real_file("ranklens/clicks.csv"));
    shell.ok("schema db --apply schema.toml");
    shell.ok("put db movies.jsonl --entity item");
    let notes = shell.ok("import db clicks.csv").err;
    assert!(notes.contains("for taste, 96 events found no record"), "{notes}");

    let top = shell.ok("top db taste.count.all --context user=1 --at latest -n 4 --format csv").out;
    let mut genres = Vec::from_iter(top.lines().skip(1));
    genres.sort_unstable();
    assert_eq!(genres, ["action,8", "comedy,6", "science fiction,11", "thriller,8"]);
    shell.transcript(
        "
$ tidal get db 3 --features taste.count.all --context user=1 --at latest
entity  taste.count.all
3                     6",
    );
}

#[test]
#[ignore = "needs the real files, in the folder that TIDAL_DATA names"]
fn sessions() {
    import("sessions.jsonl", " --entity aid").shell.transcript(
        "
$ tidal get db 1329892 --features clicks.count.7d,clicks.count.30d,clicks.decay.7d --at latest
entity   clicks.count.7d  clicks.count.30d  clicks.decay.7d
1329892                5                27     7.9107851739",
    );
}

#[test]
#[ignore = "needs the real files, in the folder that TIDAL_DATA names"]
fn impressions() {
    import("impressions.csv", " --signal-name shown --weight click").shell.transcript(
        "
$ tidal get db 51 --features shown.count.all,shown.sum.all --at latest
entity  shown.count.all  shown.sum.all
51                 1105              4",
    );
}

#[test]
#[ignore = "needs the real files, in the folder that TIDAL_DATA names"]
fn requests() {
    let Imported { shell, notes } = import("requests.tsv", " --entity path --signal method");
    assert!(notes.contains("imported 10,000 events"), "{notes}");
    shell.transcript(
        r#"
$ tidal sql db "SELECT prefixes(entity, '/') AS p, count(*), count(bytes), sum(bytes) FROM events GROUP BY p HAVING p IN ('', '/presentations/')"
p                count(*)  count(bytes)  sum(bytes)
                    10000          9331  2747282740
/presentations/      2304          2023   301253532"#,
    );
}

#[test]
#[ignore = "needs the real files, in the folder that TIDAL_DATA names"]
fn csv_spectrum_reads_as_its_json_says() {
    let folder = Path::new(&std::env::var("TIDAL_DATA").unwrap()).join("csv-spectrum");
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = Vec::from_iter(paths.filter(|path| path.extension().unwrap() == "csv"));
    assert_eq!(files.len(), 11);
    for path in files {
        type Rows = Vec<serde_json::Map<String, serde_json::Value>>;
        let text = std::fs::read_to_string(&path).unwrap();
        let shell = Shell::with("file", &text);
        let first = text.split(',').next().unwrap();
        shell.ok(&format!("put db file --entity {first}"));
        let printed =
            shell.ok("sql db \"SELECT * FROM records ORDER BY entity\" --format json").out;
        let ours: Rows = serde_json::from_str(&printed).unwrap();
        let mut theirs: Rows =
            serde_json::from_slice(&std::fs::read(path.with_extension("json")).unwrap()).unwrap();
        theirs.sort_by_key(|row| row[first].to_string());
        assert_eq!(ours.len(), theirs.len(), "{path:?}");
        for (ours, theirs) in ours.iter().zip(theirs) {
            for (name, expected) in theirs {
                // There every cell is a text. Here a number has its type, and an empty cell is null.
                let found = match ours.get(if name == first { "entity" } else { &name }) {
                    None | Some(serde_json::Value::Null) => "".into(),
                    Some(serde_json::Value::Number(number)) => number.to_string().into(),
                    Some(text) => text.clone(),
                };
                assert_eq!(found, expected, "{path:?}: {name}");
            }
        }
    }
}
