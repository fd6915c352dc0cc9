//! The command line's fuzz targets. Each panics if it finds a fault.
#![allow(clippy::unwrap_used, reason = "a panic is how it reports a fault")]

use std::io::Write;

use clap::Parser;
use tidal::Timestamp;

use crate::input::{Choices, EventFile, Reading, times};

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    choices: Choices,
    #[command(flatten)]
    reading: Reading,
}

/// Any file is refused, or read as events that the library takes. Every pass sees the same rows.
pub fn file_reader(input: &[u8]) {
    read(input, &[]);
}

fn read(content: &[u8], flags: &[&str]) {
    let Ok(Flags { choices, reading }) = Flags::try_parse_from(["tidal"].iter().chain(flags))
    else {
        return;
    };
    let mut saved = tempfile::NamedTempFile::new().unwrap();
    saved.write_all(content).unwrap();
    let Ok(file) = EventFile::open(saved.path(), &choices, &reading, Timestamp::MAX) else {
        return;
    };
    let mut rows = 0;
    let outcome = file.read(None, |row| {
        rows += 1;
        file.bytes(row);
        file.line(row).iter().for_each(|line| line.event.check().unwrap());
        Ok(true)
    });
    file.describe();
    assert!(outcome.is_err() || rows == file.rows());
}

/// A time that is read prints as one that reads back the same. The first line may be a format for
/// the others, which are then a file's column.
pub fn times(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Ok(time) = times::parse_alone(&text) {
        assert_eq!(times::parse_alone(&time.to_string()).unwrap(), time);
    }
    if let Some((format, column)) = text.split_once('\n') {
        let file = format!("time\titem\n{}\t1", column.replace('\n', "\t1\n"));
        let format = (!format.is_empty()).then_some(["--time-format", format]);
        read(
            file.as_bytes(),
            &Vec::from_iter(format.into_iter().flatten().chain(["--tz", "Europe/Paris"])),
        );
    }
}

#[test]
fn every_kept_input_passes() {
    let inputs = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/inputs");
    for (name, target) in [("times", times as fn(&[u8])), ("file_reader", file_reader)] {
        for path in inputs.join(name).read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            println!("{}", path.display());
            target(&std::fs::read(path).unwrap());
        }
    }
}
