//! Deleting one user from the shop workload, beside the import that brought the workload in.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use tidal::{Db, Timestamp};

use crate::importer;
use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::workload::shop::Shop;

/// Each delete is timed until it returns, in a database that has every series in memory.
pub fn one_user(suite: &mut Suite) -> Result<()> {
    let mut shop = Shop::beside(suite.shape)?;
    let folder = suite.folder()?;
    write_csv(&shop, &folder.path().join(importer::FILE))?;
    let import_seconds = importer::run(folder.path())?.seconds;
    let rate = Figure::new(shop.events.len() as f64 / import_seconds, "events/s");
    suite.report.note("Shop, import from CSV", rate);

    let db = Shop::builder()?.open(folder.path().join(importer::DATABASE))?;
    db.preload()?;
    // Users are drawn by Zipf, so the user of the middle event is far busier than most.
    let mut users = Vec::from_iter(shop.events.iter().map(|event| event.user));
    users.sort_unstable();
    let of_middle_event = users[users.len() / 2];
    users.dedup();
    for (who, user, goal) in [
        ("the median user", users[users.len() / 2], Some(0.1)),
        ("the user of the median event", of_middle_event, Some(0.2)),
        ("the busiest user", users[0], None),
    ] {
        let own = Vec::from_iter(shop.events.extract_if(.., |event| event.user == user));
        let Some(event) = own.first() else { continue };
        let seconds = delete(&db, &event.user(), own.len())?;
        let job = format!("Deleting {who}, with {} events", own.len());
        let time = Figure::new(seconds, "s");
        match goal {
            Some(share) => {
                let import = Peer::new("the import", import_seconds);
                suite.report.compare(&job, time, import, Goal::AtMost(share));
            }
            None => suite.report.note(&job, time),
        }
    }
    shop.check(&db)
}

fn delete(db: &Db, user: &str, expected: usize) -> Result<f64> {
    let started = Instant::now();
    let mut rows = db.sql("DELETE FROM events WHERE user = $1").bind(user).run()?;
    let seconds = started.elapsed().as_secs_f64();
    let deleted: i64 = rows.next().context("the delete gave no count")??.get("deleted")?;
    ensure!(deleted == expected as i64, "it deleted {deleted} events of {expected}");
    // The merges that it has made due must not run beside the next.
    db.checkpoint()?;
    Ok(seconds)
}

fn write_csv(shop: &Shop, path: &Path) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "time,event,item,weight,event_id,user,category,device,price")?;
    for event in &shop.events {
        let time = Timestamp::from_nanos(event.time);
        write!(file, "{time},{},{},{},", event.signal, event.entity(), event.weight())?;
        write!(file, "{},{},{},", event.id(), event.user(), event.category())?;
        writeln!(file, "{},{:.2}", event.device, event.price())?;
    }
    Ok(file.into_inner()?.sync_all()?)
}
