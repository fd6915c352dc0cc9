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
//! counts, and leaves every other feature to `measure`. A [`plan`] finds each candidate's keys, and
//! [`addends`] takes several together. Each module uses only those before it.

mod measure;

mod feature;

mod when;

mod warm;

mod past;

mod signal;

mod batch;

mod addends;

mod ratio;

mod field;

mod group;

mod plan;

mod history;

mod ranking;

mod search;

mod top_keys;

mod top;

mod sweep;

mod joined;

mod join;

pub use feature::Feature;
pub use history::{Bucket, Period};
pub use ranking::{Among, Ranked, TopList};

pub(crate) use field::Vocabulary;
pub(crate) use group::{is_about_candidate, series_of};
pub(crate) use history::{History, TimeBounds};
pub(crate) use join::{JoinRows, SortRoom};
pub(crate) use joined::JoinedRows;
pub(crate) use measure::Measure;
pub(crate) use plan::{Binding, FeaturePlan, Purpose};
pub(crate) use ranking::{Scored, keep_best};
pub(crate) use ratio::Fraction;
pub(crate) use signal::{Admission, Reading, SignalReader};
pub(crate) use top::TopQuery;
pub(crate) use when::{When, check_as_of};
