//! What a join keeps, writes and warns of.
