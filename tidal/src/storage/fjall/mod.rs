//! The store on disk: a fjall keyspace, which is an LSM tree, for each partition.
//!
//! ```text
//! store/
//!   version, lock
//!   0.jnl             fjall's journal, which stays empty
//!   keyspaces/
//!     0/              the directory: a keyspace that gives the names of the others
//!     7/              a partition
//!       current       the number and the checksum of a list of tables
//!       v12           that list
//!       tables/40     sorted rows, which never change
//! ```
//!
//! An ingestion or a compaction writes and syncs its tables and a new list, renames a new `current`
//! over the old one, and syncs the keyspace's folder. That rename is the commit.
//!
//! Much of this module makes up for what fjall leaves to its user. It relies on fjall's file formats
//! and on hidden items of fjall and lsm-tree, so the versions of both are pinned exactly.
//!
//! | fjall | Made up for in |
//! |---|---|
//! | Opens a damaged folder without an error, and deletes data as it does so | `check` |
//! | Syncs nothing on open, so it shows commits that a power cut would take back | `folders` |
//! | Makes `current` readable by its owner alone | `folders` |
//! | Can let an old name of a keyspace win over a new one | `directory` |
//! | Keeps replaced and abandoned files until it is next opened | `directory`, `keyspace` |
//! | Does not say whether a commit that failed has taken effect | `commit` |
//! | Rewrites a large level for the sake of a few small tables, on a thread of its own | `levels` |
//! | Reads ahead in every scan | `tables` |

mod check;
mod commit;
mod directory;
mod engine;
mod error;
mod folders;
mod keyspace;
mod layout;
mod levels;
mod salvage;
mod snapshot;
mod tables;

pub(crate) use check::{Depth, FileCheck};
pub(crate) use engine::FjallEngine;

#[cfg(test)]
mod tests;
