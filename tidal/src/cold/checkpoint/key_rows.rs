//! Writing the keys and the texts that a memtable's derived events use.

use crate::cold::format::key_rows::{KeyRow, KeySection};
use crate::cold::format::run_writer::RunWriter;
use crate::cold::memtable::contents::SignalEvents;
use crate::derived::Key;
use crate::model::Result;
use crate::series::Layout;

pub(super) fn write(
    layout: &Layout,
    of_signal: &SignalEvents,
    out: &mut RunWriter<'_>,
) -> Result<()> {
    let Some(newest) = of_signal.events.iter().map(|event| event.time).max() else { return Ok(()) };
    let last_day = newest.day();
    for section in KeySection::all_of(layout) {
        let KeySection::Texts { position } = section else {
            for key in sorted_keys(layout, of_signal) {
                KeyRow::of_key(&key, last_day, |row| out.put_key_row(section.of(layout), row))?;
            }
            continue;
        };
        let mut texts =
            Vec::from_iter(of_signal.texts.values().filter(|text| text.position == position));
        texts.sort_unstable_by_key(|text| text.id);
        for text in texts {
            let row = KeyRow { entity: text.id, content: text.text.as_bytes(), last_day };
            out.put_key_row(section.of(layout), row)?;
        }
    }
    Ok(())
}

/// The keys of the surviving events, each once.
fn sorted_keys(layout: &Layout, of_signal: &SignalEvents) -> impl Iterator<Item = Key> + use<> {
    let mut keys = Vec::with_capacity(of_signal.events.len());
    for (position, event) in of_signal.events.iter().enumerate() {
        if !of_signal.tombstones.removes(event.entity, position) {
            keys.push(of_signal.key(layout.key_len, position));
        }
    }
    keys.sort_unstable();
    keys.dedup();
    keys.into_iter()
}
