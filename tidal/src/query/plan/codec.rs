//! A view's plan as it is stored. Storing the plan, and not the SQL, keeps the meaning of a view
//! and the order of its states the same whatever becomes of the parser and the binder.

use super::{Grouping, Measure, Plan, Sort, Source};
use crate::cold::BaseTable;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Tier, fields};
use crate::operators::{Function, Operator};
use crate::query::rows::Column;
use crate::query::syntax::MAX_DEPTH;
use crate::scalar::calendar::{self, Periods, Unit};
use crate::scalar::{Func, Term, Type};

/// The tables that a view can be over.
const STOCKS: [BaseTable; 2] = [BaseTable::Tier(Tier::Raw), BaseTable::Records];
const TYPES: [Type; 4] = [Type::Any, Type::Number, Type::Text, Type::Time];

/// Reads an item as its place in a list.
fn choice<T: Copy>(reader: &mut Reader<'_>, all: &[T]) -> Decoded<T> {
    all.get(reader.narrow::<usize>()?).copied().ok_or(Malformed)
}

fn put_function(function: Function, out: &mut Vec<u8>) {
    out.put_len(match function {
        Function::Count => 0,
        Function::Sum => 1,
        Function::Avg => 2,
        Function::Min => 3,
        Function::Max => 4,
        Function::Variance => 5,
        Function::Stddev => 6,
        Function::Quantile(_) => 7,
    });
    if let Function::Quantile(fraction) = function {
        out.put_f64(fraction);
    }
}

fn function(reader: &mut Reader<'_>) -> Decoded<Function> {
    Ok(match reader.varint()? {
        0 => Function::Count,
        1 => Function::Sum,
        2 => Function::Avg,
        3 => Function::Min,
        4 => Function::Max,
        5 => Function::Variance,
        6 => Function::Stddev,
        7 => Function::Quantile(reader.f64()?.clamp(0.0, 1.0)),
        _ => return Err(Malformed),
    })
}

fn put_list<T>(out: &mut Vec<u8>, items: &[T], put: impl Fn(&T, &mut Vec<u8>)) {
    out.put_len(items.len());
    items.iter().for_each(|item| put(item, out));
}

fn put_term(term: &Term, out: &mut Vec<u8>) {
    match term {
        Term::Slot(slot) => {
            out.push(0);
            out.put_len(*slot);
        }
        Term::Const(value) => {
            out.push(1);
            fields::pack_value(value, out);
        }
        Term::Call(func, args) => {
            out.push(2);
            out.put_len(*func as usize);
            put_list(out, args, put_term);
        }
        Term::In(term, values) => {
            out.push(3);
            put_term(term, out);
            put_list(out, values, fields::pack_value);
        }
        Term::Period(term, Periods { unit, zone }) => {
            out.push(4);
            put_term(term, out);
            out.put_len(*unit as usize);
            out.put_text(zone.iana_name().unwrap_or("UTC"));
        }
    }
}

fn term_within(reader: &mut Reader<'_>, depth: usize) -> Decoded<Term> {
    let inner =
        |reader: &mut Reader<'_>| term_within(reader, depth.checked_sub(1).ok_or(Malformed)?);
    Ok(match reader.u8()? {
        0 => Term::Slot(reader.narrow()?),
        1 => Term::Const(fields::unpack_value(reader)?),
        2 => Term::Call(choice(reader, Func::ALL)?, reader.list(inner)?),
        3 => Term::In(inner(reader)?.into(), reader.list(fields::unpack_value)?),
        4 => {
            let (term, unit) = (inner(reader)?, choice(reader, &Unit::ALL)?);
            let zone = calendar::zone(reader.text()?).ok_or(Malformed)?;
            Term::Period(term.into(), Periods { unit, zone })
        }
        _ => return Err(Malformed),
    })
}

fn term(reader: &mut Reader<'_>) -> Decoded<Term> {
    term_within(reader, 2 * MAX_DEPTH)
}

