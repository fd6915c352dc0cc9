//! Where each column stands in a Parquet schema.
//!
//! Parquet flattens a tree by Dremel's scheme. Only the leaves are stored, and each entry of one has a
//! definition level: how many of the optional or repeated nodes above it are there.

use parquet::basic::{ConvertedType, Repetition};
use parquet::schema::types::Type;

use super::values::Meaning;

#[derive(Clone, Default)]
pub(super) struct Shape {
    pub(super) name: String,
    pub(super) meaning: Meaning,
    /// The definition level of a value that is there.
    pub(super) value_level: i16,
    /// For each list around it, outermost first, the definition level at which that has an element.
    pub(super) list_levels: Vec<i16>,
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

    /// Adds the leaves from `node` down. The name already leads to it. `wrappers` is how many levels
    /// from here are only the format's way to write a list or a map, and so are in no name.
    fn descend(mut self, node: &Type, wrappers: usize, leaves: &mut Vec<Self>) {
        let info = node.get_basic_info();
        if info.repetition() != Repetition::REQUIRED {
            self.value_level += 1;
        }
        if info.repetition() == Repetition::REPEATED {
            self.list_levels.push(self.value_level);
        }
        if node.is_primitive() {
            leaves.push(Self { meaning: Meaning::of(node), ..self });
            return;
        }
        let wrappers_below = match info.converted_type() {
            ConvertedType::LIST => 2,
            ConvertedType::MAP => 1,
            _ if node.get_fields().len() == 1 => wrappers.saturating_sub(1),
            _ => 0,
        };
        for child in node.get_fields() {
            let mut shape = self.clone();
            if wrappers_below == 0 {
                shape.name = format!("{}.{}", shape.name, child.name());
            }
            shape.descend(child, wrappers_below, leaves);
        }
    }
}
