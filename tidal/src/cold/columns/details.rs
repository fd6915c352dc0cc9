//! The ids and fields of a block's events, by column.
//!
//! There is a column for the ids, and one for each name and type that a field has in the block. So
//! a name is stored once, and a column's values are all of one type.
//!
//! ```text
//! column   │ name │ type │ count │ which events, unless all │ values │
//! texts    │ distinct count │ the dictionary │ each one's place in it, unless all are distinct │
//! ```
//!
//! The rest of Tidal carries an event's detail as one run of bytes. This takes those apart, and
//! puts together again as much of them as a read wants.

use foldhash::HashMap;

use super::MAX_UNPACKED_BYTES;
use super::floats::Floats;
use super::ints::Ints;
use super::texts::{Compression, Texts};
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::fields::{self, Packed};
use crate::model::{Extent, PackedEvent, Timestamp, Value, detail};

/// How much of each event's detail a read needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wanted<'a> {
    Nothing,
    /// These fields, and no id.
    Fields(&'a [String]),
    Everything,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Type {
    /// The event's id, whose column has no name, and so comes first.
    Id,
    Null,
    Bool,
    Int,
    Float,
    Text,
    Time,
}

impl Type {
    /// In the order of their stored numbers.
    const ALL: [Self; 7] =
        [Self::Id, Self::Null, Self::Bool, Self::Int, Self::Float, Self::Text, Self::Time];
}

/// What tells one column from another, in the order in which they are stored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Heading<'a> {
    /// `None` for the ids.
    name: Option<&'a [u8]>,
    of_type: Type,
}

struct ColumnBuilder<'a> {
    heading: Heading<'a>,
    /// The positions of the events that have a value here.
    events: Vec<i64>,
    /// Numbers, the bits of floats, or places in the dictionary.
    values: Vec<i64>,
    dictionary: Vec<&'a [u8]>,
    places: HashMap<&'a [u8], i64>,
}

impl<'a> ColumnBuilder<'a> {
    /// `position` is how many columns the block has so far.
    fn new(heading: Heading<'a>, position: usize) -> Self {
        /// Saves most of the steps by which a column grows.
        const ROOM: usize = 128;
        /// A block with more columns than this has mostly short ones.
        const ROOMY_COLUMNS: usize = 64;
        let room = if position < ROOMY_COLUMNS { ROOM } else { 0 };
        let texts = if heading.of_type == Type::Text { room } else { 0 };
        Self {
            heading,
            events: Vec::with_capacity(room),
            values: Vec::with_capacity(room),
            dictionary: Vec::with_capacity(texts),
            places: HashMap::with_capacity_and_hasher(texts, Default::default()),
        }
    }

    #[inline]
    fn place_of(&mut self, text: &'a [u8]) -> i64 {
        *self.places.entry(text).or_insert_with(|| {
            self.dictionary.push(text);
            self.dictionary.len() as i64 - 1
        })
    }

    fn encode(&mut self, events: usize, compression: &mut Compression, out: &mut Vec<u8>) {
        out.put_bytes(self.heading.name.unwrap_or_default());
        out.push(self.heading.of_type as u8);
        out.put_len(self.events.len());
        if self.events.len() < events {
            Ints::encode(&self.events, out);
        }
        match self.heading.of_type {
            Type::Null => {}
            Type::Bool | Type::Int | Type::Time => Ints::encode(&self.values, out),
            Type::Float => Floats::encode(&mut self.values, out),
            Type::Id | Type::Text => {
                out.put_len(self.dictionary.len());
                Texts::encode(&self.dictionary, compression, out);
                if self.dictionary.len() < self.events.len() {
                    Ints::encode(&self.values, out);
                }
            }
        }
    }
}

/// The columns of a block that is being made.
#[derive(Default)]
struct Builders<'a> {
    columns: Vec<ColumnBuilder<'a>>,
    by_heading: HashMap<Heading<'a>, usize>,
    /// The column after the last that was used, which most often is the next one wanted.
    guess: usize,
}

