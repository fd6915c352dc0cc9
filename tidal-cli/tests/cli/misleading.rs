//! The notes that come with answers that may mislead.
