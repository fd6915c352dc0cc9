//! Writing the [instants](crate::cold::format::minutes) of some minutes again, without those of
//! deleted events. One tombstone hides a minute of every signal, so each signal's is written.

use std::collections::{BTreeMap, BTreeSet};

use super::selected::Multiset;
use crate::cold::columns::details::Wanted;
use crate::cold::format::minutes;
use crate::cold::format::outputs::Outputs;
use crate::cold::format::runs::Section;
use crate::cold::read::snapshot::Snapshot;
use crate::model::{Day, EntityId, Result, Timestamp};
use crate::schema::SignalId;

/// The times of each signal's deleted events, in order.
pub(super) type DeletedTimes = BTreeMap<SignalId, Vec<Timestamp>>;

/// The entities that stand for the minutes of the deleted events.
pub(super) fn touched_minutes(deleted: &DeletedTimes) -> BTreeSet<EntityId> {
    let by_minute =
        deleted.values().flat_map(|times| times.chunk_by(|a, b| a.minute() == b.minute()));
    by_minute.map(|times| minutes::entity_of(times[0].minute())).collect()
}

pub(super) fn rewrite(
    snapshot: &Snapshot<'_>,
    deleted: &DeletedTimes,
    outputs: &mut Outputs<'_>,
) -> Result<()> {
    let touched = touched_minutes(deleted);
    let mut kept = Vec::new();
    for &signal in snapshot.log_totals().signals.keys() {
        let section = Section::instants(signal);
        let mut runs = snapshot.raw_and_fresh(section, Day::MIN..=Day::MAX, Wanted::Nothing);
        let of_signal = deleted.get(&signal).map_or(&[][..], Vec::as_slice);
        for &entity in &touched {
            snapshot.cold().check_delete_may_go_on()?;
            runs.advance_to(entity)?;
            let Some(first) = runs.next_time(entity)? else { continue };
            let start = of_signal.partition_point(|time| time.minute() < first.minute());
            let end = of_signal.partition_point(|time| time.minute() <= first.minute());
            let mut to_delete = Multiset::of(of_signal[start..end].iter().copied());
            runs.take_events(entity, Day::MAX, |instants, details| {
                kept.clear();
                kept.extend(instants.iter().filter(|instant| !to_delete.take(&instant.time)));
                outputs.put_raw(section, &kept, details)
            })?;
        }
    }
    Ok(())
}
