//! The slot that holds one series: two cache lines of atomic words, under a seqlock.
//!
//! ```text
//! line 0          | header | entity | newest | count | sum | score | score | score |
//! line 1   quiet: | 16 minute stamps, one for each event that a window can hold    |
//!          busy:  | form of its blocks | carry of the sum | counter's state        |
//! ```
//!
//! One of the first three scores needs one cache line, and a count needs two. Most series are
//! *quiet*, and list their recent events in the slot itself. One with more than 16 becomes *busy*
//! and gets a [`Counter`](super::counter::Counter), whose bucket costs a read a third line. Only a
//! series with a weight other than 1 has a block of memory for weights.
//!
//! Most keys of a derived signal only ever have an event or two, so its series start in a
//! [`small`] slot, which is the first line alone.
//!
//! The header's sequence number is odd while the series is being changed, and different after.
//! Every word is atomic, so a read that overlaps a change gets nonsense but no undefined behaviour,
//! and is thrown away. Code that reads must not panic on that nonsense, or assert anything of it.
//! Code that writes holds the ledger's lock, and sees every slot whole.

mod arena;
mod blocks;
mod busy;
mod layout;
mod memory;
mod read;
mod small;
mod update;
mod weights;

pub(super) use memory::{Size, SlotMemory};
pub(super) use read::Slots;
pub(crate) use read::{Series, SlotReader};
