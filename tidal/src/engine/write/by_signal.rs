//! Gathering a frame's events by signal, since the ledger takes them fastest in runs.

use foldhash::HashMap;

use crate::model::PackedEvent;
use crate::model::codec::Decoded;
use crate::schema::SignalId;

/// Between frames the buffers keep room for this many events in all, and there are at most this
/// many of them. So one huge batch does not keep its memory for good.
const MAX_IDLE_EVENTS: usize = 1 << 15;
const MAX_IDLE_BUFFERS: usize = 64;

#[derive(Default)]
pub(super) struct EventsBySignal {
    /// The frame's signals, in order of their first events.
    signals: Vec<SignalId>,
    /// The events of each of those, and then empty buffers that earlier frames have left.
    buffers: Vec<Vec<PackedEvent>>,
    /// From a signal to its position in both.
    positions: HashMap<SignalId, usize>,
    /// The position of the last event's signal, so that a run of one signal needs no lookup.
    last: usize,
}

impl EventsBySignal {
    #[inline(always)]
    pub(super) fn push(&mut self, signal: SignalId, event: PackedEvent) {
        if self.signals.get(self.last) != Some(&signal) {
            self.last = self.position_for(signal);
        }
        self.buffers[self.last].push(event);
    }

    fn position_for(&mut self, signal: SignalId) -> usize {
        if let Some(&position) = self.positions.get(&signal) {
            return position;
        }
        let position = self.signals.len();
        self.signals.push(signal);
        self.positions.insert(signal, position);
        if position == self.buffers.len() {
            self.buffers.push(Vec::new());
        }
        position
    }

    /// Hands over all the events, each signal's in their order.
    pub(super) fn drain(
        &mut self,
        mut take: impl FnMut(SignalId, &[PackedEvent]) -> Decoded<()>,
    ) -> Decoded<()> {
        for (&signal, events) in self.signals.iter().zip(&self.buffers) {
            take(signal, events)?;
        }
        self.signals.clear();
        self.positions.clear();
        self.buffers.truncate(MAX_IDLE_BUFFERS);
        let mut room = MAX_IDLE_EVENTS;
        for events in &mut self.buffers {
            events.clear();
            events.shrink_to(room);
            room = room.saturating_sub(events.capacity());
        }
        Ok(())
    }
}
