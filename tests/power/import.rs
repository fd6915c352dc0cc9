//! `tidal import` of two files, as a workload of one step.
//!
//! An import that a crash has cut short may have left a part of its rows. The same command must
//! then add the rest, and no row twice.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;
use tidal::{Db, Error, Window};
use tidal_tests::Outcome;
use tidal_tests::script::{self, DATABASE, ENTITIES};

use crate::workload::{Workload, check_life_goes_on, describe};

const FILES: [&str; 2] = ["monday.csv", "tuesday.csv"];
const ROWS_FOR_EACH_ENTITY: u64 = 12;

pub struct Import {
    program: PathBuf,
    inputs: TempDir,
    /// The answers after an import with no crash.
    answers: String,
}

impl Import {
    pub fn new() -> Self {
        // Cargo tells a test only of its own package's programs, but puts them all in one folder.
        let program = Path::new(env!("CARGO_BIN_EXE_victim")).with_file_name("tidal");
        assert!(program.exists(), "{program:?} is missing; run `cargo build` first");
        let inputs = TempDir::new().unwrap();
        for (day, name) in (0..).zip(FILES) {
            fs::write(inputs.path().join(name), csv(day)).unwrap();
        }

        let mut import = Self { program, inputs, answers: String::new() };
        let root = TempDir::new().unwrap();
        let db = import.finish(root.path()).unwrap();
        for entity in ENTITIES {
            let count = db.read_windowed_count(entity, "view", Window::AllTime).unwrap();
            assert_eq!(count, FILES.len() as u64 * ROWS_FOR_EACH_ENTITY);
        }
        import.answers = describe(&db).unwrap();
        import
    }

    /// Runs the command, and opens its database.
    fn finish(&self, root: &Path) -> Outcome<Db> {
        let output = self.command(root, 0, 1).output()?;
        if !output.status.success() {
            return Err(format!("import: {}", String::from_utf8_lossy(&output.stderr)).into());
        }
        Ok(script::builder().open(root.join(DATABASE))?)
    }
}

fn csv(day: u64) -> String {
    let mut text = "time,entity,signal,weight\n".to_owned();
    for row in 0..ROWS_FOR_EACH_ENTITY {
        let time = script::start_of(day).saturating_add(std::time::Duration::from_secs(row * 900));
        for entity in ENTITIES {
            text += &format!("{time},{entity},view,{row}\n");
        }
    }
    text
}

impl Workload for Import {
    fn name(&self) -> &str {
        "import"
    }

    fn steps(&self) -> usize {
        1
    }

    fn prepare(&self, _: &Path) -> usize {
        0
    }

    fn command(&self, root: &Path, _: usize, _: usize) -> Command {
        let mut command = Command::new(&self.program);
        command.arg("import").arg(root.join(DATABASE));
        command.args(FILES.map(|name| self.inputs.path().join(name)));
        command
    }

    fn examine(&self, root: &Path) -> Outcome<Vec<usize>> {
        let path = root.join(DATABASE);
        let was_whole = match script::builder().open(&path) {
            Err(Error::NotADatabase { .. }) => false,
            outcome => describe(&outcome?)? == self.answers,
        };
        let db = self.finish(root)?;
        let answers = describe(&db)?;
        if answers != self.answers {
            return Err(format!("importing again gives\n{answers}").into());
        }
        check_life_goes_on(db, &path)?;
        Ok(if was_whole { vec![0, 1] } else { vec![0] })
    }
}
