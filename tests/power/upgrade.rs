//! Opening a database of format 1, which upgrades it, as a workload of one step.

use std::path::Path;
use std::process::Command;

use tidal::{Db, Event};
use tidal_tests::{Outcome, showcase};

use crate::image::Image;
use crate::workload::Workload;

pub struct Upgrade {
    /// The database as format 1 left it, killed just before a checkpoint would have committed.
    old: Image,
    answers: Vec<String>,
}

impl Upgrade {
    pub fn new() -> Self {
        let formats = Path::new(env!("CARGO_MANIFEST_DIR")).join("formats");
        let root = tempfile::tempdir().unwrap();
        Image::read(&formats.join("1")).write(root.path());
        let db = showcase::builder().open(root.path().join("database")).unwrap();
        Self { old: Image::read(&formats.join("1-interrupted")), answers: answers_of(&db).unwrap() }
    }
}

fn answers_of(db: &Db) -> Outcome<Vec<String>> {
    let mut answers = Vec::new();
    for (question, answer) in showcase::ask(db) {
        answers.push(format!("{question} => {}", answer?));
    }
    Ok(answers)
}

impl Workload for Upgrade {
    fn name(&self) -> &str {
        "upgrade"
    }

    fn steps(&self) -> usize {
        1
    }

    fn prepare(&self, root: &Path) -> usize {
        self.old.write(root);
        0
    }

    fn command(&self, root: &Path, _: usize, _: usize) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_victim"));
        command.arg(root.join("database")).arg("open");
        command
    }

    /// The answers are the same before the step and after it.
    fn examine(&self, root: &Path) -> Outcome<Vec<usize>> {
        let path = root.join("database");
        let db = showcase::builder().open(&path)?;
        let answers = answers_of(&db)?;
        if let Some((wrong, right)) = answers.iter().zip(&self.answers).find(|(a, b)| a != b) {
            return Err(format!("it has\n{wrong}\nin place of\n{right}").into());
        }
        db.write(Event::new("view", 1))?;
        db.close()?;
        if path.join("store.new").exists() {
            return Err("the upgrade has left its folder".into());
        }
        match Db::builder().verify(&path)?.damage.first() {
            Some(damage) => Err(format!("verify: {damage}").into()),
            None => Ok(vec![0, 1]),
        }
    }
}