impl Plan {
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let Grouping { keys, measures, readings } = &*self.grouping.clone().unwrap_or_default();
        out.put_len((self.base_table() == Some(BaseTable::Records)).into());
        put_list(out, &self.fields, |name, out| out.put_text(name));
        put_list(out, &self.filter, put_term);
        put_list(out, keys, put_term);
        put_list(out, measures, |measure, out| {
            out.put_len(measure.operator as usize);
            put_term(&measure.input, out);
            put_list(out, &measure.filter, put_term);
        });
        put_list(out, readings, |&(measure, function), out| {
            out.put_len(measure);
            put_function(function, out);
        });
        put_list(out, &self.having, put_term);
        put_list(out, &self.outputs, put_term);
        put_list(out, &self.columns, |column, out| {
            out.put_text(column.name());
            out.put_len(column.holds as usize);
            out.put_f64(column.standard_error.unwrap_or(0.0));
        });
        put_list(out, &self.order, |sort, out| {
            put_term(&sort.term, out);
            out.extend([sort.descending, sort.nulls_first].map(u8::from));
        });
        out.put_varint(self.limit.unwrap_or(u64::MAX));
        out.put_varint(self.offset);
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let source = Source::BaseTable(choice(reader, &STOCKS)?);
        let fields = reader.list(|reader| reader.text().map(str::to_owned))?;
        let (filter, keys) = (reader.list(term)?, reader.list(term)?);
        let measures: Vec<Measure> = reader.list(|reader| {
            let operator = choice(reader, &Operator::ALL)?;
            Ok(Measure { operator, input: term(reader)?, filter: reader.list(term)? })
        })?;
        let readings = reader.list(|reader| {
            let measure =
                Some(reader.narrow()?).filter(|&at| at < measures.len()).ok_or(Malformed)?;
            Ok((measure, function(reader)?))
        })?;
        Ok(Self {
            source,
            fields,
            filter,
            grouping: Some(Grouping { keys, measures, readings }.into()),
            having: reader.list(term)?,
            outputs: reader.list(term)?,
            columns: reader.list(|reader| {
                let (name, holds) = (reader.text()?.to_owned(), choice(reader, &TYPES)?);
                Ok(Column::new(name, holds, Some(reader.f64()?).filter(|&error| error > 0.0)))
            })?,
            order: reader.list(|reader| {
                Ok(Sort {
                    term: term(reader)?,
                    descending: reader.u8()? != 0,
                    nulls_first: reader.u8()? != 0,
                })
            })?,
            limit: Some(reader.varint()?).filter(|&limit| limit != u64::MAX),
            offset: reader.varint()?,
        })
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
            Round, Floor, Ceil, Lower, Upper, Length, Prefixes, Depth, TimeLabelled]";
        assert_eq!(format!("{:?}", Func::ALL), functions);
        assert_eq!(format!("{:?}", Unit::ALL), "[Hour, Day, Week, Month, Quarter, Year]");
        let operators = "[Count, Sum, Extremes, Spread, Distinct, Quantiles, HyperLogLog, TDigest]";
        assert_eq!(format!("{:?}", Operator::ALL), operators);
        assert!(Unit::ALL.map(|unit| unit as usize).into_iter().eq(0..Unit::ALL.len()));
        assert!(Operator::ALL.map(|each| each as usize).into_iter().eq(0..Operator::ALL.len()));
        assert_eq!(TYPES.map(|holds| holds as usize), [0, 1, 2, 3]);
    }

    #[test]
    fn a_function_keeps_its_number_and_comes_back() {
        use Function::*;
        let all = [Count, Sum, Avg, Min, Max, Variance, Stddev, Quantile(0.25)];
        for (each, number) in all.into_iter().zip(0_u8..) {
            let mut bytes = Vec::new();
            put_function(each, &mut bytes);
            assert_eq!((bytes[0], Reader::whole(&bytes, function)), (number, Ok(each)));
        }
    }
}
