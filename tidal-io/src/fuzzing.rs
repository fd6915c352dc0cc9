//! The fuzz targets of the file reader. Each panics if it finds a fault.
#![allow(clippy::unwrap_used, reason = "a panic is how it reports a fault")]

use std::io::Cursor;

use tidal::Timestamp;

use crate::formats::Flow;
use crate::mapping::EventFile;
use crate::options::ImportOptions;
use crate::scalars::times::parse_time;
use crate::source::Input;

/// Any file is refused, or read as events that the library takes. Every pass sees the same rows.
///
/// A first line that starts with `!` gives options, with tabs between them: the entity, the time, the
/// weight, the columns and the delimiter.
pub fn file_reader(input: &[u8]) {
    let mut options = ImportOptions::default();
    let mut file = input;
    if let Some(rest) = input.strip_prefix(b"!")
        && let Some(end) = memchr::memchr(b'\n', rest)
    {
        file = &rest[end + 1..];
        let line = String::from_utf8_lossy(&rest[..end]);
        let mut given = line.split('\t').map(|text| (!text.is_empty()).then(|| text.to_owned()));
        let mut next = || given.next().flatten();
        options.key.entity = Vec::from_iter(next());
        options.key.time = next();
        options.weight = next();
        options.read.columns =
            next().iter().flat_map(|names| names.split(',')).map(str::to_owned).collect();
        options.read.delimiter = next();
    }
    read_as_events(file, options);
}

/// A time that is read prints as one that reads back the same. The first line may be a format for
/// the others, which are then a file's column.
pub fn times(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Ok(time) = parse_time(&text) {
        assert_eq!(parse_time(&time.to_string()).unwrap(), time);
    }
    let Some((format, column)) = text.split_once('\n') else { return };
    let mut options = ImportOptions::default();
    options.key.time_zone = "Europe/Paris".parse().ok();
    if !format.is_empty() {
        let Ok(format) = format.parse() else { return };
        options.key.time_format = Some(format);
    }
    let file = format!("time\titem\n{}\t1", column.replace('\n', "\t1\n"));
    read_as_events(file.as_bytes(), options);
}

fn read_as_events(content: &[u8], mut options: ImportOptions) {
    options.latest = Some(Timestamp::MAX);
    let input = Input::reader("input", Cursor::new(content.to_vec()));
    let Ok(Some(file)) = EventFile::open_all([input], &options, &()).map(|mut all| all.pop())
    else {
        return;
    };
    let mut rows = 0;
    let mut shares = Vec::new();
    let outcome = file.read(None, |row| {
        rows += 1;
        file.saved_bytes(row);
        // The rows of a list's elements each have some of the row's bytes, and together have them all.
        if row.element.is_some() {
            assert!(!row.bytes.is_empty());
            shares.extend_from_slice(row.bytes);
            if !row.goes_on() {
                assert_eq!(std::mem::take(&mut shares), row.whole().bytes);
            }
        }
        if let Ok(mapped) = file.event(row) {
            mapped.event.check().unwrap();
        }
        Ok(Flow::Continue)
    });
    file.describe();
    assert!(outcome.is_err() || rows == file.rows());
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    fn run_on_kept_inputs(name: &str, target: fn(&[u8])) {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/inputs").join(name);
        for entry in folder.read_dir().unwrap() {
            let path = entry.unwrap().path();
            println!("{}", path.display());
            target(&std::fs::read(path).unwrap());
        }
    }

    #[test]
    fn every_kept_input_passes() {
        run_on_kept_inputs("times", super::times);
        run_on_kept_inputs("file_reader", super::file_reader);
    }
}
