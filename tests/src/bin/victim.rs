//! A process to be killed or traced. It prints each step once the database has acknowledged it.
//!
//! | Command | Job |
//! |---|---|
//! | `victim FOLDER write SEED` | Writes without pause. |
//! | `victim FOLDER erase ENTITY` | Erases once, and waits. |
//! | `victim FOLDER erase-user ENTITY` | The same, for a user. |
//! | `victim FOLDER open` | Opens a database, and closes it. |
//! | `victim FOLDER drop EVENTS` | Writes, queries, drops its database and says if a thread is left. |
//! | `victim FOLDER script NAME FIRST END` | Performs these steps of a script. |

use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;
use std::{env, fs, process, thread};

use tidal::{Db, DbBuilder, Durability, Error, Event, Schema, Signal};
use tidal_tests::Outcome;
use tidal_tests::script::Script;
use tidal_tests::writers::{SEEN, WRITERS, commit_next, prepare};

fn main() -> Outcome<()> {
    let args: Vec<String> = env::args().skip(1).collect();
    let args: Vec<&str> = args.iter().map(String::as_str).collect();
    match args[..] {
        [folder, "write", seed] => write(folder, seed.parse()?),
        [folder, "erase", entity] => erase(folder, "item", entity),
        [folder, "erase-user", entity] => erase(folder, "user", entity),
        [folder, "open"] => Ok(Db::builder().open(folder)?.close()?),
        [folder, "drop", events] => drop_and_count_threads(folder, events.parse()?),
        [folder, "script", name, first, end] => {
            let steps = first.parse()?..end.parse()?;
            Script::named(name)?.perform(Path::new(folder), steps, |report| println!("{report}"))
        }
        _ => Err("see the top of victim.rs".into()),
    }
}

fn builder() -> Result<DbBuilder, Error> {
    Ok(Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?))
}

/// The wait also ends if the test goes away first, since that closes standard input.
fn wait_to_be_killed() -> Outcome<()> {
    io::stdin().read_to_end(&mut Vec::new())?;
    Ok(())
}

/// The seed chooses the size of the log, the durability, and whether series are evicted.
fn write(folder: &str, seed: u64) -> Outcome<()> {
    let mut builder = builder()?.checkpoint_after(Duration::from_secs(30), 2000 << (seed % 4));
    if seed.is_multiple_of(3) {
        builder = builder.durability(Durability::Batched);
    }
    if seed.is_multiple_of(5) {
        builder = builder.memory_budget(20_000);
    }
    let db = builder.open(folder)?;
    prepare(&db)?;
    for writer in 0..WRITERS {
        let db = db.clone();
        thread::spawn(move || write_for_ever(&db, writer));
    }
    wait_to_be_killed()
}

fn write_for_ever(db: &Db, writer: u64) {
    loop {
        match commit_next(db, writer) {
            Ok(number) => println!("{writer} {number}"),
            Err(error) => {
                eprintln!("{error:?}");
                process::exit(1);
            }
        }
    }
}

fn erase(folder: &str, kind: &str, entity: &str) -> Outcome<()> {
    let db = builder()?.open(folder)?;
    println!("{}", db.erase_of_kind(kind, entity)?);
    wait_to_be_killed()
}

fn drop_and_count_threads(folder: &str, events: u64) -> Outcome<()> {
    let db = builder()?.durability(Durability::Batched).open(folder)?;
    db.write_batch((0..events).map(|entity| Event::new("view", entity % 9)))?;
    db.checkpoint()?;
    db.sql(SEEN).force_scan().run()?;
    db.try_write(Event::new("view", 0))?;
    println!("{}", has_other_threads()?);
    drop(db);

    // fjall and rayon do not join their threads, which take a moment to go.
    for _ in 0..500 {
        if !has_other_threads()? {
            break;
        }
        thread::sleep(Duration::from_millis(10));
    }
    println!("{}", has_other_threads()?);
    Ok(())
}

fn has_other_threads() -> io::Result<bool> {
    Ok(fs::read_dir("/proc/self/task")?.count() > 1)
}
