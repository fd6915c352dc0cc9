//! A view's plan as it is stored. `docs/format.md` describes the bytes.
//!
//! A view stores its plan and does not parse its SQL again. So its meaning, and the order of its
//! states, stay the same whatever becomes of the parser and the binder.

use super::grouping::{Accumulator, AggregateCall, Grouping};
use super::logical::{Plan, SortKey};
use crate::cold::BaseTable;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Tier, fields};
use crate::operators::{Operator, Statistic};
use crate::query::rows::Column;
use crate::scalar::calendar::{self, Periods, Unit};
use crate::scalar::key::Direction;
use crate::scalar::{Func, MAX_DEPTH, Term, Type};

/// The tables that a view can be over, by their stored numbers.
const VIEW_TABLES: [BaseTable; 2] = [BaseTable::Tier(Tier::Raw), BaseTable::Records];

// The byte that starts each kind of term.
const SLOT: u8 = 0;
const CONST: u8 = 1;
const CALL: u8 = 2;
const IN: u8 = 3;
const PERIOD: u8 = 4;

/// Decoding recurses, so a term that is deeper than any that binding makes is refused.
const MAX_STORED_DEPTH: usize = 2 * MAX_DEPTH;

const NO_LIMIT: u64 = u64::MAX;
const NO_STANDARD_ERROR: f64 = 0.0;

impl Plan {
    /// Encodes the plan of a view.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        debug_assert!(self.base_table.is_some_and(|table| VIEW_TABLES.contains(&table)));
        out.put_len(usize::from(self.base_table == Some(BaseTable::Records)));
        put_list(&self.fields, out, |name, out| out.put_text(name));
        put_list(&self.filter, out, put_term);
        put_grouping(&self.required_grouping(), out);
        put_list(&self.having, out, put_term);
        put_list(&self.outputs, out, put_term);
        put_list(&self.columns, out, put_column);
        put_list(&self.order, out, put_sort_key);
        out.put_varint(self.limit.unwrap_or(NO_LIMIT));
        out.put_varint(self.offset);
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            base_table: Some(read_one_of(reader, &VIEW_TABLES)?),
            fields: reader.list(|reader| reader.text().map(str::to_owned))?,
            filter: reader.list(read_term)?,
            grouping: Some(read_grouping(reader)?.into()),
            having: reader.list(read_term)?,
            outputs: reader.list(read_term)?,
            columns: reader.list(read_column)?,
            order: reader.list(read_sort_key)?,
            limit: match reader.varint()? {
                NO_LIMIT => None,
                limit => Some(limit),
            },
            offset: reader.varint()?,
        })
    }
}

fn put_list<T>(items: &[T], out: &mut Vec<u8>, put: impl Fn(&T, &mut Vec<u8>)) {
    out.put_len(items.len());
    for item in items {
        put(item, out);
    }
}

/// Reads an item that is stored as its position in a list.
fn read_one_of<T: Copy>(reader: &mut Reader<'_>, all: &[T]) -> Decoded<T> {
    all.get(reader.narrow::<usize>()?).copied().ok_or(Malformed)
}

fn put_grouping(grouping: &Grouping, out: &mut Vec<u8>) {
    put_list(&grouping.keys, out, put_term);
    put_list(&grouping.accumulators, out, |accumulator, out| {
        out.put_len(accumulator.operator as usize);
        put_term(&accumulator.input, out);
        put_list(&accumulator.filter, out, put_term);
    });
    put_list(&grouping.aggregates, out, |aggregate, out| {
        out.put_len(aggregate.accumulator);
        aggregate.statistic.encode(out);
    });
}

fn read_grouping(reader: &mut Reader<'_>) -> Decoded<Grouping> {
    let keys = reader.list(read_term)?;
    let accumulators: Vec<Accumulator> = reader.list(|reader| {
        Ok(Accumulator {
            operator: read_one_of(reader, &Operator::ALL)?,
            input: read_term(reader)?,
            filter: reader.list(read_term)?,
        })
    })?;
    let aggregates = reader.list(|reader| {
        let accumulator: usize = reader.narrow()?;
        if accumulator >= accumulators.len() {
            return Err(Malformed);
        }
        Ok(AggregateCall { accumulator, statistic: Statistic::decode(reader)? })
    })?;
    Ok(Grouping { keys, accumulators, aggregates })
}

