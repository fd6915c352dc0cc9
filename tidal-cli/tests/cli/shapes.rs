//! Folders, lists, logs and files with no header.
