//! Giving each day of a memtable a partition in each tier.
//!
//! A fold later writes the events there. Choosing now lets the counts of each tier be exact.

use std::collections::{BTreeMap, BTreeSet};

use crate::cold::format::meta::Meta;
use crate::cold::memtable::set::FlushInput;
use crate::model::{Day, Tier};

/// Returns the number of events that will be stored.
pub(super) fn assign_partitions(meta: &mut Meta, input: FlushInput<'_>) -> u64 {
    let retention = meta.catalog.retention;

    // An erased event still has its time stored, in the raw tier alone.
    let removed = input.signals().flat_map(|(_, of_signal)| of_signal.removed());
    let days_of_removed: BTreeSet<Day> = removed.map(|event| event.time.day()).collect();
    for &day in days_of_removed.range(meta.first_written(Tier::Raw)..) {
        meta.partitions[Tier::Raw].assign(day, 0, retention.of(Tier::Raw), meta.checkpoint);
    }

    let events_by_day = count_by_day(input);
    for tier in Tier::ALL {
        for (&day, &events) in events_by_day.range(meta.first_written(tier)..) {
            meta.partitions[tier].assign(day, events, retention.of(tier), meta.checkpoint);
        }
    }
    events_by_day.values().sum()
}

fn count_by_day(input: FlushInput<'_>) -> BTreeMap<Day, u64> {
    let mut counts = BTreeMap::new();
    for (_, of_signal) in input.signals() {
        let mut days = of_signal.surviving().map(|event| event.time.day()).peekable();
        // Most events follow one of the same day, so runs are counted before the map is touched.
        while let Some(day) = days.next() {
            let mut run = 1;
            while days.next_if_eq(&day).is_some() {
                run += 1;
            }
            *counts.entry(day).or_default() += run;
        }
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cold::format::partitions::Partition;
    use crate::cold::memtable::set::Memtables;
    use crate::model::{Extent, Keep, PackedEvent, Retention};
    use crate::schema::{Catalog, Schema, Signal};

    fn raw_partitions(erases_an_absent_series: bool) -> Vec<Partition> {
        let schema = Schema::builder().signal(Signal::new("a")).signal(Signal::new("b"));
        let schema = schema.retention(Retention::FOREVER.keep(Tier::Raw, Keep::Days(24)));
        let mut catalog = Catalog::default();
        catalog.extend(&schema.build().unwrap()).unwrap();
        let mut meta = Meta { catalog: catalog.clone(), ..Meta::default() };
        meta.partitions[Tier::Raw].assign(Day(5), 1, Keep::Days(24), meta.checkpoint);

        let mut memtables = Memtables::after(&meta, false);
        memtables.write(|memtable| {
            for (declared, day) in catalog.signals().iter().zip([7, 3]) {
                let time = Day(day).start();
                let detail = Extent::default();
                let event = PackedEvent { entity: 1.into(), time, weight: 1.0, detail };
                memtable.add_events(declared.id, &[event]);
            }
            if erases_an_absent_series {
                memtable.erase(catalog.signals()[0].id, 2.into());
            }
        });
        let contents = memtables.active().read();
        assign_partitions(
            &mut meta,
            FlushInput { contents: &contents, layouts: memtables.layouts() },
        );
        meta.partitions[Tier::Raw].list.clone()
    }

    /// Replay may know less than the ledger did of which series exist, and erase some that do not.
    #[test]
    fn an_erasure_that_removes_nothing_moves_no_day() {
        let live = raw_partitions(false);
        assert_eq!(live.len(), 2);
        assert_eq!(live, raw_partitions(true));
    }
}
