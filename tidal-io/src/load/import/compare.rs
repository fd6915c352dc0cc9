//! Comparing an import's rows with stored events and with one another, by two sort-merge joins.
//!
//! ```text
//! rows with ids ──┬─ sort by id ─── first of each id ──┬─ sort by content ──┬─ sort by row ─ verdicts
//! stored ids ─────┘       │         rows with no id ───┤                    │
//!                         │         stored contents ───┘                    │
//!                         └──────── the later ones ─────────────────────────┘
//! ```
//!
//! Contents are compared as multisets. A file's nth row with some content is known if the database, or
//! any one earlier file, has n like it. So equal rows within a file all count, and none counts twice
//! across files. Each sort spills, so memory is bounded however many rows there are.

use tidal::Db;

use super::digest::{BloomFilter, Digest, Digester};
use super::overlap::Overlap;
use super::sorter::{Sorted, Sorter};
use super::span::Span;
use super::stored::{FewEntities, Region, Scanner};
use crate::mapping::{EventFile, EventRow};
use crate::report::{Observer, Result};

/// Where a stored event is, which sorts before every row.
const STORED: u64 = 0;

/// What a row is the same as.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// An earlier event has its id, and equals it.
    RepeatsId,
    /// An earlier event has its id, and differs from it.
    ReusesId,
    EqualsStored,
    EqualsEarlierFile,
}

const VERDICTS: [Verdict; 4] =
    [Verdict::RepeatsId, Verdict::ReusesId, Verdict::EqualsStored, Verdict::EqualsEarlierFile];

/// Why a row is in the comparison of contents. Of one file's equal rows, those that stand in come first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    /// It will not be written, but accounts for an event that is equal to it.
    StandsIn,
    /// It is to be told whether it is known.
    Asks,
}

/// The digests of an import's rows.
pub(super) struct Comparison {
    digester: Digester,
    positions: Positions,
    /// The id's digest, the row's position, and the content's digest.
    by_id: Sorter<5>,
    /// The content's digest, the file and the row's part, and the row's position.
    by_content: Sorter<4>,
    /// There is none where nothing is stored to be passed over.
    filter: Option<BloomFilter>,
    entities: FewEntities,
    /// Whether every open row that has an id has been added.
    has_all_ids: bool,
    rows_asking: u64,
}

/// Numbers the rows of all the files in one sequence, from 1.
#[derive(Clone)]
struct Positions {
    /// How many rows come before each file.
    rows_before: Vec<u64>,
}

/// What the comparison found, for a pass over the rows in their order.
pub(super) struct Verdicts {
    positions: Positions,
    /// Each is a position and a verdict in one word.
    sorted: Sorted<1>,
    next: Option<u64>,
    /// For each file, how many of the rows that asked equal no stored event.
    pub(super) unstored: Vec<u64>,
}

/// Where the stored events are to be read.
pub(super) struct Sources<'a> {
    pub(super) db: &'a Db,
    /// Those of the import's signals that have events, in order.
    pub(super) signals: Vec<&'a str>,
    pub(super) all_events: u64,
    pub(super) observer: &'a dyn Observer,
}

impl Positions {
    #[inline]
    fn of(&self, file: usize, number: u64) -> u64 {
        self.rows_before[file] + number
    }

    fn file_of(&self, position: u64) -> usize {
        self.rows_before.partition_point(|&before| before < position) - 1
    }
}

