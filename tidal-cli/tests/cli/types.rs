//! The types of columns, within a file and across files.
