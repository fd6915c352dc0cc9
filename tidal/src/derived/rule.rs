//! A derived signal's definition, and the rule that it binds to.
//!
//! Every error is found here, so applying a rule to an event cannot fail.

use super::key::{MAX_KEYS, MAX_PARTS, Spread};
use crate::model::{Error, Result, Timestamp, check_word};
use crate::scalar::{
    Binder, Bound, Call, Expr, Func, Node, Place, Resolver, Term, Type, function_names,
};

/// The longest expression, in bytes. The whole schema is logged at each change.
const MAX_EXPRESSION_BYTES: usize = 64 << 10;

/// What the schema says of a derived signal, as it was written. A plain signal's is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Definition {
    pub(crate) sources: Vec<String>,
    /// With none, the key is the entity.
    pub(crate) by: Vec<String>,
    pub(crate) filter: Option<String>,
    pub(crate) weight: Option<String>,
}

/// A name that an expression reads.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Input {
    Entity,
    Signal,
    Time,
    Weight,
    Field(String),
    Record { kind: String, field: String },
}

impl Input {
    /// The name under which an event or a context has it.
    pub(crate) fn name(&self) -> Option<&str> {
        match self {
            Self::Signal => Some("signal"),
            Self::Time => Some("time"),
            Self::Weight => Some("weight"),
            Self::Field(name) => Some(name),
            Self::Entity | Self::Record { .. } => None,
        }
    }
}

/// The fields that can hold the id of an entity of this kind, the preferred one first.
pub(crate) fn id_fields(kind: &str) -> [String; 2] {
    [kind.to_owned(), format!("{kind}_id")]
}

/// A bound expression. Its slots are its inputs.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Formula {
    pub(crate) term: Term,
    pub(crate) inputs: Vec<Input>,
}

impl Formula {
    /// The formula that reads one input and does nothing to it.
    pub(crate) fn of(input: Input) -> Self {
        Self { term: Term::Slot(0), inputs: vec![input] }
    }
}

/// One part of a key.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Part {
    pub(crate) formula: Formula,
    pub(crate) spread: Spread,
}

impl Part {
    pub(crate) fn entity() -> Self {
        Self { formula: Formula::of(Input::Entity), spread: Spread::One }
    }

    pub(crate) fn is_entity(&self) -> bool {
        self.spread == Spread::One
            && self.formula.term == Term::Slot(0)
            && self.formula.inputs == [Input::Entity]
    }

