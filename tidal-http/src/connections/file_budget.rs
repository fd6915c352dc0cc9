//! Sharing the process's limit on open files between the database and its clients.
//!
//! ```text
//! ├─ the database ─┼─ query 1 ─┼ … ┼─ query n ─┼─ connections ─┼─ refusals ─┤
//! 0                                                                      limit
//! ```
//!
//! The database comes first, because a checkpoint that cannot open a file holds up every write.
//! Sockets get what the queries leave, and queries are cut down so that this is a quarter of the
//! limit. A limit that is too low even for one query still gets a server, with a few sockets.

/// The store caches up to 96 files. The rest is for the log, the locks, what a checkpoint and a
/// compaction write, the standard streams and the runtime.
const DATABASE_FILES: usize = 160;
/// A backup opens a second store. A query's two sorts each keep up to 24 runs at each of two levels.
const QUERY_FILES: usize = 112;
const MIN_SOCKETS: usize = 32;
const MAX_REFUSALS: usize = 64;

/// How many of each thing that holds files may exist at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileBudget {
    /// SQL statements, backups and schema changes.
    pub(crate) queries: usize,
    pub(crate) connections: usize,
    /// Connections past the limit that are being told so. Any more are just closed.
    pub(crate) refusals: usize,
}

impl FileBudget {
    /// As many of the wanted queries and connections as `limit` files allow.
    pub(crate) fn fit(limit: usize, wanted_queries: usize, wanted_connections: usize) -> Self {
        let shared = limit.saturating_sub(DATABASE_FILES);
        let kept_for_sockets = usize::min(limit / 4, wanted_connections + MAX_REFUSALS);
        let room_for_queries = shared.saturating_sub(kept_for_sockets) / QUERY_FILES;
        let queries = wanted_queries.min(room_for_queries).max(1);
        let sockets = shared.saturating_sub(queries * QUERY_FILES).max(MIN_SOCKETS);
        let refusals = usize::min(sockets / 8, MAX_REFUSALS);
        Self { queries, connections: wanted_connections.min(sockets - refusals), refusals }
    }
}

/// The process's soft limit on open files.
pub(crate) fn open_file_limit() -> usize {
    #[cfg(unix)]
    if let Some(limit) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        return usize::try_from(limit).unwrap_or(usize::MAX);
    }
    usize::MAX
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_limits_give_the_shares_in_the_manual() {
        let share = |limit| {
            let budget = FileBudget::fit(limit, 4, 1316);
            [budget.queries, budget.connections]
        };
        assert_eq!(share(256), [1, 28]);
        assert_eq!(share(512), [2, 112]);
        assert_eq!(share(1024), [4, 364]);
        assert_eq!(share(2048), [4, 1316]);
        assert_eq!(share(usize::MAX), [4, 1316]);
    }

    #[test]
    fn the_shares_never_pass_a_limit_that_has_room_for_one_query() {
        for limit in DATABASE_FILES + QUERY_FILES + MIN_SOCKETS..40_000 {
            for wanted_queries in [1, 4, 256] {
                let budget = FileBudget::fit(limit, wanted_queries, 10_000);
                let sockets = budget.connections + budget.refusals;
                assert!(DATABASE_FILES + budget.queries * QUERY_FILES + sockets <= limit);
            }
        }
    }
}
