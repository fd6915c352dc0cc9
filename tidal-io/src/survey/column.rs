//! One column of a surveyed file: what has been settled of it, and what is left in doubt.

use std::rc::Rc;

use super::cell_type::CellType;
use super::notes::ColumnNotes;
use super::profile::AmbiguousNumber;
use super::reading::{ReadAs, Reading, WholeIds};
use super::sheet::Sheet;
use super::stored::Stored;
use super::summary::Summary;
use crate::report::{
    ColumnType, DecimalMark, Error, Message, Result, Setting, TimeFormat, message,
};
use crate::scalars::numbers::plain;
use crate::scalars::times::{Evidence, TimeClues, TimeReader};

#[derive(Clone, Default)]
pub(super) struct Column {
    pub(super) reading: Reading,
    /// It covers all the files of the import, which share it.
    pub(super) summary: Rc<Summary>,
    pub(super) time_clues: TimeClues,
    /// The type that the database has for its field.
    stored: Option<Stored>,
    /// How the database spells its ids like `42.0`.
    stored_ids: Option<WholeIds>,
    /// Whether the database has its ids without the spaces within their quotes.
    pub(super) trims_ids: bool,
}

/// Choosing how it is read.
impl Sheet<'_> {
    pub(super) fn choose_reading(&mut self, position: usize) {
        let given = self.survey.findings[position].profile.given();
        // An error here is the caller's to raise, by `require_clear_numbers`.
        let times = (given == Some(ColumnType::Time)).then(|| self.given_time_reader(position));
        let Column { reading, summary, stored, stored_ids, .. } = &mut self.columns[position];
        reading.read_as = match (given, *stored) {
            (Some(given), _) => ReadAs::Given(given),
            (None, Some(stored)) => ReadAs::following(stored, summary),
            (None, None) => ReadAs::of(summary),
        };
        let own_ids = WholeIds::of(given, summary);
        reading.whole_ids = stored_ids.filter(|_| given.is_none()).unwrap_or(own_ids);
        // A file that has `5.0` among numbers means 5, and another file has made that the text `5`.
        reading.has_whole_texts = reading.read_as == ReadAs::Text
            && summary.is_numeric_in_a_file
            && own_ids == WholeIds::All
            && *stored != Some(Stored::Texts { has_point_zeros: true });
        reading.times = times.and_then(Result::ok).unwrap_or_default();
    }

    /// Has a column follow the type that the database has for its field.
    pub(crate) fn follow(&mut self, column: usize, stored: Stored) {
        self.columns[column].stored = Some(stored);
        self.choose_reading(column);
    }

    /// Has a column's ids like `42.0` be spelled as the database has them.
    pub(crate) fn follow_ids(&mut self, column: usize, keeps_point_zero: bool) {
        let ids = if keeps_point_zero { WholeIds::None } else { WholeIds::All };
        self.columns[column].stored_ids = Some(ids);
        self.choose_reading(column);
    }

    /// Has a column's ids lose the spaces within their quotes, as the database's have.
    pub(crate) fn trim_ids(&mut self, column: usize) {
        self.columns[column].trims_ids = true;
    }

    /// The reader of a column that was wanted as times.
    pub(crate) fn time_reader(&self, column: usize) -> Result<TimeReader> {
        self.time_reader_by(column, self.time_format.as_ref())
    }

    /// A pattern may be meant for another column, so it counts here only if it fits.
    fn given_time_reader(&self, column: usize) -> Result<TimeReader> {
        let reader = self.time_reader(column)?;
        let first_text = &self.survey.findings[column].profile.census().texts.first;
        let is_pattern = matches!(self.time_format, Some(TimeFormat::Pattern(_)));
        if is_pattern && first_text.as_ref().is_some_and(|cell| reader.read(&cell.text).is_err()) {
            return self.time_reader_by(column, None).or(Ok(reader));
        }
        Ok(reader)
    }

    fn time_reader_by(&self, column: usize, format: Option<&TimeFormat>) -> Result<TimeReader> {
        let reader = self.time_evidence(column).settle(self.time_zone.as_ref(), format);
        reader.map_err(|error| error.in_column(&self.names()[column]))
    }
}

