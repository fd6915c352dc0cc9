//! Imports of rows that may be stored already.
