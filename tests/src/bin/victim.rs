//! A process to be killed. It prints each step once the database has acknowledged it.
//!
//! `victim FOLDER write SEED` writes without pause, and `victim FOLDER erase ENTITY` erases once.
//! `victim FOLDER drop EVENTS` writes, queries and drops its database, and says if a thread is left.

use std::error::Error;
use std::io::{self, Read};
use std::time::Duration;
use std::{env, fs, process, thread};

use tidal::{Db, Durability, Event, Schema, Signal};
use tidal_tests::{VIEWS, WRITERS, batch};

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = env::args().collect();
    let [_, folder, job, argument] = &args[..] else {
        return Err("see the top of victim.rs".into());
    };
    let builder = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?);
    if job == "drop" {
        return drop_and_count_threads(
            builder.durability(Durability::Batched).open(folder)?,
            argument.parse()?,
        );
    }
    let _db = if job == "erase" {
        let db = builder.open(folder)?;
        println!("{}", db.erase(argument)?);
        db
    } else {
        let seed: u64 = argument.parse()?;
        let builder = builder.checkpoint_after(Duration::from_secs(30), 2000 << (seed % 4));
        let builder =
            if seed.is_multiple_of(3) { builder.durability(Durability::Batched) } else { builder };
        let db = if seed.is_multiple_of(5) { builder.memory_budget(20_000) } else { builder }
            .open(folder)?;
        for (name, sql) in VIEWS {
            db.sql(format!("CREATE MATERIALIZED VIEW IF NOT EXISTS {name} AS {sql}")).run()?;
        }
        for (writer, db) in (0..WRITERS).map(|writer| (writer, db.clone())) {
            thread::spawn(move || {
                eprintln!("{:?}", write(&db, writer));
                process::exit(1)
            });
        }
        db
    };
    // This ends if the test goes away first.
    io::stdin().read_to_end(&mut Vec::new())?;
    Ok(())
}

fn drop_and_count_threads(db: Db, events: u64) -> Result<(), Box<dyn Error>> {
    let threads = || fs::read_dir("/proc/self/task").map(Iterator::count);
    db.write_batch((0..events).map(|entity| Event::new("view", entity % 9)))?;
    db.checkpoint()?;
    db.sql(VIEWS[0].1).force_scan().run()?;
    db.try_write(Event::new("view", 0))?;
    println!("{}", threads()? > 1);
    drop(db);
    // fjall and rayon do not join theirs, which take a moment to go.
    for _ in 0..500 {
        thread::sleep(Duration::from_millis(u64::from(threads()? > 1) * 10));
    }
    println!("{}", threads()? > 1);
    Ok(())
}

fn write(db: &Db, writer: u64) -> Result<(), tidal::Error> {
    for number in db.cursor(&writer.to_string())?.unwrap_or(0) + 1.. {
        db.commit(batch(writer, number))?;
        println!("{writer} {number}");
    }
    Ok(())
}