impl<'a> Builders<'a> {
    /// The column that takes an event's next value.
    #[inline]
    fn column(&mut self, heading: Heading<'a>, event: usize) -> Decoded<&mut ColumnBuilder<'a>> {
        let mut index = self.guess;
        if self.columns.get(index).is_none_or(|column| column.heading != heading) {
            index = *self.by_heading.entry(heading).or_insert_with(|| {
                self.columns.push(ColumnBuilder::new(heading, self.columns.len()));
                self.columns.len() - 1
            });
        }
        self.guess = index + 1;
        let column = &mut self.columns[index];
        if column.events.last() == Some(&(event as i64)) {
            return Err(Malformed);
        }
        column.events.push(event as i64);
        Ok(column)
    }

    fn add(&mut self, event: usize, packed: &'a [u8]) -> Decoded<()> {
        let detail::Parts { id, fields } = detail::split(packed)?;
        self.guess = 0;
        if !id.is_empty() {
            // Ids seldom repeat, so none is looked for in the dictionary.
            self.column(Heading { name: None, of_type: Type::Id }, event)?.dictionary.push(id);
        }
        fields::each(fields, |name, value| {
            let name = Some(name);
            let (of_type, number) = match value {
                Packed::Text(text) => {
                    let column = self.column(Heading { name, of_type: Type::Text }, event)?;
                    let place = column.place_of(text);
                    column.values.push(place);
                    return Ok(());
                }
                Packed::Other(Value::Bool(truth)) => (Type::Bool, truth.into()),
                Packed::Other(Value::Int(number)) => (Type::Int, number),
                Packed::Other(Value::Float(number)) => (Type::Float, number.to_bits() as i64),
                Packed::Other(Value::Time(time)) => (Type::Time, time.as_nanos()),
                Packed::Other(Value::Null) => (Type::Null, 0),
                Packed::Other(Value::Text(_)) => return Err(Malformed),
            };
            self.column(Heading { name, of_type }, event)?.values.push(number);
            Ok(())
        })
    }
}

/// Writes the details of a block's events, which point into `details`.
pub(crate) fn encode(
    events: &[PackedEvent],
    details: &[u8],
    compression: &mut Compression,
    out: &mut Vec<u8>,
) -> Decoded<()> {
    let mut builders = Builders::default();
    if !details.is_empty() {
        for (position, event) in events.iter().enumerate() {
            builders.add(position, event.detail.of(details))?;
        }
    }
    builders.columns.sort_unstable_by_key(|column| column.heading);
    out.put_len(builders.columns.len());
    for column in &mut builders.columns {
        column.encode(events.len(), compression, out);
    }
    Ok(())
}

enum Values {
    Null,
    Bool(Ints),
    Int(Ints),
    Time(Ints),
    Float(Floats),
    Text(Dictionary),
}

struct Dictionary {
    texts: Texts,
    len: usize,
    /// `None` if each value is the next text.
    places: Option<Ints>,
}

impl Dictionary {
    #[inline]
    fn put(&self, block: &[u8], index: usize, out: &mut Vec<u8>) -> Decoded<()> {
        let place = match &self.places {
            Some(places) => places.get_up_to(block, index, self.len - 1)?,
            None => index,
        };
        self.texts.put(block, place, out)
    }
}

/// Which of a block's events have a value in one column.
struct Presence {
    count: usize,
    /// Their positions, or `None` if that is all of them.
    events: Option<Ints>,
    /// The first value that has not been read.
    next: usize,
}

impl Presence {
    fn start_at(&mut self, block: &[u8], event: usize) {
        if let Some(events) = &self.events {
            self.next = events.first_from(block, self.count, event as u64);
        }
    }

