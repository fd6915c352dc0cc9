//! Compaction of a keyspace whose rows are replaced: a stack of sorted levels, by size.
//!
//! fjall's leveled compaction merges a few new tables with all that they overlap. Every checkpoint
//! writes keys from one end of the state to the other, so each would soon rewrite hundreds of
//! megabytes. Here a level joins the one below only when it has grown to a good part of that one's
//! size, and until then new tables gather in a level of their own.
//!
//! ```text
//! level 0   new tables ─┐
//! level 4   ▪           ◀┘  each level is under a quarter of the next
//! level 5   ▪▪▪▪▪
//! level 6   ▪▪▪▪▪▪▪▪▪▪▪▪▪▪▪▪▪▪▪▪▪▪▪▪
//! ```

use fjall::{AbstractTree, Keyspace};

/// New tables are merged once a read may have to look in this many.
const MAX_NEW_TABLES: usize = 6;
/// Or once they are this large. Otherwise a few small checkpoints would pay for a bulk load's merge.
const MAX_NEW_BYTES: u64 = 8 << 20;
/// With this many, an ingestion waits for their merge. fjall stores their number in one byte.
const OVERDUE_NEW_TABLES: usize = 32;
/// A level joins the next once it is this many times smaller, or less.
const SIZE_RATIO: u64 = 4;

/// Merges all of one level into all of a lower one. The levels between them are empty.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct LevelMerge {
    pub(super) from: u8,
    pub(super) into: u8,
}

pub(super) fn merge_due(keyspace: &Keyspace) -> Option<LevelMerge> {
    let version = keyspace.tree.current_version();
    let sizes: Vec<u64> = version.iter_levels().map(|level| level.size()).collect();
    choose(&sizes, version.l0().run_count())
}

pub(super) fn is_overdue(keyspace: &Keyspace) -> bool {
    keyspace.tree.current_version().l0().run_count() >= OVERDUE_NEW_TABLES
}

fn choose(sizes: &[u64], new_tables: usize) -> Option<LevelMerge> {
    let merge = |from: usize, into: usize| Some(LevelMerge { from: from as u8, into: into as u8 });
    let has_caught_up = |upper: usize, lower: usize| sizes[upper] * SIZE_RATIO >= sizes[lower];
    let used: Vec<usize> = (1..sizes.len()).filter(|&level| sizes[level] > 0).collect();
    for pair in used.windows(2) {
        if has_caught_up(pair[0], pair[1]) {
            return merge(pair[0], pair[1]);
        }
    }
    if new_tables < MAX_NEW_TABLES && sizes[0] < MAX_NEW_BYTES {
        return None;
    }
    match used.first() {
        None => merge(0, sizes.len() - 1),
        Some(&top) if top == 1 || has_caught_up(0, top) => merge(0, top),
        Some(&top) => merge(0, top - 1),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_new_tables_are_merged_without_waiting_for_more() {
        let with_new = |bytes| choose(&[bytes, 0, 0, 0, 0, 0, 400_000_000], 2);
        assert_eq!(with_new(1_000_000), None);
        assert_eq!(with_new(20_000_000), Some(LevelMerge { from: 0, into: 5 }));
    }

    #[test]
    fn a_trickle_of_small_tables_does_not_rewrite_a_large_level() {
        const TABLE: u64 = 4_000;
        const CHECKPOINTS: u64 = 10_000;
        let mut sizes = [0, 0, 0, 0, 0, 0, 400_000_000];
        let mut new_tables = 0;
        let mut rewritten = 0;
        for _ in 0..CHECKPOINTS {
            sizes[0] += TABLE;
            new_tables += 1;
            while let Some(LevelMerge { from, into }) = choose(&sizes, new_tables) {
                let (from, into) = (usize::from(from), usize::from(into));
                assert!(sizes[from + 1..into].iter().all(|&size| size == 0));
                sizes[into] += std::mem::take(&mut sizes[from]);
                rewritten += sizes[into];
                if from == 0 {
                    new_tables = 0;
                }
            }
        }
        assert_eq!(sizes[6], 400_000_000);
        assert!(rewritten < 20 * TABLE * CHECKPOINTS, "{rewritten}");
    }
}
