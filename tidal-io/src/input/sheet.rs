//! A surveyed file: one that has been read through, so that each column's type is settled.

use std::borrow::Cow;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tidal::Value;

use super::columns::{Fields, Wanted};
use super::flags::Reading;
use super::numbers::Notation;
use super::profile::{EXACT_IN_FLOAT, Profile, without_point_zero};
use super::row::{Cell, MAX_NAME_BYTES, Mark, Row, shown, trim};
use super::source::Source;
use super::survey::Survey;
use super::table::Table;
use super::times::{Evidence, Times};
use crate::terminal::Progress;

pub(super) struct Sheet {
    pub(super) table: Table,
    survey: Survey,
    decimal: Option<Notation>,
}

impl Sheet {
    pub(super) fn open(path: &Path, reading: &Reading, wanted: &Wanted<'_>) -> Result<Self> {
        let source = Source::open(path)?;
        let name = source.name.clone();
        Self::of(source, reading, wanted).context(name)
    }

    fn of(source: Source, reading: &Reading, wanted: &Wanted<'_>) -> Result<Self> {
        let mut table = Table::open(source, reading.encoding, wanted)?;
        let survey = loop {
            match Survey::of(&table, wanted, |_| true)? {
                Some(survey) => break survey,
                None => table = table.reconsidered(wanted)?,
            }
        };
        let mut sheet = Self { table, survey, decimal: reading.decimal };
        if sheet.names().is_empty() {
            sheet.read(None, |row| {
                row.fault.map_or(Ok(true), |fault| bail!("{}: {fault}", row.place))
            })?;
            bail!("it is empty");
        }
        sheet.settle_notations();
        Ok(sheet)
    }

