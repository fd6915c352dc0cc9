//! `tidal import` of two files, as a workload of one step.
//!
//! An import that a crash has cut short may have left a part of its rows. The same command must
//! then add the rest, and no row twice. With a flag, the database has had an earlier import.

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

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Plain,
    /// Every other row of the files is stored already.
    OnlyNew,
    /// The files have been imported with the wrong weights.
    Replace,
}

pub struct Import {
    way: Way,
    /// The answers before the command.
    old_answers: String,
    program: PathBuf,
    inputs: TempDir,
    /// The answers after an import with no crash.
    answers: String,
}

impl Import {
    pub fn new(way: Way) -> Self {
        // Cargo tells a test only of its own package's programs, but puts them all in one folder.
        let program = Path::new(env!("CARGO_BIN_EXE_victim")).with_file_name("tidal");
        assert!(program.exists(), "{program:?} is missing; run `cargo build` first");
        let inputs = TempDir::new().unwrap();
        for (day, name) in (0..).zip(FILES) {
            fs::write(inputs.path().join(name), csv(day)).unwrap();
            let half = String::from_iter(csv(day).split_inclusive('\n').step_by(2));
            fs::write(inputs.path().join(format!("half-{name}")), half).unwrap();
        }

        let mut import =
            Self { way, old_answers: String::new(), program, inputs, answers: String::new() };
        let root = TempDir::new().unwrap();
        if way != Way::Plain {
            import.prepare(root.path());
            let db = script::builder().open(root.path().join(DATABASE)).unwrap();
            import.old_answers = describe(&db).unwrap();
        }
        let db = import.finish(root.path()).unwrap();
        for entity in ENTITIES {
            let count = db.read_windowed_count(entity, "view", Window::AllTime).unwrap();
            assert_eq!(count, FILES.len() as u64 * ROWS_FOR_EACH_ENTITY);
        }
        import.answers = describe(&db).unwrap();
        import
    }

    /// An import of the files whose names start with `prefix`.
    fn import(&self, root: &Path, prefix: &str, flags: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        command.arg("import").arg(root.join(DATABASE)).args(flags);
        command.args(FILES.map(|name| self.inputs.path().join(format!("{prefix}{name}"))));
        command
    }

    /// Without its flag, an import finishes a replacement, or finds that none had begun, or is refused.
    fn check_plain_import(&self, root: &Path) -> Outcome<()> {
        let output = self.import(root, "", &[]).output()?;
        let said = String::from_utf8_lossy(&output.stderr);
        let answers = describe(&script::builder().open(root.join(DATABASE))?)?;
        let is_sound = if output.status.success() {
            answers == self.answers || answers == self.old_answers
        } else {
            said.contains("give --replace again")
        };
        if is_sound {
            Ok(())
        } else {
            Err(format!("a plain import says\n{said}and gives\n{answers}").into())
        }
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
    let mut text = "time,entity,signal,weight,wrong\n".to_owned();
    for row in 0..ROWS_FOR_EACH_ENTITY {
        let time = script::start_of(day).saturating_add(std::time::Duration::from_secs(row * 900));
        for entity in ENTITIES {
            text += &format!("{time},{entity},view,{row},100\n");
        }
    }
    text
}

impl Workload for Import {
    fn name(&self) -> &str {
        match self.way {
            Way::Plain => "import",
            Way::OnlyNew => "import_only_new",
            Way::Replace => "import_replace",
        }
    }

    fn steps(&self) -> usize {
        1
    }

    fn prepare(&self, root: &Path) -> usize {
        let mut earlier = match self.way {
            Way::Plain => return 0,
            Way::OnlyNew => self.import(root, "half-", &[]),
            Way::Replace => self.import(root, "", &["--weight", "wrong"]),
        };
        let output = earlier.output().unwrap();
        assert!(output.status.success(), "{output:?}");
        0
    }

    fn command(&self, root: &Path, _: usize, _: usize) -> Command {
        match self.way {
            Way::Plain => self.import(root, "", &[]),
            Way::OnlyNew => self.import(root, "", &["--only-new"]),
            Way::Replace => self.import(root, "", &["--replace"]),
        }
    }

    fn examine(&self, root: &Path) -> Outcome<Vec<usize>> {
        let path = root.join(DATABASE);
        let was_whole = match script::builder().open(&path) {
            Err(Error::NotADatabase { .. }) => false,
            outcome => describe(&outcome?)? == self.answers,
        };
        if self.way == Way::Replace {
            self.check_plain_import(root)?;
        }
        let db = self.finish(root)?;
        let answers = describe(&db)?;
        if answers != self.answers {
            return Err(format!("importing again gives\n{answers}").into());
        }
        check_life_goes_on(db, &path)?;
        Ok(if was_whole { vec![0, 1] } else { vec![0] })
    }
}
