//! Reading stored rows together with the memtables.
//!
//! [`visibility`] alone decides what counts, and a [`snapshot`] gives only what it lets through.
//! The rest are ways to go over a snapshot, and know nothing of stamps, erasures or cutoffs.
//!
//! | Module | Reads | For |
//! |---|---|---|
//! | [`series`] | One series, in any tier | A cache miss, the past, a history, a backfill |
//! | [`cursor`] | Many series, in order of entity | A join, an audit, a repair |
//! | [`scan`] | A whole table, in chunks for several threads | SQL, an export |
//! | [`timeline`] | A signal's counts over all its entities | Ratios |

pub(super) mod changes;
pub(super) mod cursor;
mod lookups;
mod records;
pub(super) mod retention;
mod rollups;
pub(super) mod scan;
pub(super) mod selection;
pub(super) mod series;
mod signals;
pub(super) mod snapshot;
pub(super) mod timeline;
pub(super) mod visibility;
