//! Reading stored runs together with the memtables.
//!
//! [`visibility`] alone decides what counts, and [`runs`] gives only what it lets through. The rest
//! are ways to go over a [`snapshot`], and know nothing of erasures or cutoffs.
//!
//! | Module | Reads | For |
//! |---|---|---|
//! | [`series`] | One series, in any tier | A cache miss, the past, a history, a backfill |
//! | [`signals`] | Each series' state, in order of entity | Opening, a preload |
//! | [`event_cursor`] | Many series' events, in order of entity | A join |
//! | [`scan`] | A whole table, in chunks for several threads | SQL, an export |
//! | [`timeline`] | A signal's counts over all its entities | Ratios |
//! | [`key_rows`] | A derived signal's keys | A top list within a context, an erasure |
//! | [`versions`] | One record, as it was at some time | Keys, and fields as features |

pub(super) mod changes;
pub(super) mod event_cursor;
mod in_use;
pub(super) mod key_rows;
mod lookups;
mod records;
pub(super) mod retention;
mod rollups;
mod run_cursor;
pub(super) mod runs;
pub(super) mod scan;
pub(super) mod selection;
pub(super) mod series;
pub(super) mod signals;
pub(super) mod snapshot;
pub(super) mod timeline;
pub(super) mod versions;
pub(super) mod visibility;
