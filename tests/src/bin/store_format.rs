//! `store-format FOLDER` stores the showcase and its answers, for a new format version.

use std::path::PathBuf;
use std::{env, fs};

use tidal_tests::{Outcome, showcase};

fn main() -> Outcome<()> {
    let folder = PathBuf::from(env::args_os().nth(1).ok_or("give a new folder")?);
    let database = folder.join("database");
    fs::create_dir(&folder)?;
    showcase::create(&database)?;

    let mut answers = String::new();
    for (question, answer) in showcase::ask(&showcase::builder().open(&database)?) {
        answers += &format!("{question} => {}\n", answer?);
    }
    Ok(fs::write(folder.join("answers.txt"), answers)?)
}
