//! The public items of the libraries, against their snapshots in `tests/surface`.

use std::path::Path;

use expect_test::expect_file;

#[test]
#[ignore = "needs rustdoc's JSON, which .ci/surface makes"]
fn the_public_items_are_those_of_the_snapshots() {
    let folder = std::env::var("TIDAL_RUSTDOC_JSON").expect("TIDAL_RUSTDOC_JSON names no folder");
    for name in ["tidal", "tidal_nats"] {
        let json = Path::new(&folder).join(name).with_extension("json");
        let api = public_api::Builder::from_rustdoc_json(json).omit_blanket_impls(true).build();
        // Send and Sync are promised too. The other automatic traits follow from private fields.
        let unpromised = ["Freeze", "Unpin", "UnwindSafe", "!core::marker::"];
        let items = Vec::from_iter(api.unwrap().items().map(|item| format!("{item}\n")));
        let kept = items.iter().filter(|item| !unpromised.iter().any(|word| item.contains(word)));
        expect_file![format!("../surface/{name}.txt")].assert_eq(&String::from_iter(kept.cloned()));
    }
}
