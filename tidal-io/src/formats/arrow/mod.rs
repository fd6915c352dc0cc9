//! Arrow, as a caller's frame or as an IPC stream or file. Its columns have the names and the cells
//! that they would have in Parquet, and how its rows are cut into batches makes no difference.
//!
//! ```text
//! frame.rs    a caller's batches, kept for each pass
//! ipc.rs      batches from bytes, whose stated sizes are checked first
//! schema.rs   the schema's leaves, which are the columns
//! leaf.rs     one leaf of a batch, as cells
//! ahead.rs    spells the cells on a thread of their own
//! rows.rs     puts those together
//! ```

mod ahead;
mod frame;
mod ipc;
mod leaf;
mod rows;
mod schema;
mod stored_frame;

pub(super) use rows::ArrowRows;
pub(crate) use stored_frame::{FrameOrFile, StoredFrame};