    /// Surveys only the rows that `is_good` takes.
    pub(super) fn survey_of(&self, is_good: impl Fn(&Row<'_>) -> bool) -> Result<Survey> {
        let survey = Survey::of(&self.table, &Wanted::default(), is_good)?;
        survey.context("the file has changed")
    }

    /// Settles the types afresh, so that a row of units or of totals that is left out has no say.
    pub(super) fn adopt(&mut self, Survey { profiles, .. }: Survey) {
        for ((own, _), (new, _)) in self.survey.profiles.iter_mut().zip(profiles) {
            *own = new;
        }
        self.settle_notations();
    }

    fn settle_notations(&mut self) {
        let notations = Vec::from_iter((0..self.survey.profiles.len()).map(|at| self.notation(at)));
        for ((profile, _), notation) in self.survey.profiles.iter_mut().zip(notations) {
            profile.notation = notation.unwrap_or_default();
        }
    }

    /// A column that does not show its notation takes that of the others and of the delimiter, if
    /// they agree. Commas are used where numbers have points, and semicolons where they have commas.
    fn notation(&self, at: usize) -> Option<Notation> {
        let own = self.decimal.or(self.profile(at).shown_notation());
        let Some((_, unclear)) = self.profile(at).unclear().filter(|_| own.is_none()) else {
            return own.or(Some(Notation::Point));
        };
        let numeric = self.survey.profiles.iter().filter(|(profile, _)| profile.is_numeric());
        let implied = match self.table.header().map(|header| header.layout.delimiter) {
            Some(b',') => Some(Notation::Point),
            Some(b';') => Some(Notation::Comma),
            _ => None,
        };
        let mut shown = numeric.filter_map(|(profile, _)| profile.shown_notation()).peekable();
        match (shown.peek(), unclear.contains(',')) {
            // With nothing else to go by, `1.234` is what any program means by it.
            (None, false) => (implied != Some(Notation::Comma)).then_some(Notation::Point),
            _ => {
                let mut all = shown.chain(implied);
                all.next().filter(|&first| all.all(|other| other == first))
            }
        }
    }

    /// Refuses a column of numbers that can be read two ways.
    pub(super) fn require_clear(&self, at: usize) -> Result<()> {
        let Some((place, text)) =
            self.profile(at).unclear().filter(|_| self.notation(at).is_none())
        else {
            return Ok(());
        };
        let [point, comma] =
            Notation::BOTH.map(|notation| notation.plain(text).unwrap_or_default());
        ensure!(
            !self.profile(at).is_numeric(),
            "{place}: column {:?} has {text:?}, which is {point} with --decimal point and {comma} with --decimal comma; give one of them",
            self.names()[at]
        );
        Ok(())
    }

    pub(super) fn name(&self) -> &str {
        &self.table.source.name
    }

    /// The columns, without those that a delimiter at the end of each line makes.
    pub(super) fn names(&self) -> &[String] {
        let names = &self.survey.columns.names;
        let named = self.table.header().map_or(names.len(), |header| header.named);
        let last_used = (named..names.len()).rfind(|&at| !self.profile(at).is_empty());
        &names[..last_used.map_or(named, |at| at + 1)]
    }

    pub(super) fn rows(&self) -> u64 {
        self.survey.rows
    }

    pub(super) fn profile(&self, at: usize) -> &Profile {
        &self.survey.profiles[at].0
    }

    /// What a column that may be the times shows of how they are written.
    pub(super) fn evidence(&self, at: usize) -> Evidence {
        self.survey.profiles[at].1.clone().unwrap_or_default()
    }

    /// Hands each row to `visit`, which says whether to go on. A task is shown with its progress.
    pub(super) fn read(
        &self,
        task: Option<&str>,
        mut visit: impl FnMut(&Row<'_>) -> Result<bool>,
    ) -> Result<()> {
        let progress =
            task.map(|task| Progress::rows(&format!("{task} {}", self.name()), self.rows()));
        let (mut columns, mut rows, mut outcome) = (self.survey.columns.clone(), 0, Ok(true));
        let read = self.table.read(&mut columns, &mut |row| {
            rows += 1;
            ensure!(
                row.names.len() == self.survey.profiles.len(),
                "it has changed while being read"
            );
            progress.iter().for_each(|progress| progress.now_and_then(rows, || rows));
            outcome = visit(row);
            Ok(matches!(outcome, Ok(true)))
        });
        read.with_context(|| self.name().to_owned())?;
        ensure!(
            !outcome? || rows == self.rows(),
            "{}: it has changed while being read",
            self.name()
        );
        Ok(())
    }

    /// Runs `read` on a sound row. Any error names the file and the line.
    #[inline]
    pub(super) fn within<T>(&self, row: &Row<'_>, read: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = row.fault.map_or_else(read, |fault| Err(anyhow!("{fault}")));
        outcome.with_context(|| format!("{}: {}", self.name(), row.place))
    }

    /// A cell, unless it is empty or null.
    #[inline]
    pub(super) fn cell<'r>(&self, row: &Row<'r>, at: usize) -> Option<Cell<'r>> {
        row.cells.get(at).filter(|&cell| !self.profile(at).is_null(cell))
    }

