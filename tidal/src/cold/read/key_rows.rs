//! Reading the keys of a derived signal, and the texts of their parts.

use super::run_cursor::RunCursor;
use super::snapshot::Snapshot;
use super::visibility::Hidden;
use crate::cold::columns::details::Wanted;
use crate::cold::format::key_rows::{KeyRow, KeySection};
use crate::cold::format::runs::{PartitionId, Run};
use crate::derived::Key;
use crate::model::{Day, EntityId, Result, Timestamp, fields};
use crate::series::Layout;
use crate::wal::Segment;

/// Which keys a search needs. It may be given others too.
#[derive(Clone, Copy)]
pub(crate) struct KeySearch {
    /// If this is given, only the keys that start with it are read.
    pub(crate) first_part: Option<EntityId>,
    /// Those that had not expired by this time.
    pub(crate) alive_at: Timestamp,
    /// Those that have had an event in this segment or a later one.
    pub(crate) from: Segment,
}

impl KeySearch {
    pub(crate) const ALL: Self =
        Self { first_part: None, alive_at: Timestamp::MIN, from: Segment(0) };
}

/// The visible rows of one section of some runs, in order and each once.
struct KeyRows<'a> {
    layout: &'a Layout,
    section: KeySection,
    runs: Vec<RunOfRows<'a>>,
    /// That of the row that was last given.
    content: Vec<u8>,
}

struct RunOfRows<'a> {
    /// It shows every row, since a row's entity is not what it is erased as.
    cursor: RunCursor<'a>,
    hidden: Hidden<'a>,
}

impl RunOfRows<'_> {
    #[inline]
    fn row(&self, entity: EntityId) -> Result<Option<KeyRow<'_>>> {
        if self.cursor.entity() != Some(entity) {
            return Ok(None);
        }
        let row = self.cursor.summary().and_then(|bytes| KeyRow::decode(entity, bytes));
        self.cursor.decoded(row).map(Some)
    }
}

impl KeyRows<'_> {
    /// Moves on to the first row of this entity or a higher one. It must be called before `next`.
    fn advance_to(&mut self, entity: EntityId) -> Result<()> {
        self.runs.iter_mut().try_for_each(|run| run.cursor.advance_to(entity))
    }

    /// The next row, unless its entity is above `last`.
    fn next(&mut self, last: EntityId) -> Result<Option<KeyRow<'_>>> {
        loop {
            let next = self.runs.iter().filter_map(|run| run.cursor.entity()).min();
            let Some(entity) = next.filter(|&entity| entity <= last) else { return Ok(None) };
            if let Some(last_day) = self.take_least(entity)? {
                return Ok(Some(KeyRow { entity, content: &self.content, last_day }));
            }
        }
    }

    /// Moves past the entity's least content, which it keeps. Gives its last day, if any run shows it.
    fn take_least(&mut self, entity: EntityId) -> Result<Option<Day>> {
        let mut least: Option<&[u8]> = None;
        for run in &self.runs {
            if let Some(row) = run.row(entity)? {
                least = Some(least.map_or(row.content, |least| least.min(row.content)));
            }
        }
        least.unwrap_or_default().clone_into(&mut self.content);

        let mut last_day = None;
        for run in &mut self.runs {
            let Some(row) = run.row(entity)?.filter(|row| row.content == self.content) else {
                continue;
            };
            let is_hidden = !run.hidden.is_empty()
                && run
                    .hidden
                    .contains(run.cursor.decoded(self.section.erased_as(self.layout, row))?);
            if !is_hidden {
                last_day = last_day.max(Some(row.last_day));
            }
            run.cursor.step()?;
        }
        Ok(last_day)
    }
}

const FIRST: EntityId = EntityId::new(0);
const LAST: EntityId = EntityId::new(u64::MAX);

impl<'a> Snapshot<'a> {
    fn key_rows(&'a self, runs: &'a [Run], layout: &'a Layout, section: KeySection) -> KeyRows<'a> {
        let open = |run: &Run| {
            let prefix = run.section_prefix(section.of(layout));
            let none = Hidden::nothing();
            RunOfRows {
                cursor: RunCursor::new(
                    self.store(),
                    PartitionId::Keys,
                    prefix,
                    none,
                    Wanted::Nothing,
                ),
                hidden: self.visibility().hidden_in(PartitionId::Keys, run, layout.signal),
            }
        };
        KeyRows { layout, section, runs: runs.iter().map(open).collect(), content: Vec::new() }
    }

    /// Hands `visit` each row that some runs have of a signal, in order.
    pub(in crate::cold) fn visit_key_rows(
        &'a self,
        runs: &'a [Run],
        layout: &'a Layout,
        mut visit: impl FnMut(KeySection, KeyRow<'_>) -> Result<()>,
    ) -> Result<()> {
        for section in KeySection::all_of(layout) {
            let mut rows = self.key_rows(runs, layout, section);
            rows.advance_to(FIRST)?;
            while let Some(row) = rows.next(LAST)? {
                visit(section, row)?;
            }
        }
        Ok(())
    }

    /// Hands `visit` the keys of a signal that has several parts, some more than once.
    pub(crate) fn visit_keys(
        &'a self,
        layout: &'a Layout,
        search: KeySearch,
        mut visit: impl FnMut(Key) -> Result<()>,
    ) -> Result<()> {
        let KeySearch { first_part, alive_at, from } = search;
        let runs = self.meta().runs(PartitionId::Keys);
        let runs = &runs[runs.partition_point(|run| run.as_of < from)..];
        let mut rows = self.key_rows(runs, layout, KeySection::Keys);
        rows.advance_to(first_part.unwrap_or(FIRST))?;
        while let Some(row) = rows.next(first_part.unwrap_or(LAST))? {
            if !row.has_expired(layout, alive_at) {
                visit(self.store().decoded_in(PartitionId::Keys, row.key(layout))?)?;
            }
        }
        self.visibility().unflushed_keys(layout, first_part).into_iter().try_for_each(visit)
    }

    /// The text of the part at one position of a derived signal's keys, unless it is a number. The
    /// texts of a part that is the entity are those of its kind, and are not here.
    pub(crate) fn text_of_part(
        &'a self,
        layout: &'a Layout,
        position: usize,
        part: EntityId,
    ) -> Result<Option<String>> {
        let id = Key::id_of_text(layout.key_len, position, part);
        for memtable in self.visibility().memtables().iter().rev() {
            let contents = memtable.memtable().read();
            let Some(of_signal) = contents.signals.get(&layout.signal) else { continue };
            if let Some(found) = of_signal.texts.get(&id) {
                return Ok(Some(found.text.to_string()));
            }
            if of_signal.tombstones.contains(id) {
                return Ok(None);
            }
        }
        let runs = self.meta().runs(PartitionId::Keys);
        let mut rows = self.key_rows(runs, layout, KeySection::Texts { position });
        rows.advance_to(part)?;
        let Some(row) = rows.next(part)? else { return Ok(None) };
        let text = self.store().decoded_in(PartitionId::Keys, fields::text_of(row.content))?;
        Ok(Some(text.to_owned()))
    }
}
