//! The library's modules are layers: each uses only those that `lib.rs` declares before it.

use std::fs;
use std::path::{Path, PathBuf};

fn source_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tidal/src")
}

fn layers() -> Vec<String> {
    let root = fs::read_to_string(source_folder().join("lib.rs")).unwrap();
    let declared = root.lines().filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'));
    declared.map(str::to_owned).collect()
}

/// The files of a module, which is one file or a folder.
fn files_of(module: &Path) -> Vec<PathBuf> {
    if !module.is_dir() {
        return vec![module.with_extension("rs")];
    }
    let entries = fs::read_dir(module).unwrap();
    entries.flat_map(|entry| files_of(&entry.unwrap().path())).collect()
}

#[test]
fn no_module_uses_one_that_is_declared_after_it() {
    let layers = layers();
    assert!(layers.len() > 10, "{layers:?}");
    let mut upward = Vec::new();
    for (position, layer) in layers.iter().enumerate() {
        for file in files_of(&source_folder().join(layer)) {
            let text = fs::read_to_string(&file).unwrap();
            // A comment may point anywhere.
            for line in text.lines().filter(|line| !line.trim_start().starts_with("//")) {
                let names = |later: &String| line.contains(&format!("crate::{later}::"));
                if layers[position + 1..].iter().any(names) {
                    upward.push(format!("{}: {}", file.display(), line.trim()));
                }
            }
        }
    }
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn the_architecture_page_lists_the_layers_in_order_and_names_only_files_that_exist() {
    let page = include_str!("../../docs/architecture.md");
    let (_, table) = page.split_once("| Module | Job |").unwrap();
    let (table, _) = table.split_once("\n\n").unwrap();
    let listed: Vec<&str> = table.split('`').skip(1).step_by(2).collect();
    let mut layers = layers();
    layers.retain(|layer| layer != "tests");
    let listed_layers: Vec<&str> =
        listed.into_iter().filter(|name| layers.iter().any(|layer| layer == name)).collect();
    assert_eq!(listed_layers, layers);

    let workspace = source_folder().join("../..");
    for name in page.split('`').filter(|name| name.ends_with(".rs") && name.contains('/')) {
        let exists = source_folder().join(name).exists() || workspace.join(name).exists();
        assert!(exists, "{name}");
    }
}