    /// The index of an event's value, if it has one. Events are asked for in order.
    #[inline]
    fn take(&mut self, block: &[u8], event: usize) -> Option<usize> {
        let Some(events) = &self.events else { return Some(event) };
        let index = self.next;
        if index == self.count || events.get(block, index) != event as i64 {
            return None;
        }
        self.next += 1;
        Some(index)
    }
}

struct FieldColumn {
    /// With its length before it, as packed fields have it.
    name: Vec<u8>,
    presence: Presence,
    values: Values,
}

impl FieldColumn {
    /// Appends one field to the detail that begins at `start`.
    #[inline]
    fn put(&self, block: &[u8], index: usize, start: usize, out: &mut Vec<u8>) -> Decoded<()> {
        const NO_ID: &[u8] = &[];
        if out.len() == start {
            out.put_bytes(NO_ID);
        }
        out.extend_from_slice(&self.name);
        self.values.put(block, index, out)?;
        // A few bytes of a block can name a long text over and over.
        if out.len() > MAX_UNPACKED_BYTES { Err(Malformed) } else { Ok(()) }
    }
}

/// The wanted columns of one block.
#[derive(Default)]
pub(crate) struct DetailColumns {
    ids: Option<(Presence, Dictionary)>,
    fields: Vec<FieldColumn>,
    /// Every value of the fields, by event, if each event has only a few of many columns. Asking
    /// each column of each event would then take time in their product.
    cells: Option<Vec<Cell>>,
}

/// One value of one field, in the order in which details are put together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Cell {
    event: i64,
    column: usize,
    /// Its place among the column's values.
    index: usize,
}

impl DetailColumns {
    pub(crate) fn parse(
        reader: &mut Reader<'_>,
        block: &[u8],
        events: usize,
        wanted: Wanted<'_>,
    ) -> Decoded<Self> {
        let mut columns = Self::default();
        if wanted == Wanted::Nothing {
            return Ok(columns);
        }
        let mut unpacked_bytes = 0;
        for _ in 0..reader.count()? {
            let name = reader.bytes()?;
            let of_type = *Type::ALL.get(usize::from(reader.u8()?)).ok_or(Malformed)?;
            let count: usize = reader.narrow()?;
            if count > events {
                return Err(Malformed);
            }
            let sparse = (count < events).then(|| Ints::parse(reader, block, count)).transpose()?;
            let presence = Presence { count, events: sparse, next: 0 };
            let is_wanted = match wanted {
                Wanted::Fields(names) => names.iter().any(|each| each.as_bytes() == name),
                Wanted::Nothing | Wanted::Everything => true,
            };
            let Some(values) = parse_values(reader, block, of_type, count, is_wanted)? else {
                continue;
            };
            if let Values::Text(Dictionary { texts: Texts::Unpacked { bytes, .. }, .. }) = &values {
                unpacked_bytes += bytes.len();
            }
            if unpacked_bytes > MAX_UNPACKED_BYTES {
                return Err(Malformed);
            }
            match values {
                Values::Text(ids) if of_type == Type::Id => columns.ids = Some((presence, ids)),
                values => {
                    let mut packed_name = Vec::new();
                    packed_name.put_bytes(name);
                    columns.fields.push(FieldColumn { name: packed_name, presence, values });
                }
            }
        }
        columns.cells = columns.cells_if_sparse(block, events);
        if reader.is_empty() { Ok(columns) } else { Err(Malformed) }
    }

    fn cells_if_sparse(&self, block: &[u8], events: usize) -> Option<Vec<Cell>> {
        /// Listing a cell costs about as much as asking this many columns.
        const COLUMNS_PER_CELL: usize = 16;
        /// A few bytes of a block can claim many values, so the list has a limit of its own.
        const MAX_CELLS: usize = 1 << 18;
        let count: usize = self.fields.iter().map(|column| column.presence.count).sum();
        if count > MAX_CELLS || count * COLUMNS_PER_CELL >= self.fields.len() * events {
            return None;
        }
        let mut cells = Vec::with_capacity(count);
        for (column, FieldColumn { presence, .. }) in self.fields.iter().enumerate() {
            cells.extend((0..presence.count).map(|index| {
                let event =
                    presence.events.as_ref().map_or(index as i64, |at| at.get(block, index));
                Cell { event, column, index }
            }));
        }
        cells.sort_unstable();
        Some(cells)
    }