impl Comparison {
    pub(super) fn new(files: &[EventFile<'_>], has_stored_events: bool) -> Self {
        let mut rows_before = Vec::new();
        let mut rows = 0;
        for file in files {
            rows_before.push(rows);
            rows += file.rows();
        }
        Self {
            digester: Digester::new(),
            positions: Positions { rows_before },
            by_id: Sorter::new(),
            by_content: Sorter::new(),
            filter: has_stored_events.then(|| BloomFilter::for_digests(2 * rows)),
            entities: FewEntities::new(),
            has_all_ids: true,
            rows_asking: 0,
        }
    }

    /// Rows with ids are always compared, so they are gathered as they are checked.
    #[inline]
    pub(super) fn add_if_it_has_an_id(
        &mut self,
        file: usize,
        number: u64,
        row: &EventRow<'_>,
    ) -> Result<()> {
        if self.has_all_ids && row.event.given_id().is_some() {
            self.add(file, number, row, Part::Asks)?;
        }
        Ok(())
    }

    /// Gives up gathering rows as they are checked, since some have been read in a way that has changed.
    pub(super) fn forget_rows(&mut self) {
        if !self.by_id.is_empty() {
            self.by_id = Sorter::new();
            self.has_all_ids = false;
        }
    }

    pub(super) fn has_all_ids(&self) -> bool {
        self.has_all_ids
    }

    #[inline]
    pub(super) fn add(
        &mut self,
        file: usize,
        number: u64,
        row: &EventRow<'_>,
        part: Part,
    ) -> Result<()> {
        let position = self.positions.of(file, number);
        let content = self.digester.event(&row.event, row.moment.time);
        if self.filter.is_some() {
            self.entities.insert(row.entity);
        }
        let (Some(id), Part::Asks) = (row.event.given_id(), part) else {
            return self.add_content(content, position, part);
        };
        let id = self.digester.id(&row.signal, row.entity, id);
        if let Some(filter) = &mut self.filter {
            filter.insert(id);
        }
        self.by_id.push([id[0], id[1], position, content[0], content[1]])
    }

    #[inline]
    fn add_content(&mut self, content: Digest, position: u64, part: Part) -> Result<()> {
        if let Some(filter) = &mut self.filter {
            filter.insert(content);
        }
        self.rows_asking += u64::from(part == Part::Asks);
        let source = (self.positions.file_of(position) as u64 + 1) * 2 + part as u64;
        self.by_content.push([content[0], content[1], source, position])
    }

    pub(super) fn finish(
        mut self,
        sources: &Sources<'_>,
        overlap: &Overlap<'_>,
    ) -> Result<Verdicts> {
        let mut verdicts = Sorter::new();
        let mut unstored = vec![0; self.positions.rows_before.len()];
        if !self.by_id.is_empty() {
            self.add_stored_ids(sources)?;
            self.judge_ids(overlap, &mut verdicts)?;
        }
        if self.rows_asking > 0 {
            if let Some(region) = &overlap.stored {
                self.add_stored_contents(sources, region)?;
            }
            judge_contents(self.by_content.finish()?, &mut verdicts, &mut unstored)?;
        }
        let mut sorted = verdicts.finish()?;
        let next = sorted.next()?.map(|[word]| word);
        Ok(Verdicts { positions: self.positions, sorted, next, unstored })
    }

    /// An id makes a repeat whatever the time is, so all that is kept of the signals is read.
    fn add_stored_ids(&mut self, sources: &Sources<'_>) -> Result<()> {
        let Some(filter) = self.filter.as_ref().filter(|_| !sources.signals.is_empty()) else {
            return Ok(());
        };
        let region = Region { signals: sources.signals.clone(), span: Span::ALL };
        sources.scanner(&self.entities).events(&region, |signal, entity, event| {
            let Some(id) = &event.id else { return Ok(()) };
            let id = self.digester.id(signal, entity, id);
            if !filter.may_contain(id) {
                return Ok(());
            }
            let content = self.digester.stored(signal, entity, event);
            self.by_id.push([id[0], id[1], STORED, content[0], content[1]])
        })
    }

    fn add_stored_contents(&mut self, sources: &Sources<'_>, region: &Region<'_>) -> Result<()> {
        let Some(filter) = &self.filter else { return Ok(()) };
        sources.scanner(&self.entities).contents(region, &mut self.digester, |content| {
            if !filter.may_contain(content) {
                return Ok(());
            }
            self.by_content.push([content[0], content[1], STORED, STORED])
        })
    }

    /// Of the events with one id the first counts, and goes on to have its content compared.
    fn judge_ids(&mut self, overlap: &Overlap<'_>, verdicts: &mut Sorter<1>) -> Result<()> {
        struct First {
            id: Digest,
            content: Digest,
            /// The last file that had a row with the id.
            last_file: Option<usize>,
        }
        let mut sorted = std::mem::replace(&mut self.by_id, Sorter::new()).finish()?;
        let mut first: Option<First> = None;
        while let Some([id_high, id_low, position, content_high, content_low]) = sorted.next()? {
            let id = [id_high, id_low];
            let content = [content_high, content_low];
            let file = (position != STORED).then(|| self.positions.file_of(position));
            let is_contested = file.is_some_and(|file| overlap.is_contested[file]);

            let Some(first) = first.as_mut().filter(|first| first.id == id) else {
                first = Some(First { id, content, last_file: file });
                if is_contested {
                    self.add_content(content, position, Part::Asks)?;
                }
                continue;
            };
            if position == STORED {
                continue;
            }
            let is_equal = content == first.content;
            let verdict = if is_equal { Verdict::RepeatsId } else { Verdict::ReusesId };
            verdicts.push(packed(position, verdict))?;
            // Or else a row with another id and the same content would be taken for the first event.
            if is_equal && is_contested && first.last_file != file {
                self.add_content(content, position, Part::StandsIn)?;
            }
            first.last_file = file;
        }
        Ok(())
    }
}

impl Sources<'_> {
    fn scanner<'a>(&'a self, entities: &'a FewEntities) -> Scanner<'a> {
        Scanner { db: self.db, entities, all_events: self.all_events, observer: self.observer }
    }
}

