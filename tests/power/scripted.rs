//! A script of calls to the library, as a workload. The same script in memory is the oracle.

use std::path::Path;
use std::process::Command;

use tidal::{Db, Error, Schema};
use tidal_tests::Outcome;
use tidal_tests::script::{self, COPY, DATABASE, Script, Step};

use crate::workload::{Workload, check_life_goes_on, describe};

pub struct Scripted {
    script: &'static Script,
    /// The answers after each number of steps, from none to all.
    answers: Vec<String>,
}

impl Scripted {
    pub fn new(name: &str) -> Self {
        let script = Script::named(name).unwrap();
        let db = script::builder().schema(Schema::builder().build().unwrap()).in_memory().unwrap();
        let mut answers = vec![describe(&db).unwrap()];
        for (index, step) in script.steps.iter().enumerate() {
            step.apply(&db, index).unwrap();
            answers.push(describe(&db).unwrap());
        }
        Self { script, answers }
    }

    fn index_of(&self, step: Step) -> Option<usize> {
        self.script.steps.iter().position(|&each| each == step)
    }

    /// Makes or finishes the script's repair, if that is needed. Returns how many steps can have
    /// been done at the most.
    fn finish_repair(&self, root: &Path) -> Outcome<usize> {
        let Some(index) = self.index_of(Step::Repair) else { return Ok(self.steps()) };
        let Some(repair) = Db::builder().plan_repair(root.join(DATABASE))? else {
            return Ok(self.steps());
        };
        if !repair.losses().is_empty() {
            return Err(format!("the repair would lose {:?}", repair.losses()).into());
        }
        repair.apply()?;
        Ok(index)
    }

    /// Checks that the script's backup is whole, or does not open. Returns how many steps can have
    /// been done at the most.
    fn examine_copy(&self, root: &Path) -> Outcome<usize> {
        let Some(index) = self.index_of(Step::Backup) else { return Ok(self.steps()) };
        let copy = match script::builder().open(root.join(COPY)) {
            Err(Error::NotADatabase { .. } | Error::Damaged { .. }) => return Ok(index),
            outcome => outcome?,
        };
        let answers = describe(&copy)?;
        if answers != self.answers[index] {
            return Err(format!("the copy opens, and has\n{answers}").into());
        }
        check_life_goes_on(copy, &root.join(COPY))?;
        Ok(self.steps())
    }
}

impl Workload for Scripted {
    fn name(&self) -> &str {
        self.script.name
    }

    fn steps(&self) -> usize {
        self.script.steps.len()
    }

    fn prepare(&self, root: &Path) -> usize {
        self.script.perform(root, 0..self.script.prelude, |_| {}).unwrap();
        self.script.prelude
    }

    fn command(&self, root: &Path, done: usize, end: usize) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_victim"));
        command.arg(root).args(["script", self.script.name, &done.to_string(), &end.to_string()]);
        command
    }

    fn examine(&self, root: &Path) -> Outcome<Vec<usize>> {
        let most = self.finish_repair(root)?.min(self.examine_copy(root)?);
        let path = root.join(DATABASE);
        let db = script::open_or_create(script::builder, &path)?;
        let answers = describe(&db)?;
        let matching = Vec::from_iter((0..=most).filter(|&done| self.answers[done] == answers));
        if matching.is_empty() {
            return Err(format!("no number of steps up to {most} gives\n{answers}").into());
        }
        check_life_goes_on(db, &path)?;
        Ok(matching)
    }
}