    /// Gives `events`, which are the block's from position `first` on, their details in `out`.
    #[inline]
    pub(crate) fn read(
        &mut self,
        block: &[u8],
        first: usize,
        events: &mut [PackedEvent],
        out: &mut Vec<u8>,
    ) -> Decoded<()> {
        if self.ids.is_none() && self.fields.is_empty() {
            return Ok(());
        }
        if let Some((presence, _)) = &mut self.ids {
            presence.start_at(block, first);
        }
        if self.cells.is_none() {
            for column in &mut self.fields {
                column.presence.start_at(block, first);
            }
        }
        for (position, event) in (first..).zip(events) {
            let mut outcome = Ok(());
            event.detail = Extent::written(out, |out| outcome = self.put(block, position, out));
            outcome?;
        }
        Ok(())
    }

    /// Appends one event's detail.
    fn put(&mut self, block: &[u8], event: usize, out: &mut Vec<u8>) -> Decoded<()> {
        let start = out.len();
        if let Some((presence, ids)) = &mut self.ids
            && let Some(index) = presence.take(block, event)
        {
            ids.put(block, index, out)?;
        }
        if let Some(cells) = &self.cells {
            let from_event = &cells[cells.partition_point(|cell| cell.event < event as i64)..];
            for cell in from_event.iter().take_while(|cell| cell.event == event as i64) {
                self.fields[cell.column].put(block, cell.index, start, out)?;
            }
        } else {
            for column in &mut self.fields {
                if let Some(index) = column.presence.take(block, event) {
                    column.put(block, index, start, out)?;
                }
            }
        }
        if out.len() > MAX_UNPACKED_BYTES { Err(Malformed) } else { Ok(()) }
    }
}

/// Takes a column's values off `reader`, and gives them if they are wanted.
fn parse_values(
    reader: &mut Reader<'_>,
    block: &[u8],
    of_type: Type,
    count: usize,
    is_wanted: bool,
) -> Decoded<Option<Values>> {
    let values = match of_type {
        Type::Null => Values::Null,
        Type::Bool => Values::Bool(Ints::parse(reader, block, count)?),
        Type::Int => Values::Int(Ints::parse(reader, block, count)?),
        Type::Time => Values::Time(Ints::parse(reader, block, count)?),
        Type::Float => Values::Float(Floats::parse(reader, block, count)?),
        Type::Id | Type::Text => {
            let len: usize = reader.narrow()?;
            if !(1..=count).contains(&len) {
                return Err(Malformed);
            }
            let texts = Texts::parse(reader, block, len, is_wanted)?;
            let places = (len < count).then(|| Ints::parse(reader, block, count)).transpose()?;
            return Ok(texts.map(|texts| Values::Text(Dictionary { texts, len, places })));
        }
    };
    Ok(is_wanted.then_some(values))
}

impl Values {
    /// Appends one value, as packed fields have it.
    #[inline]
    fn put(&self, block: &[u8], index: usize, out: &mut Vec<u8>) -> Decoded<()> {
        let value = match self {
            Self::Null => Value::Null,
            Self::Bool(ints) => Value::Bool(ints.get(block, index) != 0),
            Self::Int(ints) => Value::Int(ints.get(block, index)),
            Self::Time(ints) => Value::Time(Timestamp::from_nanos(ints.get(block, index))),
            Self::Float(floats) => Value::Float(floats.get(block, index)),
            Self::Text(dictionary) => {
                out.push(fields::TEXT);
                return dictionary.put(block, index, out);
            }
        };
        fields::pack_value(&value, out);
        Ok(())
    }
}
