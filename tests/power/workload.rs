//! What a trial needs of a workload, and the checks that all workloads share.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use tidal::{Db, EntityId, Error, Event, Remedy, Signal};
use tidal_tests::Outcome;
use tidal_tests::script::{self, DAY_CURSOR, ENTITIES};

/// A command that takes a database through numbered steps.
///
/// The command may print `begun N` before its Nth step, and `durable N` once the first N must survive
/// a power cut. Its exit says that all its steps must.
pub trait Workload {
    fn name(&self) -> &str;

    /// The number of steps in all.
    fn steps(&self) -> usize;

    /// Sets the scene in the empty folder `root`, and returns the number of steps that this took.
    fn prepare(&self, root: &Path) -> usize;

    /// The command that goes on from `done` steps until `end` have been done.
    fn command(&self, root: &Path, done: usize, end: usize) -> Command;

    /// Opens what a crash has left in `root`, and returns every number of steps that could have
    /// left those answers, in ascending order. It may change the files.
    fn examine(&self, root: &Path) -> Outcome<Vec<usize>>;
}

/// All that a database answers, as text. It is empty if there is no signal yet.
pub fn describe(db: &Db) -> Outcome<String> {
    let schema = db.schema()?;
    let mut text = String::new();
    if schema.signals().is_empty() {
        return Ok(text);
    }
    writeln!(text, "{:?}, step {:?}", schema.retention(), db.cursor("step")?)?;
    for signal in schema.signals() {
        writeln!(text, "{}: {:?}", signal.name(), signal.declared_half_lives())?;
    }
    for feature in ["view.count.all", "view.sum.all", "view.decay.30d"] {
        writeln!(text, "{feature}: {}", unless_refused(read_feature(db, feature))?)?;
    }
    writeln!(text, "keys: {}", unless_refused(read_keys(db))?)?;
    for query in [
        "SELECT * FROM events ORDER BY time, signal, entity",
        "SELECT * FROM hourly ORDER BY time, signal, entity",
        "SELECT * FROM daily ORDER BY time, signal, entity",
        "SELECT * FROM records ORDER BY entity",
        "SELECT * FROM totals ORDER BY entity",
    ] {
        writeln!(text, "{query}: {}", unless_refused(read_rows(db, query))?)?;
    }
    Ok(text)
}

/// A question may be about what does not exist yet, or has expired. That is an answer too.
fn unless_refused(answer: Result<String, Error>) -> Result<String, Error> {
    match answer {
        Err(error) if error.remedy() == Remedy::FixInput => Ok("refused".to_owned()),
        answer => answer,
    }
}

/// The values are rounded, since a score's last bits depend on when checkpoints fell.
fn read_feature(db: &Db, feature: &str) -> Result<String, Error> {
    let mut values = [0.0; ENTITIES.len()];
    db.features([feature])?.read(&ENTITIES.map(EntityId::from), &mut values)?;
    Ok(format!("{values:.4?}"))
}

/// Every key of `pairs`, and those of `visits` just after the last write's day.
fn read_keys(db: &Db) -> Result<String, Error> {
    let past = db.as_of(script::start_of(db.cursor(DAY_CURSOR)?.unwrap_or(0) + 1));
    Ok(format!("{:?} {:?}", db.top("pairs.sum.all", 100)?, past.top("visits.age", 100)?))
}

fn read_rows(db: &Db, query: &str) -> Result<String, Error> {
    let mut text = String::new();
    for row in db.sql(query).run()? {
        text += &format!("{:?}", row?.values());
    }
    Ok(text)
}

/// Checks that a recovered database has a future. It takes a write on a new day and a checkpoint,
/// which create partitions, and must then open again with the same answers and pass `verify`.
pub fn check_life_goes_on(db: Db, path: &Path) -> Outcome<()> {
    let day = db.cursor(DAY_CURSOR)?.unwrap_or(0) + 1;
    script::declare(&db, Signal::new("afterwards"))?;
    db.write(Event::new("afterwards", 1).at(script::start_of(day)))?;
    let before = describe(&db)?;
    db.close()?;

    let db = script::builder().open(path).map_err(|error| format!("the second open: {error}"))?;
    let after = describe(&db)?;
    if after != before {
        return Err(format!("the second open has\n{after}in place of\n{before}").into());
    }
    drop(db);
    match Db::builder().verify(path)?.damage.first() {
        Some(damage) => Err(format!("verify: {damage}").into()),
        None => Ok(()),
    }
}
