//! The harness for derived signals, versions of records and expiry.
//!
//! | Module | Job |
//! |---|---|
//! | `rules` | The signals, each as SQL for the database and as plain code for the model |
//! | `records` | Every version of every record, in a list |
//! | `model` | Turns each event into those of its keys, and hands them to the [plain model](super::model) |
//! | `inputs` | Random events, records and contexts, and how the database is given them |
//! | `trial`, `reads`, `tops` | Random steps on both sides, and the comparison of their answers |
//! | `workload` | Fixed steps, for the tests that inject faults |

pub(crate) mod inputs;
mod model;
mod reads;
mod records;
pub(crate) mod rules;
mod tops;
pub(crate) mod trial;
pub(crate) mod workload;
