//! Runs the inputs that the fuzz targets start from, and those with which they have found faults.

use std::fs;
use std::path::Path;

use crate::testing::fuzzing;

fn run_kept_inputs(name: &str, target: fn(&[u8])) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/inputs").join(name);
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        // If the target panics, the last path that was printed is the input.
        println!("{}", path.display());
        target(&fs::read(path).unwrap());
    }
}

#[test]
fn every_kept_input_passes() {
    run_kept_inputs("wal_frames", fuzzing::wal_frames);
    run_kept_inputs("stored_blocks", fuzzing::stored_blocks);
    run_kept_inputs("blocks", fuzzing::blocks);
    run_kept_inputs("feature_names", fuzzing::feature_names);
    run_kept_inputs("sql", fuzzing::sql);
    run_kept_inputs("definitions", fuzzing::definitions);
    run_kept_inputs("database", fuzzing::database);
}

/// Otherwise the fuzzer would start from bytes that every decoder refuses at once.
#[test]
fn the_kept_blocks_are_sound() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/inputs/blocks");
    for name in ["bare", "details", "states"] {
        assert!(crate::cold::read_any_block(&fs::read(folder.join(name)).unwrap()) > 0, "{name}");
    }
}
