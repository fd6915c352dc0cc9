//! A column once its decimal mark is settled, in one file or in all those of an import.

use super::cell_type::CellType;
use super::census::Census;

#[derive(Clone, Default)]
pub(super) struct Summary {
    /// The narrowest type that fits every cell.
    pub(super) cell_type: CellType,
    /// Whether some number is anything but a whole one, with or without a `.0`.
    pub(super) has_other_than_whole: bool,
    /// Whether one file has numbers with a decimal point, and others with a decimal comma.
    pub(super) has_both_marks: bool,
    /// Whether it has numbers or truth values in a format that does not mark them, as CSV.
    pub(super) has_bare_numbers: bool,
    /// Whether some file, taken alone, has only numbers in it.
    pub(super) is_numeric_in_a_file: bool,
    pub(super) is_of_several_files: bool,
    /// The first number that is not written plainly, and its plain form.
    pub(super) styled: Option<[String; 2]>,
    pub(super) census: Census,
}

impl Summary {
    /// Adds the same column of a later file.
    pub(super) fn absorb(&mut self, other: &Self) {
        self.has_other_than_whole |= other.has_other_than_whole;
        self.cell_type = match (self.cell_type, other.cell_type) {
            // The floats are all like `42.0`, and the long numbers would lose digits as floats.
            (CellType::LongInt, CellType::Float) | (CellType::Float, CellType::LongInt)
                if !self.has_other_than_whole =>
            {
                CellType::LongInt
            }
            (own, others) => own.join(others),
        };
        self.has_both_marks |= other.has_both_marks;
        self.has_bare_numbers |= other.has_bare_numbers;
        self.is_numeric_in_a_file |= other.is_numeric_in_a_file;
        self.is_of_several_files = true;
        if self.styled.is_none() {
            self.styled.clone_from(&other.styled);
        }
        self.census.absorb(&other.census);
    }

    /// Whether JSON's and Parquet's numbers stay numbers beside texts. Across files they do not, if
    /// that could make two values of one.
    pub(super) fn keeps_literals(&self) -> bool {
        let has_numbers_as_text = self.has_bare_numbers || self.census.spelled_numbers.count > 0;
        self.census.has_strings && !(self.is_of_several_files && has_numbers_as_text)
    }

    /// How many cells are numbers, or texts that spell one.
    pub(super) fn like_numbers(&self) -> u64 {
        self.census.numbers + self.census.spelled_numbers.count
    }

    /// Whether most of its texts are times as SQL writes them.
    pub(super) fn has_iso_times(&self) -> bool {
        self.census.iso_times * 2 > self.census.texts.count
    }

    /// Whether it has texts among numbers or truth values, as a row of totals or of units leaves it.
    pub(super) fn is_mixed(&self) -> bool {
        self.cell_type == CellType::Text && self.census.numbers + self.census.bools > 0
    }
}
