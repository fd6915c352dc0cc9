//! Files in and out of a [Tidal](tidal) database: CSV, JSON, Parquet and Arrow, as people really have them.
//!
//! | To | Use |
//! |---|---|
//! | Make the same calls on a folder and on a server, with results as Arrow | [`Database`] |
//! | Add a file's rows as events | [`Import`] |
//! | Put a file's rows as records | [`Put`] |
//! | Add features to a file's rows, as they stood then | [`JoinInput`], [`JoinedRows::write_to_file`] |
//! | Write out the raw events | [`export()`], [`export_to_file`] |
//! | Write any rows as CSV or JSON | [`RowWriter`] |
//! | Read a time, a JSON object or a schema by the same rules | [`parse_time`], [`json_fields`], [`SchemaFile`] |
//! | Find the events that name an erased entity | [`mentions_of`] |
//! | Learn what a rebuild of a derived signal would lose | [`lost_by_rebuild`] |
//! | Take the time, the span or the context of a read from a user | [`ReadTime`], [`History`], [`parse_context`] |
//!
//! ```
//! use tidal::{Db, Schema};
//! use tidal_io::{Import, ImportOptions, Input};
//!
//! let db = Db::builder().schema(Schema::builder().build()?).in_memory()?;
//! let csv = "time,item,event_type\n2024-01-15 14:30,lamp,view\n2024-01-15 14:31,lamp,cart\n";
//! let input = Input::reader("events.csv", csv.as_bytes());
//!
//! let report = Import::open([input], &ImportOptions::default(), &())?.write(&db)?;
//! assert_eq!(report.events, 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The crate prints nothing. An [`Observer`] hears of progress and of what had to be guessed, and can
//! stop a call. Where a file can be read two ways, the [`Error`] names the [`Setting`] that settles it.
//! The manual's page on files has the rules by which they are read.

// The layers, each of which uses only those above it:
//
//   report      errors, messages and the observer
//   source      bytes: files and pipes, gzip and zstd, encodings
//   scalars     one value: numbers, times and nulls
//   options     what a caller can say
//   formats     rows of cells, from CSV, JSON, Parquet or Arrow
//   survey      the first pass, which gives each column a type
//   mapping     the roles of columns, and rows as events or records
//   output      rows as CSV, JSON or Parquet
//   arrow       rows as Arrow batches
//   load, join, export, reads, history, mentions, context, rebuild, schema_file, notes: the calls
//   database    all the calls as one trait, and `serde_forms` for their options
mod arrow;
mod context;
mod database;
mod export;
mod formats;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod history;
mod join;
mod load;
mod mapping;
mod mentions;
pub mod notes;
mod options;
mod output;
mod reads;
mod rebuild;
mod report;
mod scalars;
mod schema_file;
mod serde_forms;
mod source;
mod survey;

pub use arrow::Table;
pub use context::parse_context;
pub use database::{
    Database, EraseOptions, EraseReport, EventsOptions, Parameter, PreparedFeatures, SchemaChange,
    SchemaText, SqlOptions, TopOptions, is_blank, open_or_create,
};
pub use export::{ExportReport, export, export_to_file};
pub use formats::{json_fields, json_value};
pub use history::{History, HistoryOptions};
pub use join::{CellStyle, JoinInput, JoinReport, JoinedRows};
pub use load::{
    CheckedImport, Cluster, Import, ImportReport, Producer, Put, PutReport, SignalRows,
};
pub use mentions::mentions_of;
pub use options::{ImportOptions, JoinOptions, KeyOptions, PutOptions, ReadOptions};
pub use output::{Cell, ExportFormat, RowFormat, RowWriter, distinct_names};
pub use reads::{ReadTime, entity_list};
pub use rebuild::lost_by_rebuild;
pub use report::{
    ColumnType, DecimalMark, Description, Done, Error, ErrorKind, Message, Observer,
    ParseSettingError, Place, Result, Setting, Step, Task, TaskUnit, TimeFormat,
};
pub use scalars::times::{TimeZone, parse_time};
pub use schema_file::{SchemaFile, stored_or_new};
#[doc(hidden)]
pub use source::transfer;
pub use source::{Encoding, Input};

#[cfg(doctest)]
#[doc = include_str!("../../docs/files.md")]
struct ManualPage;
