//! Deleting events.
