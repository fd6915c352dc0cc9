//! Mergeable aggregates.
//!
//! An [`Operator`] says what is kept about a group's values, an [`OperatorState`] is what it keeps
//! for one group, and a [`Statistic`] is an answer that is read off that state. `sum(x)` and
//! `avg(x)` are two statistics of one operator, so they share a state.
//!
//! Any two states of an operator can be merged. So scans on several threads, spilled runs, the
//! building of a view and its upkeep all use these states and no others, and agree. Which state an
//! operator uses depends on its [`Form`], which says what will be asked of it:
//!
//! | Operator             | `Scan`           | `Growing` | `Changing`            |
//! |----------------------|------------------|-----------|-----------------------|
//! | Count                | a count          | the same  | the same              |
//! | Sum                  | an exact sum     | the same  | the same              |
//! | Extremes             | two values       | the same  | a bag                 |
//! | Spread               | Welford's method | the same  | exact moments         |
//! | Distinct             | a hash set       | the same  | a bag                 |
//! | Quantiles            | a list           | a bag     | a bag                 |
//! | HyperLogLog, TDigest | a sketch         | the same  | a bag, and its sketch |
//!
//! # Adding an operator
//!
//! 1. Write its state in a file of its own, with `add`, `merge`, `encode` and `decode`. `spread.rs`
//!    is a short example.
//! 2. In `operator.rs`, add it at the end of [`Operator`] and of `Operator::ALL`, and give its SQL
//!    names in [`AGGREGATE_FUNCTIONS`]. Add a [`Statistic`] if none there fits.
//! 3. In `state.rs`, add the state to [`OperatorState`]. The compiler then lists the matches that
//!    need an arm.
//!
//! SQL, spilling and views then work, and the query engine needs no change. A function in
//! `query/expr.rs` gives it a name in the builder. Views store the state, so `docs/format.md` must
//! describe its bytes.

// Each of these uses only those before it.
mod operator;

mod scratch;

mod exact;

mod sum;

mod spread;

mod extremes;

mod bag;

mod distinct;

mod quantiles;

mod sketch;

mod state;

pub(crate) use bag::{CountedValue, MergedValues, SortedValues};
pub(crate) use operator::{AGGREGATE_FUNCTIONS, AggregateFunction, Form, Operator, Statistic};
pub(crate) use scratch::Scratch;
pub(crate) use state::{OperatorState, Remainder};
