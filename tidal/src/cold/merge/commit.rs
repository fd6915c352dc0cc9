//! Putting a job's runs in place, and dropping those that they replace.

use std::sync::Arc;

use crate::cold::format::keys::STATE;
use crate::cold::format::meta::Meta;
use crate::cold::format::outputs::WrittenRuns;
use crate::cold::format::runs::{PartitionId, Run};
use crate::cold::tier::{Maintenance, Merger};
use crate::model::Result;
use crate::wal::Segment;

/// What a job has made, and of what.
#[derive(Default)]
pub(super) struct Replacement {
    pub(super) written: WrittenRuns,
    pub(super) replaced: Vec<(PartitionId, Vec<Run>)>,
}

impl Merger<'_> {
    /// Commits a replacement, together with whatever `change` does to the checkpoint's row.
    pub(super) fn commit(
        &mut self,
        maintenance: &Maintenance<'_>,
        Replacement { written, replaced }: Replacement,
        change: impl FnOnce(&mut Meta),
    ) -> Result<()> {
        let cold = self.cold();
        let mut meta = Meta::clone(&cold.meta());
        change(&mut meta);
        for &(id, _) in &written {
            // An earlier attempt at the job may have left a run there.
            self.note_unlisted_runs(id);
        }
        meta.add_runs(written);
        for (id, old) in replaced {
            if let Some(runs) = meta.runs_mut(id) {
                runs.retain(|run| !old.contains(run));
                // A checkpoint may have added newer runs while the job ran.
                runs.sort_by_key(|run| run.as_of);
            }
            self.note_unlisted_runs(id);
        }

        // A tombstone is needed only while some run is older.
        let oldest = meta.oldest_run().map_or(Segment(u64::MAX), |(_, run)| run.as_of);
        let mut erasures = cold.erasures();
        let mut needless = Vec::new();
        if erasures.len() > 0 {
            needless = Arc::make_mut(&mut erasures).remove_through(oldest);
        }
        meta.erasures = erasures.len();

        let mut row = Vec::new();
        meta.encode(&mut row);
        maintenance.engine().ingest(STATE, &mut |sink| {
            for erasure in &needless {
                sink.delete(&erasure.key())?;
            }
            sink.put(&Meta::KEY, &row)
        })?;
        maintenance.publish(meta, erasures);
        Ok(())
    }

    /// Drops the runs that a job has replaced, or that a crash has left. Both guards are held, so
    /// no run is being written. The spare must already have the checkpoint's row.
    pub(crate) fn drop_unlisted_runs(&mut self, maintenance: &Maintenance<'_>) -> Result<()> {
        let meta = self.cold().meta();
        while let Some(id) = self.next_with_unlisted_runs() {
            let name = id.name();
            let mut listed: Vec<u64> = meta.runs(id).iter().map(|run| run.number).collect();
            listed.sort_unstable();
            let mut gap_start = 0;
            for number in listed.into_iter().chain([u64::MAX]) {
                let first = Run::prefix_of(gap_start);
                let end = Run::prefix_of(number);
                if gap_start < number
                    && maintenance.store().scan(&name, &first, &end)?.next().is_some()
                {
                    maintenance.engine().drop_range(&name, &first, &end)?;
                }
                gap_start = number.saturating_add(1);
            }
            self.forget_unlisted_runs(id);
        }
        Ok(())
    }
}