/// What is known of it.
impl Sheet<'_> {
    /// What a column shows of how its times are written. It is blank unless the column was wanted as one.
    pub(crate) fn time_evidence(&self, column: usize) -> Evidence {
        let evidence = self.survey.findings[column].time_evidence.clone().unwrap_or_default();
        evidence.beside(self.columns[column].time_clues)
    }

    /// Refuses a column whose numbers can be read two ways, or whose times can if it is given as times.
    pub(crate) fn require_clear_numbers(&self, column: usize) -> Result<()> {
        let profile = &self.survey.findings[column].profile;
        if profile.given() == Some(ColumnType::Time) {
            self.given_time_reader(column).map_err(|error| error.in_file(self.name()))?;
        }
        if self.columns[column].reading.mark.is_none()
            && profile.is_numeric()
            && let Some(AmbiguousNumber { place, text }) = profile.ambiguous_number()
            && let Some(with_point) = plain(text, DecimalMark::Point)
            && let Some(with_comma) = plain(text, DecimalMark::Comma)
        {
            let name = &self.names()[column];
            let cause = message!(
                format!("column {name:?} has {text:?}, which is {with_point} with "),
                Setting::Decimal(DecimalMark::Point),
                format!(" and {with_comma} with "),
                Setting::Decimal(DecimalMark::Comma),
                "; give one of them",
            );
            return Err(Error::invalid(cause).about_column(name).at(*place).in_file(self.name()));
        }
        Ok(())
    }

    /// About how many of a column's cells have a value, in all the files of the import.
    pub(crate) fn filled_cells(&self, column: usize) -> u64 {
        self.columns[column].summary.census.values()
    }

    /// Whether most of a column's cells look like times.
    pub(crate) fn looks_like_times(&self, column: usize) -> bool {
        let census = &self.columns[column].summary.census;
        (census.timestamps + census.iso_times + census.other_times.count) * 2 > census.values()
    }

    /// Whether some column has texts among numbers, which a bad row may have put there.
    pub(crate) fn has_mixed_column(&self) -> bool {
        self.columns.iter().any(|column| column.summary.is_mixed())
    }

    /// Some of a column's ids that are written like `42.0`, unless the caller has given its type.
    pub(crate) fn point_zero_ids(&self, column: usize) -> &[String] {
        let Column { reading, summary, .. } = &self.columns[column];
        if matches!(reading.read_as, ReadAs::Given(_)) { &[] } else { &summary.census.point_zeros }
    }

    /// Some of a column's ids that have spaces within their quotes, unless the caller has given its type.
    pub(crate) fn padded_ids(&self, column: usize) -> &[String] {
        let Column { reading, summary, .. } = &self.columns[column];
        if matches!(reading.read_as, ReadAs::Given(_)) { &[] } else { &summary.census.padded }
    }

    /// Whether a column has ids like `42.0`, which lose their `.0`.
    pub(crate) fn drops_point_zero(&self, column: usize) -> bool {
        let Column { reading, summary, .. } = &self.columns[column];
        reading.whole_ids != WholeIds::None && !summary.census.point_zeros.is_empty()
    }

    /// Whether a column's values are not of a stored type, or would be only by following it.
    pub(crate) fn differs_from(&self, column: usize, stored: Stored) -> bool {
        let summary = &self.columns[column].summary;
        let read_as = match self.columns[column].reading.read_as {
            given @ ReadAs::Given(_) => given,
            _ => ReadAs::following(stored, summary),
        };
        ColumnNotes { read_as, ..self.notes_on(column) }.beside(stored).is_some()
    }
}

/// What a user might not expect of it.
impl Sheet<'_> {
    fn notes_on(&self, column: usize) -> ColumnNotes<'_> {
        let Column { reading, summary, .. } = &self.columns[column];
        let name = &self.survey.columns.names()[column];
        ColumnNotes { name, summary, read_as: reading.read_as }
    }

    pub(crate) fn notes_on_field(&self, column: usize) -> Vec<Message> {
        self.notes_on(column).of_field()
    }

    pub(crate) fn notes_on_weights(&self, column: usize) -> Vec<Message> {
        let notes = self.notes_on(column);
        let is_given = matches!(notes.read_as, ReadAs::Given(_));
        if notes.summary.cell_type == CellType::Text && !is_given {
            return Vec::new();
        }
        notes.of_weights().collect()
    }

    pub(crate) fn notes_on_entities(&self, column: usize) -> Vec<Message> {
        self.notes_on(column).of_ids(!self.drops_point_zero(column), self.columns[column].trims_ids)
    }

    pub(crate) fn note_on_stored_type(&self, column: usize) -> Option<Message> {
        self.notes_on(column).beside(self.columns[column].stored?)
    }
}
