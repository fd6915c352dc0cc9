//! `store-format FOLDER` stores the showcase and its answers, for a new format version.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

use tidal_tests::showcase;

fn main() -> Result<(), Box<dyn Error>> {
    let folder = PathBuf::from(env::args_os().nth(1).ok_or("give a new folder")?);
    fs::create_dir(&folder)?;
    showcase::create(&folder.join("database"))?;
    let answers = showcase::ask(&showcase::builder().open(folder.join("database"))?);
    let lines =
        answers.into_iter().map(|(question, answer)| Ok(format!("{question} => {}\n", answer?)));
    Ok(fs::write(folder.join("answers.txt"), lines.collect::<Result<String, tidal::Error>>()?)?)
}
