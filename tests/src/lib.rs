//! The workloads that tests share with the programs that they run, and the code samples of the docs.

pub mod script;
pub mod showcase;
pub mod writers;

/// The result of a test's own code, whose errors are only ever printed.
pub type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../docs/tutorial.md")]
struct Tutorial;

#[cfg(doctest)]
#[doc = include_str!("../../docs/embedding.md")]
struct Embedding;

#[cfg(doctest)]
#[doc = include_str!("../../docs/aggregates.md")]
struct Aggregates;

#[cfg(doctest)]
#[doc = include_str!("../../docs/training.md")]
struct Training;

#[cfg(doctest)]
#[doc = include_str!("../../docs/http.md")]
struct Http;

#[cfg(doctest)]
#[doc = include_str!("../../docs/deployment.md")]
struct Deployment;
