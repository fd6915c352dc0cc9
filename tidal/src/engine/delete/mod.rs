//! `DELETE FROM events`: finding what it removes, and correcting every part of the database as one.
//!
//! The cold tier's [`Deletion`](crate::cold::Deletion) says how series are written again, and why a
//! crash leaves a delete done or not done.

mod derived;

mod selection;

mod steps;

pub(crate) use steps::Deleted;
