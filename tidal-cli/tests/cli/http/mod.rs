//! `tidal serve`, on a port of its own choosing.

mod access;
mod connections;
mod derived;
mod limits;
mod notes;
mod routes;
mod server;
mod shutdown;

use crate::shell::Shell;

const EVENTS: &str = "time,event,item,weight,brand
2024-01-15T10:00:00Z,view,a,1,acme
2024-01-15T10:30:00Z,view,a,2.5,acme
2024-01-15T11:00:00Z,view,7,1,\"b\"\"c\"
2024-01-15T11:00:00Z,buy,a,9,acme
";

/// An event of the entity whose views `Server::views` counts.
const VIEW: &str = r#"{"signal":"view","entity":1}"#;

/// A folder with a small database, `db`.
fn shop() -> Shell {
    let shell = Shell::with("events.csv", EVENTS);
    shell.ok("import db events.csv");
    shell
}

/// A folder whose `db` has 60,000 entities, with one view each.
fn large_shop() -> Shell {
    let mut rows = String::from("time,event,item\n");
    for item in 0..60_000 {
        rows += &format!("{},view,{item}\n", 1_700_000_000 + item);
    }
    let shell = Shell::with("events.csv", rows);
    shell.ok("import db events.csv");
    shell
}