    /// A cell that must have a value, without the spaces around it.
    #[inline]
    pub(super) fn required<'r>(&self, row: &Row<'r>, at: usize) -> Result<&'r str> {
        match self.cell(row, at).map(|cell| trim(cell.text)) {
            Some(text) if !text.is_empty() => Ok(text),
            None if row.cells.get(at).is_some() => {
                Err(anyhow!("that stands for no value")).context(self.quote(row, at))
            }
            _ => bail!("column {:?} is empty", self.names()[at]),
        }
    }

    /// Names a cell and shows what it holds, for an error.
    pub(super) fn quote(&self, row: &Row<'_>, at: usize) -> String {
        let text = row.cells.get(at).map_or("", |cell| trim(cell.text));
        format!("column {:?} has {}", self.names()[at], shown(text))
    }

    /// A cell that names something, such as an entity, and so must have all its digits.
    pub(super) fn identifier<'r>(&self, row: &Row<'r>, at: usize) -> Result<&'r str> {
        let spelled = self.required(row, at)?;
        let mark = row.cells.get(at).map_or(Mark::Text, |cell| cell.mark);
        let text =
            if self.profile(at).is_point_zero() { without_point_zero(spelled) } else { spelled };
        let is_point_zero = text.len() < spelled.len();
        // A hexadecimal id may have an `e` among its digits, but never a point or a plus.
        let has_exponent = || {
            matches!(text.as_bytes(), [b'1'..=b'9', b'.' | b',' | b'E' | b'e', ..])
                && text.contains(['e', 'E'])
                && (mark == Mark::Literal || text.contains(['.', ',', '+']))
                && text.replace(',', ".").parse::<f64>().is_ok()
        };
        let why = if mark != Mark::Text
            && (has_exponent()
                || (is_point_zero && text.parse().is_ok_and(|n: u64| n >= EXACT_IN_FLOAT)))
        {
            "that has been through a float, and may have lost digits; export the column as text"
        } else if text.len() > MAX_NAME_BYTES {
            "it is longer than the limit of 1 KiB"
        } else {
            return Ok(text);
        };
        Err(anyhow!(why)).context(self.quote(row, at))
    }

    /// The entity that one column names, or several together.
    #[inline]
    pub(super) fn entity<'r>(&self, row: &Row<'r>, columns: &[usize]) -> Result<Cow<'r, str>> {
        if let [only] = columns {
            return self.identifier(row, *only).map(Cow::from);
        }
        let escaped =
            |&at: &usize| Ok(self.identifier(row, at)?.replace('\\', r"\\").replace('|', r"\|"));
        Ok(columns.iter().map(escaped).collect::<Result<Vec<_>>>()?.join("|").into())
    }

    /// A cell with its column's type. `times` reads those that the file says are times.
    pub(super) fn value(&self, row: &Row<'_>, at: usize, times: &Times) -> Option<Value> {
        let cell = self.cell(row, at)?;
        let time = (cell.mark == Mark::Time).then(|| times.read(cell.text).ok()).flatten();
        Some(time.map_or_else(|| self.profile(at).value(cell), |moment| moment.time.into()))
    }

    /// The fields that a row has, each with about how much more room it takes in a batch than there.
    pub(super) fn fields<'a>(
        &'a self,
        row: &'a Row<'_>,
        fields: &'a Fields,
        times: &'a Times,
    ) -> impl Iterator<Item = (&'a String, Value, usize)> {
        let field = |(at, name): &'a (usize, String)| {
            Some((name, self.value(row, *at, times)?, name.len() + size_of::<u128>()))
        };
        fields.iter().filter_map(field)
    }

    pub(super) fn describe_entity(&self, columns: &[usize]) -> String {
        let column = |&at: &usize| {
            let cut = if self.profile(at).is_point_zero() { " (without its .0)" } else { "" };
            format!("{}{cut}", self.names()[at])
        };
        format!("entity from {}", Vec::from_iter(columns.iter().map(column)).join(" and "))
    }

    /// Says which columns were taken for what, and what had to be worked out.
    pub(super) fn describe(
        &self,
        parts: &[String],
        fields: &Fields,
        weight: Option<usize>,
    ) -> String {
        let field = |(at, field): &(usize, String)| match &self.names()[*at] {
            same if same == field => field.clone(),
            other => format!("{field} (renamed from {other})"),
        };
        let of_weight = weight.into_iter().filter(|&at| self.profile(at).is_numeric());
        let of_weight = of_weight.flat_map(|at| self.profile(at).notes(&self.names()[at]));
        let of_fields = fields.iter().flat_map(|(at, field)| self.profile(*at).notes(field));
        let swallowed = self.survey.may_be_rows.map(|place| {
            format!("a quoted cell on {place} runs over lines that look like rows; check that its quotes are meant")
        });
        let notes = self.table.notes().chain(swallowed).chain(of_weight).chain(of_fields);
        let notes = String::from_iter(notes.map(|note| format!("\nnote: {note}")));
        let fields = Vec::from_iter(fields.iter().map(field)).join(", ");
        let fields = if fields.is_empty() { fields } else { format!("\n  fields: {fields}") };
        format!("{}: {}{fields}{notes}", self.name(), parts.join(", "))
    }
}
