//! `verify` and `repair`.

use crate::shell::Shell;

#[test]
fn damage_is_listed_and_repaired_only_with_yes() {
    let shell = Shell::with("a.csv", "time,item\n2024-01-15 10:00,a\n2024-01-16 10:00,a\n");
    shell.ok("import db a.csv");
    assert_eq!(shell.ok("verify db --format json").out, "[]\n");
    assert!(shell.ok("repair db --yes").err.contains("db is sound, and needs no repair"));

    // This is the table of raw events.
    let table = "db/store/keyspaces/5/tables/0";
    let mut bytes = shell.read(table);
    bytes[40] ^= 1;
    shell.write(table, &bytes);
    let found = shell.run("verify db --format csv");
    let expected =
        "file,offset,damage\nstore/keyspaces/5/tables/0,,it is cut short or fails its checksum\n";
    assert_eq!(found.status, 1);
    assert_eq!(found.out, expected);

    let plan = shell.run("repair db");
    assert!(plan.status == 1 && plan.err.contains("nothing was changed; add --yes"), "{plan:?}");
    assert!(
        plan.out.contains("raw events, and reads as of a time, before 2024-01-17T00:00:00Z"),
        "{plan:?}"
    );
    assert_eq!(shell.read(table), bytes);

    assert_eq!(shell.ok("repair db --yes").out, plan.out);
    assert_eq!(shell.read("db/removed-1/store/keyspaces/5/tables/0"), bytes);
    assert!(shell.ok("verify db").err.starts_with("db is sound"));
    assert_eq!(
        shell.ok("get db a --features event.count.all --format csv").out,
        "entity,event.count.all\na,2\n"
    );
    assert!(shell.ok("import db a.csv").err.contains("already been imported"));
    shell.fails("verify nowhere", 1, "it does not exist");
}
