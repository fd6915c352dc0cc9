//! Where each column stands in a Parquet schema.
//!
//! Parquet flattens a tree by Dremel's scheme. Only the leaves are stored, and each entry of one has a
//! definition level: how many of the optional or repeated nodes above it are there.

use parquet::basic::{ConvertedType, Repetition, Type as Physical};
use parquet::schema::types::Type;

use super::values::Meaning;
use crate::report::Message;
use crate::scalars::words::shown;

#[derive(Clone, Default)]
pub(in crate::formats) struct Shape {
    pub(in crate::formats) name: String,
    /// What its type alone says. A row is known by the text that this gives.
    pub(in crate::formats) meaning: Meaning,
    /// What the rest of the file shows it to be instead. Its cells have this spelling.
    pub(in crate::formats) true_meaning: Option<Meaning>,
    /// Whether it is bytes, of which the schema says no more.
    pub(in crate::formats) is_binary: bool,
    /// The definition level of a value that is there.
    pub(super) value_level: i16,
    /// For each list around it, outermost first, the definition level at which that has an element.
    pub(super) list_levels: Vec<i16>,
    /// For each of those, the first column that is within it.
    lists: Vec<usize>,
    /// Whether it has a name of its own within a list, as a struct's field does.
    is_member: bool,
    has_times: bool,
}

impl Shape {
    /// The footer's check has bounded the schema's depth.
    pub(super) fn of_leaves(schema: &Type) -> Vec<Self> {
        let mut leaves = Vec::new();
        for field in schema.get_fields() {
            Self { name: field.name().to_owned(), ..Self::default() }.descend(
                field,
                0,
                &mut leaves,
            );
        }
        leaves
    }

    /// The top of a column of Arrow, which has no levels.
    pub(in crate::formats) fn named(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    /// A field of the struct that this is.
    pub(in crate::formats) fn member(&self, name: &str) -> Self {
        let name = format!("{}.{name}", self.name);
        Self { name, is_member: !self.lists.is_empty(), ..self.clone() }
    }

    /// The elements of the list that this is.
    pub(in crate::formats) fn elements(mut self, first_column: usize) -> Self {
        self.lists.push(first_column);
        self
    }

    pub(in crate::formats) fn with_meaning(self, meaning: Meaning) -> Self {
        Self { meaning, has_times: matches!(meaning, Meaning::Timestamp { .. }), ..self }
    }

    /// How it is read, if that is not as its type alone would have it.
    pub(in crate::formats) fn note(&self) -> Option<Message> {
        let reading = match self.true_meaning? {
            Meaning::Hexadecimal => "has bytes that are not text, so it is all read as hexadecimal",
            _ => "is a duration, and is read as seconds",
        };
        Some(format!("{} {reading}", shown(&self.name)).into())
    }

    /// The lists around it, outermost first. Two columns are in one list if they agree up to there.
    pub(in crate::formats) fn lists(&self) -> &[usize] {
        &self.lists
    }

    /// Whether it is a list of plain values, and not a part of a list of structs.
    pub(in crate::formats) fn is_plain_list(&self) -> bool {
        !self.lists.is_empty() && !self.is_member
    }

    pub(in crate::formats) fn has_times(&self) -> bool {
        self.has_times
    }

    /// Adds the leaves from `node` down. The name already leads to it. `wrappers` is how many levels
    /// from here are only the format's way to write a list or a map, and so are in no name.
    fn descend(mut self, node: &Type, wrappers: usize, leaves: &mut Vec<Self>) {
        let info = node.get_basic_info();
        if info.repetition() != Repetition::REQUIRED {
            self.value_level += 1;
        }
        if info.repetition() == Repetition::REPEATED {
            self.list_levels.push(self.value_level);
            self.lists.push(leaves.len());
        }
        if node.is_primitive() {
            let meaning = Meaning::of(node);
            let stored = node.get_physical_type();
            let is_binary = matches!(stored, Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY)
                && info.converted_type() == ConvertedType::NONE
                && info.logical_type_ref().is_none();
            let has_times =
                stored == Physical::INT96 || matches!(meaning, Meaning::Timestamp { .. });
            leaves.push(Self { meaning, is_binary, has_times, ..self });
            return;
        }
        let wrappers_below = match info.converted_type() {
            ConvertedType::LIST => 2,
            ConvertedType::MAP => 1,
            _ if node.get_fields().len() == 1 => wrappers.saturating_sub(1),
            _ => 0,
        };
        for child in node.get_fields() {
            let shape = if wrappers_below == 0 { self.member(child.name()) } else { self.clone() };
            shape.descend(child, wrappers_below, leaves);
        }
    }
}