fn judge_contents(
    mut sorted: Sorted<4>,
    verdicts: &mut Sorter<1>,
    unstored: &mut [u64],
) -> Result<()> {
    /// The counts of events with one content, so far.
    #[derive(Default)]
    struct Counts {
        content: Digest,
        stored: u64,
        /// The most that an earlier file has.
        in_earlier_file: u64,
        file: usize,
        in_file: u64,
    }
    let mut counts = Counts::default();
    while let Some([high, low, source, position]) = sorted.next()? {
        if counts.content != [high, low] {
            counts = Counts { content: [high, low], ..Counts::default() };
        }
        if source == STORED {
            counts.stored += 1;
            continue;
        }
        let file = (source / 2 - 1) as usize;
        if counts.file != file {
            counts.in_earlier_file = counts.in_earlier_file.max(counts.in_file);
            counts.file = file;
            counts.in_file = 0;
        }
        counts.in_file += 1;
        if source % 2 == Part::StandsIn as u64 {
            continue;
        }
        if counts.in_file <= counts.stored {
            verdicts.push(packed(position, Verdict::EqualsStored))?;
            continue;
        }
        unstored[file] += 1;
        if counts.in_file <= counts.in_earlier_file {
            verdicts.push(packed(position, Verdict::EqualsEarlierFile))?;
        }
    }
    Ok(())
}

fn packed(position: u64, verdict: Verdict) -> [u64; 1] {
    [position * VERDICTS.len() as u64 + verdict as u64]
}

impl Verdicts {
    /// `None` means that the row is new. Rows must be asked about in their order.
    #[inline]
    pub(super) fn of_row(&mut self, file: usize, number: u64) -> Result<Option<Verdict>> {
        let position = self.positions.of(file, number);
        let kinds = VERDICTS.len() as u64;
        while let Some(word) = self.next.filter(|word| word / kinds <= position) {
            self.next = self.sorted.next()?.map(|[word]| word);
            if word / kinds == position {
                return Ok(Some(VERDICTS[(word % kinds) as usize]));
            }
        }
        Ok(None)
    }
}