    /// The inputs whose values it takes unchanged.
    fn passes_on(&self) -> Vec<&Input> {
        let terms = match &self.formula.term {
            Term::Call(Func::Coalesce, choices) => choices,
            other => std::slice::from_ref(other),
        };
        let input_of = |term: &Term| match *term {
            Term::Slot(slot) => self.formula.inputs.get(slot),
            _ => None,
        };
        terms.iter().filter_map(input_of).collect()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Rule {
    pub(crate) parts: Vec<Part>,
    pub(crate) filter: Option<Formula>,
    pub(crate) weight: Option<Formula>,
}

impl Rule {
    pub(crate) fn bind(definition: &Definition) -> Result<Self> {
        let count = definition.by.len();
        if count > MAX_PARTS {
            return Err(Error::invalid(format!("by has {count} parts; the limit is {MAX_PARTS}")));
        }
        let mut parts = Vec::new();
        for text in &definition.by {
            parts.push(bind_text("by", text, bind_part)?);
        }
        if parts.is_empty() {
            parts.push(Part::entity());
        }
        let filter = definition.filter.as_ref().map(|text| bind_text("where", text, bind_filter));
        let weight = definition.weight.as_ref().map(|text| bind_text("weight", text, bind_weight));
        Ok(Self { parts, filter: filter.transpose()?, weight: weight.transpose()? })
    }

    pub(crate) fn inputs(&self) -> impl Iterator<Item = &Input> {
        let of_parts = self.parts.iter().map(|part| &part.formula);
        of_parts.chain(&self.filter).chain(&self.weight).flat_map(|formula| &formula.inputs)
    }

    pub(crate) fn reads_records(&self) -> bool {
        self.inputs().any(|input| matches!(input, Input::Record { .. }))
    }

    /// The most events that it can make of one.
    pub(crate) fn max_keys(&self) -> usize {
        if self.parts.iter().all(|part| part.spread == Spread::One) { 1 } else { MAX_KEYS }
    }

    /// The positions of the parts that are just `entity`.
    pub(crate) fn positions_of_entity(&self) -> Vec<usize> {
        (0..self.parts.len()).filter(|&position| self.parts[position].is_entity()).collect()
    }

    /// The positions of the parts that are entities of `kind`, if the sources are about `own_kind`.
    pub(crate) fn positions_of_kind(&self, own_kind: &str, kind: &str) -> Vec<usize> {
        let fields = id_fields(kind);
        let is_of_kind = |input: &Input| match input {
            Input::Entity => own_kind == kind,
            Input::Field(name) => fields.contains(name),
            _ => false,
        };
        let positions = 0..self.parts.len();
        positions.filter(|&at| self.parts[at].passes_on().into_iter().any(is_of_kind)).collect()
    }
}

/// Parses and binds one expression. An error quotes it, after the schema's `key` for it.
fn bind_text<T>(key: &str, text: &str, bind: fn(&Expr) -> Result<T>) -> Result<T> {
    let len = text.len();
    if len > MAX_EXPRESSION_BYTES {
        return Err(Error::invalid(format!("{key} is {len} bytes long; the limit is 64 KiB")));
    }
    let bound = text.parse().and_then(|expr| bind(&expr));
    bound.map_err(|cause| match cause {
        // "Line 1" would be taken for a line of the schema's file.
        Error::InvalidQuery { reason, place: Some((1, column)) } => {
            Error::invalid(format!("{key} {text:?}: {reason} (at character {column})"))
        }
        _ => Error::invalid(format!("{key} {text:?}: {cause}")),
    })
}

fn bind_part(expr: &Expr) -> Result<Part> {
    let mut names = Names::default();
    let mut binder = Binder::new(&mut names, ());
    let mut spread = Spread::One;
    let mut value = expr;
    if let Some([list]) = arguments(value, UNNEST)? {
        spread = Spread::Elements;
        value = list;
        if let Some([text, separator]) = arguments(list, STRING_SPLIT)? {
            spread = Spread::Pieces { separator: binder.constant_text(separator, "a separator")? };
            value = text;
        }
    }
    let term = binder.bind(value)?.term;
    Ok(Part { formula: Formula { term, inputs: names.inputs }, spread })
}

fn bind_filter(expr: &Expr) -> Result<Formula> {
    let mut names = Names::default();
    let term = Binder::new(&mut names, ()).condition(expr)?;
    Ok(Formula { term, inputs: names.inputs })
}

fn bind_weight(expr: &Expr) -> Result<Formula> {
    let mut names = Names::default();
    let Bound { term, holds } = Binder::new(&mut names, ()).bind(expr)?;
    if matches!(holds, Type::Text | Type::Time) {
        return Err(Error::query(format!("{expr} is not a number"), expr.place()));
    }
    Ok(Formula { term, inputs: names.inputs })
}

const UNNEST: &str = "unnest(list)";
const STRING_SPLIT: &str = "string_split(text, separator)";

/// The arguments of an expression, if it calls the function of this usage.
fn arguments<'a>(expr: &'a Expr, usage: &str) -> Result<Option<&'a [Expr]>> {
    if !matches!(expr.node(), Node::Call { .. }) {
        return Ok(None);
    }
    let call = Call::of(expr)?;
    if !call.matches(usage)? {
        return Ok(None);
    }
    call.refuse_modifiers()?;
    Ok(Some(call.args))
}

/// Gives each name of one expression a slot.
#[derive(Default)]
struct Names {
    inputs: Vec<Input>,
}

impl Names {
    fn slot(&mut self, input: Input, holds: Type) -> Bound {
        let slot = self.inputs.iter().position(|known| *known == input).unwrap_or_else(|| {
            self.inputs.push(input);
            self.inputs.len() - 1
        });
        Bound::slot(slot, holds)
    }
}

impl Resolver for Names {
    type Context = ();
    const CONSTANT_CONTEXT: () = ();

    fn name(&mut self, name: &str, _: Place, (): (), _depth: usize) -> Result<Bound> {
        Ok(match name.to_ascii_lowercase().as_str() {
            "entity" => self.slot(Input::Entity, Type::Text),
            "signal" => self.slot(Input::Signal, Type::Text),
            "time" => self.slot(Input::Time, Type::Time),
            "weight" => self.slot(Input::Weight, Type::Number),
            _ => self.slot(Input::Field(name.to_owned()), Type::Any),
        })
    }

    fn field(&mut self, name: String, _: Place) -> Result<Bound> {
        Ok(self.slot(Input::Field(name), Type::Any))
    }

    fn qualified(&mut self, kind: &str, field: &str, place: Place) -> Result<Bound> {
        check_word("a kind", kind).map_err(|cause| Error::query(cause.to_string(), place))?;
        Ok(self.slot(Input::Record { kind: kind.to_owned(), field: field.to_owned() }, Type::Any))
    }

    fn now(&self, place: Place) -> Result<Timestamp> {
        Err(Error::query("a derived signal cannot use now(); an event's time is time", place))
    }

    fn call(_: &mut Binder<'_, Self>, call: &Call<'_>) -> Result<Bound> {
        if [UNNEST, STRING_SPLIT].map(Call::name_in).contains(&call.name) {
            let reason = "a list stands only as a whole part of by, as unnest(x) or \
                          unnest(string_split(x, '|'))";
            return Err(Error::query(reason, call.place));
        }
        Err(call.unknown(function_names().chain([UNNEST, STRING_SPLIT].map(Call::name_in))))
    }
}