fn put_column(column: &Column, out: &mut Vec<u8>) {
    out.put_text(column.name());
    out.put_len(column.holds() as usize);
    out.put_f64(column.standard_error().unwrap_or(NO_STANDARD_ERROR));
}

fn read_column(reader: &mut Reader<'_>) -> Decoded<Column> {
    let name = reader.text()?.to_owned();
    let holds = read_one_of(reader, &Type::ALL)?;
    let standard_error = reader.f64()?;
    Ok(Column::new(name, holds, (standard_error > NO_STANDARD_ERROR).then_some(standard_error)))
}

fn put_sort_key(key: &SortKey, out: &mut Vec<u8>) {
    put_term(&key.term, out);
    out.push(key.direction.descending.into());
    out.push(key.direction.nulls_first.into());
}

fn read_sort_key(reader: &mut Reader<'_>) -> Decoded<SortKey> {
    let term = read_term(reader)?;
    let descending = reader.u8()? != 0;
    let nulls_first = reader.u8()? != 0;
    Ok(SortKey { term, direction: Direction { descending, nulls_first } })
}

fn put_term(term: &Term, out: &mut Vec<u8>) {
    match term {
        Term::Slot(slot) => {
            out.push(SLOT);
            out.put_len(*slot);
        }
        Term::Const(value) => {
            out.push(CONST);
            fields::pack_value(value, out);
        }
        Term::Call(func, args) => {
            out.push(CALL);
            out.put_len(*func as usize);
            put_list(args, out, put_term);
        }
        Term::In(term, values) => {
            out.push(IN);
            put_term(term, out);
            put_list(values, out, fields::pack_value);
        }
        Term::Period(time, Periods { unit, zone }) => {
            out.push(PERIOD);
            put_term(time, out);
            out.put_len(*unit as usize);
            out.put_text(zone.iana_name().unwrap_or("UTC"));
        }
    }
}

fn read_term(reader: &mut Reader<'_>) -> Decoded<Term> {
    read_term_at(reader, 0)
}

fn read_term_at(reader: &mut Reader<'_>, depth: usize) -> Decoded<Term> {
    if depth > MAX_STORED_DEPTH {
        return Err(Malformed);
    }
    let read_child = |reader: &mut Reader<'_>| read_term_at(reader, depth + 1);
    match reader.u8()? {
        SLOT => Ok(Term::Slot(reader.narrow()?)),
        CONST => Ok(Term::Const(fields::unpack_value(reader)?)),
        CALL => {
            let func = read_one_of(reader, Func::ALL)?;
            Ok(Term::Call(func, reader.list(read_child)?))
        }
        IN => {
            let term = read_child(reader)?;
            Ok(Term::In(term.into(), reader.list(fields::unpack_value)?))
        }
        PERIOD => {
            let time = read_child(reader)?;
            let unit = read_one_of(reader, &Unit::ALL)?;
            let zone = calendar::zone(reader.text()?).ok_or(Malformed)?;
            Ok(Term::Period(time.into(), Periods { unit, zone }))
        }
        _ => Err(Malformed),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A stored view has these by number, so a list may only grow at its end.
    #[test]
    fn what_is_stored_by_number_keeps_its_place() {
        let functions = "[And, Or, Not, IsNull, Equal, Less, LessOrEqual, Greater, GreaterOrEqual, \
            Like, Add, Subtract, Multiply, Divide, Remainder, Negate, Shift, Case, Coalesce, Abs, \
            Round, Floor, Ceil, Lower, Upper, Length, Prefixes, Depth, TimeLabelled, ListContains]";
        assert_eq!(format!("{:?}", Func::ALL), functions);
        assert_eq!(format!("{:?}", Unit::ALL), "[Hour, Day, Week, Month, Quarter, Year]");
        assert_eq!(Unit::ALL.map(|unit| unit as usize), [0, 1, 2, 3, 4, 5]);
        assert_eq!(format!("{:?}", Type::ALL), "[Any, Number, Text, Time]");
        assert_eq!(Type::ALL.map(|holds| holds as usize), [0, 1, 2, 3]);
    }
}
