//! The inputs that the fuzz targets start from, and those with which they have found faults.

use std::fs;
use std::path::Path;

use crate::testing::fuzzing;

#[test]
fn every_kept_input_passes() {
    let targets = [
        ("wal_frames", fuzzing::wal_frames as fn(&[u8])),
        ("stored_blocks", fuzzing::stored_blocks),
        ("feature_names", fuzzing::feature_names),
        ("sql", fuzzing::sql),
        ("database", fuzzing::database),
    ];
    for (name, target) in targets {
        for entry in
            fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/inputs").join(name))
                .unwrap()
        {
            let path = entry.unwrap().path();
            println!("{}", path.display());
            target(&fs::read(path).unwrap());
        }
    }
}
