//! Queries that outgrow their memory budget.

use std::fs;

use tidal::*;

use crate::fixture::*;

fn filled() -> Fixture {
    let fixture = Fixture::new(0);
    let event = |n: i64| {
        let path = format!("{}/{}/{}", n % 7, n % 101, n % 4001);
        view(n as u64 % 977, n as f64 / 3.0, 0).field("path", path).field("size", n * 7919 % 30_011)
    };
    fixture.db.write_batch((0..40_000).map(event)).unwrap();
    fixture
}

/// The number of run files: those that are open, where the system says, and any that have a name.
fn run_files(fixture: &Fixture) -> usize {
    let folder = fixture.folder.path().canonicalize().unwrap().join("spill");
    let mut count = fs::read_dir(&folder).map_or(0, Iterator::count);
    if let Ok(descriptors) = fs::read_dir("/proc/self/fd") {
        for descriptor in descriptors.flatten() {
            if fs::read_link(descriptor.path()).is_ok_and(|path| path.starts_with(&folder)) {
                count += 1;
            }
        }
    }
    count
}

#[test]
fn spilled_results_equal_unspilled_ones() {
    let fixture = filled();
    for sql in [
        "SELECT prefixes(path, '/'), count(*), sum(weight), max(path), count(DISTINCT entity) FROM events GROUP BY 1",
        "SELECT path, avg(size) AS mean, approx_count_distinct(size) FROM events GROUP BY 1 ORDER BY mean DESC OFFSET 7",
        "SELECT count(DISTINCT size), median(weight), quantile_cont(size, 0.999) FROM events",
        "SELECT size, path FROM events ORDER BY size DESC",
        "SELECT * FROM events",
    ] {
        let whole = fixture.db.sql(sql).run().unwrap();
        let spilled = fixture.db.sql(sql).query_memory(40_000).run().unwrap();
        assert_eq!(whole.spilled_bytes(), 0, "{sql}");
        assert!(spilled.spilled_bytes() > 200_000, "{sql}");
        assert!(spelled(Ok(whole)) == spelled(Ok(spilled)), "{sql}");
    }
    let page =
        fixture.db.sql("SELECT size FROM events ORDER BY size LIMIT 3").query_memory(40_000).run();
    assert_eq!(page.as_ref().unwrap().spilled_bytes(), 0);
    assert_eq!(spelled(page), "0 / 0 / 1");
}

#[test]
fn run_files_go_with_their_rows_on_error_and_after_a_crash() {
    let mut fixture = filled();
    let run = |db: &Db, sql: &str| db.sql(sql).query_memory(40_000).run();
    let mut rows = run(&fixture.db, "SELECT * FROM events").unwrap();
    if cfg!(target_os = "linux") {
        assert!((1..60).contains(&run_files(&fixture)));
    }
    fixture.db.close().unwrap();
    assert_eq!(rows.by_ref().take(30_000).map(Result::unwrap).count(), 30_000);
    drop(rows);
    assert_eq!(run_files(&fixture), 0);

    fs::write(fixture.folder.path().join("spill/.tmp-left"), "run").unwrap();
    fixture.db = Db::builder().open(&fixture.folder).unwrap();
    let overflows = "SELECT size, sum(9223372036854775807) AS n FROM events GROUP BY 1 ORDER BY n";
    assert_bad_input(run(&fixture.db, overflows), "overflows");
    assert_eq!(run_files(&fixture), 0);
}

#[test]
fn a_folder_that_cannot_be_written_fails_the_query_and_nothing_else() {
    let fixture = filled();
    fs::write(fixture.folder.path().join("spill"), "").unwrap();
    let refused = fixture.db.sql("SELECT * FROM events").query_memory(40_000).run().unwrap_err();
    assert!(refused.to_string().starts_with("cannot write a temporary file in"), "{refused}");
    fixture.write(&[(1.0, 0)]);
    assert_eq!(table(&fixture.db, "SELECT count(*) FROM events"), "40001");
}
