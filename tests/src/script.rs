//! Scripts: fixed lists of steps, which the victim performs while its file calls are recorded.
//!
//! A script is deterministic. What a database must hold after any number of its steps is therefore
//! known from performing the same steps in memory.
//!
//! To put something new under power cuts, add a [`Step`] for it, use the step in one of the
//! [`SCRIPTS`], and name any new script in `power/main.rs`.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tidal::{
    Batch, Db, DbBuilder, Durability, Error, Event, Keep, ManualClock, Record, Retention, Schema,
    Signal, Tier, Timestamp,
};

use self::Step::*;
use crate::Outcome;

/// The folder of a script's database, within the folder that the script is given.
pub const DATABASE: &str = "database";
/// The folder that [`Step::Backup`] writes, beside the database.
pub const COPY: &str = "copy";
/// The entities that each [`Step::Write`] has an event and a record for.
pub const ENTITIES: [&str; 3] = ["1", "lamp", "sofa"];
/// The cursor that holds the day of the last write.
pub const DAY_CURSOR: &str = "day";

/// One call to the library. It is atomic, and can be made again if it has changed no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// Adds a signal to the schema.
    AddSignal(&'static str),
    /// Removes a signal from the schema.
    DropSignal(&'static str),
    /// Gives `view` a half-life of 30 days, which is backfilled.
    AddHalfLife,
    /// Keeps raw events for only this many days.
    KeepRaw(u32),
    /// Creates the materialized view `totals`.
    CreateView,
    /// Commits a batch of events on this day, with records and cursors.
    Write(u64),
    /// Erases an entity.
    Erase(&'static str),
    /// Declares the derived signals `pairs` and `visits`, which are backfilled.
    Derive,
    /// Rebuilds `pairs`.
    Rebuild,
    /// Erases a user, who is in the keys of both.
    EraseUser(&'static str),
    /// Deletes the events that pass a condition.
    Delete(&'static str),
    /// Syncs the log.
    Flush,
    /// Takes a checkpoint.
    Checkpoint,
    /// Compacts the store.
    Compact,
    /// Closes the database. The next step opens it again.
    Close,
    /// Backs the database up to [`COPY`].
    Backup,
    /// Drops the database with its log unstored, and removes its manifest.
    LoseManifest,
    /// Repairs the database, if it is damaged.
    Repair,
}

/// A workload of the library.
#[derive(Debug)]
pub struct Script {
    /// What the victim and the tests know it by.
    pub name: &'static str,
    /// How the database is opened.
    pub durability: Durability,
    /// The length of the log at which a checkpoint starts in the background.
    pub checkpoint_bytes: u64,
    /// How many of the first steps only set the scene, and have no power cuts.
    pub prelude: usize,
    /// The steps, in order.
    pub steps: &'static [Step],
}

const PLAIN: Script = Script {
    name: "",
    durability: Durability::Sync,
    checkpoint_bytes: 1 << 20,
    prelude: 0,
    steps: &[],
};

/// Every script. By default raw events have a partition a day, and expire after seven.
#[rustfmt::skip]
pub const SCRIPTS: &[Script] = &[
    Script { name: "creation", steps: &[AddSignal("view"), Write(0), Close, Write(0)], ..PLAIN },
    Script {
        name: "checkpoints",
        prelude: 4,
        steps: &[
            AddSignal("view"), CreateView, Write(0), Close,
            Write(0), Write(0), Checkpoint, Write(0), Checkpoint, Write(0), Checkpoint,
            Write(0), Checkpoint, Write(0), Checkpoint, Write(0), Close,
        ],
        ..PLAIN
    },
    // The last checkpoints make a merge of fresh runs due, and then a fold.
    Script {
        name: "merges",
        prelude: 19,
        steps: &[
            AddSignal("view"), Write(0), Write(0), Write(0), Write(1), Write(1), Write(1), Write(1),
            Write(1), Checkpoint, Write(1), Checkpoint, Write(1), Checkpoint, Write(0), Checkpoint,
            Write(1), Checkpoint, Close,
            Write(1), Checkpoint, Write(2), Checkpoint, Write(2), Write(2), Checkpoint,
        ],
        ..PLAIN
    },
    Script {
        name: "batched",
        durability: Durability::Batched,
        checkpoint_bytes: 600,
        prelude: 2,
        steps: &[
            AddSignal("view"), Close,
            Write(0), Write(0), Write(1), Flush, Write(1), Write(1), Write(1), Write(2), Flush,
            Write(2), Write(2), Write(2), Write(2), Write(3), Write(3),
        ],
    },
    Script {
        name: "partitions",
        prelude: 3,
        steps: &[
            AddSignal("view"), Write(0), Close,
            Write(1), Write(4), Checkpoint, Write(9), Checkpoint, Close,
            Write(3), Checkpoint, Write(11), Checkpoint, Write(45), Checkpoint,
        ],
        ..PLAIN
    },
    Script {
        name: "erasure",
        prelude: 6,
        steps: &[
            AddSignal("view"), CreateView, Write(0), Checkpoint, Write(1), Close,
            Erase("lamp"), Checkpoint, Write(1), Erase("sofa"), Compact, Write(1),
        ],
        ..PLAIN
    },
    Script {
        name: "schema",
        prelude: 5,
        steps: &[
            AddSignal("view"), AddSignal("click"), Write(0), Write(3), Close,
            CreateView, Write(3), AddHalfLife, Write(4), DropSignal("click"), KeepRaw(2), Write(4),
        ],
        ..PLAIN
    },
    // The compaction sweeps out the visits of the first days.
    Script {
        name: "keys",
        prelude: 5,
        steps: &[
            AddSignal("view"), Write(0), Checkpoint, Write(1), Close,
            Derive, Write(1), Checkpoint, EraseUser("ann"), Write(5), Rebuild, Compact, Write(5),
        ],
        ..PLAIN
    },
    Script {
        name: "deletes",
        prelude: 7,
        steps: &[
            AddSignal("view"), CreateView, Write(0), Derive, Write(1), Checkpoint, Close,
            Write(1), Delete("user = 'ann'"), Write(2), Delete("entity = 'lamp'"), Write(2),
        ],
        ..PLAIN
    },
    Script {
        name: "backup",
        prelude: 4,
        steps: &[AddSignal("view"), CreateView, Write(0), Close, Write(1), Backup, Write(1)],
        ..PLAIN
    },
    Script {
        name: "repair",
        prelude: 6,
        steps: &[
            AddSignal("view"), CreateView, Write(0), Checkpoint, Write(1), LoseManifest,
            Repair, Write(1), Checkpoint,
        ],
        ..PLAIN
    },
];

/// The start of a day of the scripts' calendar.
pub fn start_of(day: u64) -> Timestamp {
    Timestamp::from_nanos((19_000 + day as i64) * 86_400_000_000_000)
}

/// Opens with a clock that stands still, after every event of every script.
pub fn builder() -> DbBuilder {
    Db::builder().clock(ManualClock::new(start_of(60)))
}

/// Opens a database, or creates it with no signals.
pub fn open_or_create(builder: impl Fn() -> DbBuilder, path: &Path) -> Result<Db, Error> {
    match builder().open(path) {
        Err(Error::NotADatabase { .. }) => builder().schema(Schema::builder().build()?).open(path),
        outcome => outcome,
    }
}

/// Adds a signal, or its half-lives, to a database's schema.
pub fn declare(db: &Db, signal: Signal) -> Result<(), Error> {
    let retention = db.schema()?.retention();
    db.extend_schema(&Schema::builder().signal(signal).retention(retention).build()?)
}

impl Script {
    /// The script of this name.
    pub fn named(name: &str) -> Outcome<&'static Self> {
        let found = SCRIPTS.iter().find(|script| script.name == name);
        found.ok_or_else(|| format!("there is no script {name:?}").into())
    }

    /// Performs some of the steps in `folder`. It reports `begun N` before step N, counted from 1,
    /// and `durable N` once the library has promised that the first N steps will survive.
    pub fn perform(&self, folder: &Path, steps: Range<usize>, report: fn(&str)) -> Outcome<()> {
        let mut run = Run { script: self, folder: folder.to_owned(), db: None };
        for index in steps {
            let step = self.steps[index];
            if run.db.is_none() && step != Repair {
                run.open()?;
                // Whatever a recovery shows, it must keep.
                report(&format!("durable {index}"));
            }
            report(&format!("begun {}", index + 1));
            run.perform(step, index)?;
            if self.durability == Durability::Sync || !matches!(step, Write(_)) {
                report(&format!("durable {}", index + 1));
            }
        }
        Ok(())
    }
}

/// A script that is being performed on disk.
struct Run<'a> {
    script: &'a Script,
    folder: PathBuf,
    db: Option<Db>,
}

impl Run<'_> {
    fn open(&mut self) -> Result<(), Error> {
        let configured = || {
            builder()
                .durability(self.script.durability)
                .checkpoint_after(Duration::from_secs(3600), self.script.checkpoint_bytes)
        };
        self.db = Some(open_or_create(configured, &self.folder.join(DATABASE))?);
        Ok(())
    }

    fn db(&self) -> Outcome<&Db> {
        Ok(self.db.as_ref().ok_or("the database is closed")?)
    }

    fn perform(&mut self, step: Step, index: usize) -> Outcome<()> {
        let database = self.folder.join(DATABASE);
        match step {
            Close => {
                self.db()?.close()?;
                self.db = None;
            }
            Backup => {
                // A run that was killed may have left a part of a copy.
                let copy = self.folder.join(COPY);
                if copy.exists() {
                    fs::remove_dir_all(&copy)?;
                }
                self.db()?.backup(copy)?;
            }
            LoseManifest => {
                self.db = None;
                fs::remove_file(database.join("tidal.manifest"))?;
            }
            Repair => {
                self.db = None;
                if let Some(repair) = Db::builder().plan_repair(database)? {
                    repair.apply()?;
                }
            }
            _ => step.apply(self.db()?, index)?,
        }
        Ok(())
    }
}

impl Step {
    /// Makes the call on an open database, as the step at `index` of a script. The steps that are
    /// about files alone change no answer, and do nothing here.
    pub fn apply(self, db: &Db, index: usize) -> Result<(), Error> {
        match self {
            AddSignal(name) => declare(db, Signal::new(name))?,
            DropSignal(name) => db.drop_signal(name)?,
            AddHalfLife => {
                declare(db, Signal::new("view").half_lives([Duration::from_secs(30 * 86_400)]))?;
            }
            KeepRaw(days) => {
                db.set_retention(Retention::default().keep(Tier::Raw, Keep::Days(days)))?;
            }
            CreateView => {
                let query = "SELECT entity, count(*), sum(weight) FROM events GROUP BY entity";
                db.sql(format!("CREATE MATERIALIZED VIEW totals AS {query}")).run()?;
            }
            Write(day) => {
                db.commit(batch(&db.schema()?, day, index))?;
            }
            Erase(entity) => {
                db.erase(entity)?;
            }
            Derive => db.extend_schema(&derived_signals()?)?,
            Rebuild => db.rebuild_signal("pairs")?,
            EraseUser(user) => {
                db.erase_of_kind("user", user)?;
            }
            Delete(condition) => {
                db.sql(format!("DELETE FROM events WHERE {condition}")).run()?;
            }
            Flush => db.flush()?,
            Checkpoint => db.checkpoint()?,
            Compact => db.compact()?,
            Close | Backup | LoseManifest | Repair => {}
        }
        Ok(())
    }
}

fn derived_signals() -> Result<Schema, Error> {
    let pairs = Signal::new("pairs").derived_from(["view"]).by(["user", "entity"]);
    let visits = Signal::new("visits").derived_from(["view"]).by(["user", "weight"]);
    Schema::builder()
        .signal(pairs.weight("user.step"))
        .signal(visits.expire(Duration::from_secs(86_400)))
        .build()
}

/// Every part of the batch carries the step's index, so a part that is lost or doubled shows.
fn batch(schema: &Schema, day: u64, index: usize) -> Batch {
    let time = start_of(day).saturating_add(Duration::from_secs(index as u64 * 1800));
    let mut batch = Batch::new();
    let user = ["ann", "bob"][index % 2];
    batch.put(Record::new(user).kind("user").field("step", index as i64).at(time));
    for entity in ENTITIES {
        for signal in schema.signals().iter().filter(|signal| !signal.is_derived()) {
            let event = Event::new(signal.name(), entity).at(time).weight(index as f64);
            batch.push(event.field("user", user));
        }
        batch.put(Record::new(entity).field("step", index as i64));
    }
    batch.set_cursor("step", index as u64);
    batch.set_cursor(DAY_CURSOR, day);
    batch
}
