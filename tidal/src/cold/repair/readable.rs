//! Counting what a run's rows hold, and copying those of a damaged run that can be read.
//!
//! Blocks stand alone, so any of a run's blocks are a run too.

use crate::cold::format::block::Block;
use crate::cold::format::damaged_scan::DamagedScan;
use crate::cold::format::runs::{PartitionId, Run, Section};
use crate::cold::format::store::StoreReader;
use crate::model::Result;
use crate::model::codec::Decoded;
use crate::storage::StorageEngine;

/// The same run with no blocks, for [`count_row`] to count them in.
pub(super) fn uncounted(run: &Run) -> Run {
    Run { number: run.number, as_of: run.as_of, ..Run::default() }
}

pub(super) fn count_row(run: &mut Run, id: PartitionId, key: &[u8], value: &[u8]) -> Decoded<()> {
    let section = Section::of_key(key)?;
    if section == Section::FILTER {
        return Ok(());
    }
    run.blocks += 1;
    run.bytes += value.len() as u64;
    if id.holds_events() && section.holds_series() {
        run.events += Block::parse(value.into())?.event_count()? as u64;
    }
    Ok(())
}

/// Copies what can be read of a run from `old` to `new`, and returns that as a run.
pub(super) fn copy(
    old: &dyn StorageEngine,
    new: &dyn StorageEngine,
    id: PartitionId,
    run: &Run,
) -> Result<Run> {
    let name = id.name();
    let mut copied = uncounted(run);
    new.ingest(&name, &mut |sink| {
        DamagedScan::new(old, &name, run.prefix()).read(|key, value| {
            StoreReader::live(old).decoded_in(id, count_row(&mut copied, id, key, value))?;
            sink.put(key, value)
        })?;
        Ok(())
    })?;
    Ok(copied)
}
