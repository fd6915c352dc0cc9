//! Real commands on real fjall, under simulated power cuts.
//!
//! ```text
//! command ── strace ──> calls ── replay ──> model of a disk ── cut ──> image ──> examine
//!            (trace)             (replay)   (disk)             (trial)           (workload)
//! ```
//!
//! The model knows which changes have been synced. At a cut it gives an image of what a power cut
//! could leave. The image is written out as a real folder, where the database must open, hold every
//! acknowledged write exactly once, take more writes, open again and pass `verify`.
//!
//! A workload of the library is a script in `tidal_tests::script`, named below. Any other command
//! needs a [`workload::Workload`], as [`import::Import`] is.
//!
//! `TIDAL_IMAGES` sets the size of the search and `TIDAL_SEED` its choices. Images are written to
//! `TMPDIR`, which is best a tmpfs.
#![cfg(test)]
#![cfg(target_os = "linux")]

mod disk;
mod image;
mod import;
mod replay;
mod scripted;
mod trace;
mod trial;
mod upgrade;
mod workload;

macro_rules! scripts {
    ($($name:ident),*) => {
        $(
            #[test]
            #[ignore = "needs strace"]
            fn $name() {
                trial::run(&scripted::Scripted::new(stringify!($name)));
            }
        )*

        #[test]
        fn every_script_has_a_test() {
            let names = tidal_tests::script::SCRIPTS.iter().map(|script| script.name);
            assert_eq!(Vec::from_iter(names), [$(stringify!($name)),*]);
        }
    };
}

scripts!(
    creation,
    checkpoints,
    merges,
    batched,
    partitions,
    erasure,
    schema,
    keys,
    deletes,
    backup,
    repair
);

#[test]
#[ignore = "needs strace, and the `tidal` command to have been built"]
fn import() {
    trial::run(&import::Import::new(import::Way::Plain));
}

#[test]
#[ignore = "needs strace, and the `tidal` command to have been built"]
fn import_only_new() {
    trial::run(&import::Import::new(import::Way::OnlyNew));
}

#[test]
#[ignore = "needs strace, and the `tidal` command to have been built"]
fn import_replace() {
    trial::run(&import::Import::new(import::Way::Replace));
}

#[test]
#[ignore = "needs strace"]
fn upgrade() {
    trial::run(&upgrade::Upgrade::new());
}
