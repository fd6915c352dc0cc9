//! Single values as people write them: numbers, times, truth values, nulls and names.
//!
//! Nothing here knows of rows or files. Where one text can be read two ways, these give both readings,
//! and a later layer settles the matter for the whole column.

pub(crate) mod numbers;
pub(crate) mod spelling;
pub(crate) mod times;
pub(crate) mod words;
