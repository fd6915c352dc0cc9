//! The public items of the libraries, against their snapshots in `tests/surface`.

use std::collections::HashMap;
use std::path::Path;

use expect_test::expect_file;

/// Send and Sync are promised too. These other automatic traits follow from private fields.
const UNPROMISED: [&str; 4] = ["Freeze", "Unpin", "UnwindSafe", "!core::marker::"];

#[test]
#[ignore = "needs rustdoc's JSON, which .ci/surface makes"]
fn the_public_items_are_those_of_the_snapshots() {
    let public_paths = public_paths(&items_of("tidal"));
    for name in ["tidal", "tidal_http", "tidal_io", "tidal_nats"] {
        let mut listing = String::new();
        for item in items_of(name) {
            listing += &with_public_paths(&item, &public_paths);
            listing.push('\n');
        }
        expect_file![format!("../surface/{name}.txt")].assert_eq(&listing);
    }
}

fn items_of(library: &str) -> Vec<String> {
    let folder = std::env::var("TIDAL_RUSTDOC_JSON").expect("TIDAL_RUSTDOC_JSON names no folder");
    let json = Path::new(&folder).join(library).with_extension("json");
    let api = public_api::Builder::from_rustdoc_json(json).omit_blanket_impls(true).build();
    let mut items = Vec::from_iter(api.unwrap().items().map(ToString::to_string));
    items.retain(|item| !UNPROMISED.iter().any(|word| item.contains(word)));
    items
}

/// The path by which users reach each type and trait, by its name.
fn public_paths(items: &[String]) -> HashMap<String, String> {
    let mut paths = HashMap::new();
    for item in items {
        for keyword in ["pub struct ", "pub enum ", "pub trait "] {
            if let Some((_, declaration)) = item.split_once(keyword) {
                let path = leading_path(declaration);
                paths.insert(last_segment(path).to_owned(), path.to_owned());
            }
        }
    }
    paths
}

/// rustdoc names another crate's type, and a sealed trait, by the private module that defines it.
/// That is no promise, and would make moving a file look like a break.
fn with_public_paths(item: &str, public_paths: &HashMap<String, String>) -> String {
    let mut rewritten = String::new();
    let mut rest = item;
    while let Some(start) = rest.find("tidal::") {
        rewritten += &rest[..start];
        let path = leading_path(&rest[start..]);
        let name = last_segment(path);
        let is_within_a_type = path[..path.len() - name.len()].contains(char::is_uppercase);
        if path.contains("::sealed::") {
            rewritten += &format!("sealed::{name}");
        } else if let Some(public) = public_paths.get(name).filter(|_| !is_within_a_type) {
            rewritten += public;
        } else {
            rewritten += path;
        }
        rest = &rest[start + path.len()..];
    }
    rewritten + rest
}

fn leading_path(text: &str) -> &str {
    let is_in_path = |letter: char| letter.is_alphanumeric() || letter == '_' || letter == ':';
    let end = text.find(|letter| !is_in_path(letter)).unwrap_or(text.len());
    text[..end].trim_end_matches(':')
}

fn last_segment(path: &str) -> &str {
    path.rsplit("::").next().unwrap()
}
