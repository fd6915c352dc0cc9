//! Answers: features of one entity or many, now or in the past, the entities that lead, and joins.
//!
//! [`measure`] says what each feature means, once, in terms of a few things that can be asked of a
//! series. Three sources answer those:
//!
//! | Source | Has | For |
//! |---|---|---|
//! | [`warm`] | A slot of the ledger, or a loaded state | Live reads |
//! | [`past`] | One series in the cold tier | The past, long windows, undeclared half-lives |
//! | [`sweep`] | One series' events, replayed in order | Joins |
//!
//! [`batch`] is the tuned ranking read. It has loops of its own for decay scores and windowed
//! counts, and leaves every other feature to `measure`. Each module uses only those before it.

mod measure;

mod feature;

mod when;

mod warm;

mod past;

mod signal;

mod batch;

mod ratio;

mod plan;

mod history;

mod ranking;

mod top;

mod sweep;

mod join;

pub use feature::Feature;
pub use history::{Bucket, Period};
pub use ranking::{Among, Ranked};

pub(crate) use history::{History, TimeBounds};
pub(crate) use join::{JoinRows, SortRoom};
pub(crate) use measure::Measure;
pub(crate) use plan::FeaturePlan;
pub(crate) use ranking::{Scored, keep_best};
pub(crate) use signal::{Admission, SignalReader};
pub(crate) use top::TopQuery;
pub(crate) use when::{When, check_as_of};
