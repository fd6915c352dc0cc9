//! `store-format FOLDER` stores the showcase and its answers, for a new format version.

use std::path::{Path, PathBuf};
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
    fs::write(folder.join("answers.txt"), answers)?;
    refuse_empty_folders(&database)
}

/// Git keeps no empty folder, and a database that lacks one of its folders is damaged.
fn refuse_empty_folders(folder: &Path) -> Outcome<()> {
    let entries: Vec<_> = fs::read_dir(folder)?.collect::<Result<_, _>>()?;
    if entries.is_empty() {
        return Err(format!("{} is empty; have the showcase fill it", folder.display()).into());
    }
    for entry in entries {
        if entry.file_type()?.is_dir() {
            refuse_empty_folders(&entry.path())?;
        }
    }
    Ok(())
}
