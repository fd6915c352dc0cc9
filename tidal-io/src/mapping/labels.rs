//! A file read as the rows of a join, each with a time, an entity and a context.
//!
//! Which columns matter depends on the features. So [`GivenColumns`] holds what the caller and the
//! header say, and becomes [`LabelColumns`] once the join is known.

use std::borrow::Cow;
use std::collections::BTreeMap;

use tidal::{Context, DEFAULT_KIND, Db, Join, Value};

use super::columns::{ColumnPicker, ENTITY};
use super::describe::describe_entity;
use super::sample::{follow_trimmed_ids, keeps_point_zero};
use super::time::RowTime;
use crate::formats::{Row, Wanted};
use crate::options::KeyOptions;
use crate::report::{Error, Result, Setting, message};
use crate::scalars::times::{Moment, TimeReader};
use crate::scalars::words::trim;
use crate::survey::Sheet;

pub(crate) struct GivenColumns {
    time: RowTime,
    /// The columns that the caller named with no kind.
    entity: Vec<usize>,
    /// Those named as `KIND=COL`.
    of_kinds: BTreeMap<String, Vec<usize>>,
    /// The column that has a usual name of entities.
    usual_entity: Option<usize>,
}

pub(crate) struct LabelColumns {
    time: RowTime,
    /// It is empty if the features read only the context.
    pub(crate) entity: Vec<usize>,
    context: Vec<ContextColumn>,
}

struct ContextColumn {
    name: String,
    /// Several are joined, as those of an entity are.
    columns: Vec<usize>,
}

/// One row of a file, as a row of a join.
pub(crate) struct Label<'r> {
    /// It is `None` if a cell of it is empty or null.
    pub(crate) entity: Option<Cow<'r, str>>,
    pub(crate) moment: Moment,
    pub(crate) context: Context,
}

impl GivenColumns {
    /// The names that the columns may have, before the file is opened.
    pub(crate) fn wanted(options: &KeyOptions) -> Wanted<'_> {
        let mut entity = Vec::new();
        for name in &options.entity {
            let column = name.split_once('=').map(|(_, column)| column);
            entity.push(Vec::from_iter(column.into_iter().chain([name.as_str()])));
        }
        let named = entity.concat();
        if entity.is_empty() {
            entity.push(ENTITY.to_vec());
        }
        Wanted { time: RowTime::wanted(options), entity, named }
    }

    pub(crate) fn find(sheet: &Sheet<'_>, options: &KeyOptions) -> Result<Self> {
        let mut picker = ColumnPicker::for_guessing(sheet);
        let mut entity = Vec::new();
        let mut of_kinds = BTreeMap::<_, Vec<_>>::new();
        for name in &options.entity {
            match name.split_once('=') {
                Some((kind, column)) if !sheet.names().contains(name) => {
                    of_kinds.entry(kind.trim().to_owned()).or_default().push(picker.named(column)?);
                }
                _ => entity.push(picker.named(name)?),
            }
        }
        let time = RowTime::find(sheet, &mut picker, options)?;
        Ok(Self { time, entity, of_kinds, usual_entity: picker.guess(ENTITY) })
    }

    /// Picks the columns that a join reads.
    pub(crate) fn for_join(self, sheet: &Sheet<'_>, join: &Join) -> Result<LabelColumns> {
        let names = join.context_fields();
        let entity = match join.entity_kind() {
            Some(kind) => self.entity_of(sheet, kind, &names).ok_or_else(|| {
                ColumnPicker::new(sheet.names()).cannot_tell(Setting::Entity).in_file(sheet.name())
            })?,
            None => Vec::new(),
        };
        let mut context = Vec::new();
        for name in names {
            let Some(columns) = self.columns_of(sheet, &name) else { continue };
            context.push(ContextColumn { name, columns });
        }

        for (kind, columns) in &self.of_kinds {
            if *columns != entity && context.iter().all(|read| read.columns != *columns) {
                let note = format!(" names a column for {kind:?}, which no feature reads");
                sheet.observer().note(&message!(Setting::Entity, note));
            }
        }
        Ok(LabelColumns { time: self.time, entity, context })
    }

    /// The columns of the rows' own entity, which is of this kind.
    fn entity_of(&self, sheet: &Sheet<'_>, kind: &str, context: &[String]) -> Option<Vec<usize>> {
        if !self.entity.is_empty() {
            return Some(self.entity.clone());
        }
        let usual = self.usual_entity.map(|column| vec![column]);
        if kind == DEFAULT_KIND {
            return self.of_kinds.get(kind).cloned().or(usual);
        }
        let id_names = [kind.to_owned(), format!("{kind}_id")];
        // In keys such as who follows whom, the kind's column is one entity and the row's another.
        if id_names.iter().any(|name| context.contains(name)) {
            return usual;
        }
        id_names.iter().find_map(|name| self.columns_of(sheet, name)).or(usual)
    }

    /// The columns that give a name its value. `user=COL` gives both `user` and `user_id`.
    fn columns_of(&self, sheet: &Sheet<'_>, name: &str) -> Option<Vec<usize>> {
        let given =
            self.of_kinds.get(name).or_else(|| self.of_kinds.get(name.strip_suffix("_id")?));
        match given {
            Some(columns) => Some(columns.clone()),
            None => ColumnPicker::new(sheet.names()).named(name).ok().map(|column| vec![column]),
        }
    }
}

impl LabelColumns {
    pub(crate) fn is_of_entity(&self, column: usize) -> bool {
        self.entity.contains(&column)
    }

    /// Whether a column names something: the entity, or a part of the context.
    pub(crate) fn is_of_ids(&self, column: usize) -> bool {
        self.is_of_entity(column) || self.context.iter().any(|read| read.columns.contains(&column))
    }

    /// Each name of the context, with its columns.
    pub(crate) fn context(&self) -> impl Iterator<Item = (&str, &[usize])> {
        self.context.iter().map(|read| (read.name.as_str(), read.columns.as_slice()))
    }

    /// Whether a column has the whole of each row's time.
    pub(crate) fn is_of_time(&self, column: usize) -> bool {
        self.time.only_column() == Some(column)
    }

    pub(crate) fn moment(&self, sheet: &Sheet<'_>, row: &Row<'_>) -> Result<Moment> {
        self.time.read(sheet, row)
    }

    pub(crate) fn has_entity(&self, sheet: &Sheet<'_>, row: &Row<'_>) -> bool {
        has_all(sheet, row, &self.entity)
    }

    /// Reads entities like `42.0` and `" a "` as the database has them, as an import would.
    pub(crate) fn follow_stored_ids(
        &self,
        sheet: &mut Sheet<'_>,
        db: &Db,
        kind: &str,
    ) -> Result<()> {
        if let [only] = self.entity[..]
            && let Some(keeps) = keeps_point_zero(db, kind, sheet.point_zero_ids(only), None)?
        {
            sheet.follow_ids(only, keeps);
        }
        follow_trimmed_ids(sheet, &self.entity, db, kind)?;
        Ok(())
    }

    /// Refuses a context whose numbers can be read two ways, as an import refuses such a field.
    pub(crate) fn require_clear_numbers(&self, sheet: &Sheet<'_>) -> Result<()> {
        for ContextColumn { columns, .. } in &self.context {
            if let [only] = columns[..] {
                sheet.require_clear_numbers(only)?;
            }
        }
        Ok(())
    }

    /// A phrase for each role.
    pub(crate) fn describe(&self, sheet: &Sheet<'_>) -> Vec<String> {
        let mut phrases = vec![self.time.describe(sheet)];
        if !self.entity.is_empty() {
            phrases.push(describe_entity(sheet, &self.entity));
        }
        let mut described = Vec::new();
        for ContextColumn { name, columns } in &self.context {
            if !described.contains(&columns) {
                let names = Vec::from_iter(columns.iter().map(|&column| &*sheet.names()[column]));
                phrases.push(format!("{name} from {}", names.join(" and ")));
                described.push(columns);
            }
        }
        phrases
    }

    /// Each value of the context has the type that an import would give the field, so that it makes
    /// the same key. `times` reads those that the file says are times.
    pub(crate) fn label<'r>(
        &self,
        sheet: &Sheet<'_>,
        row: &Row<'r>,
        times: &TimeReader,
    ) -> Result<Label<'r>> {
        let entity = self.has_entity(sheet, row).then(|| sheet.entity(row, &self.entity));
        let entity = entity.transpose()?;
        let moment = self.moment(sheet, row)?;
        let mut context = Context::new();
        for ContextColumn { name, columns } in &self.context {
            let value = match columns[..] {
                [only] => sheet.value(row, only, times).unwrap_or(Value::Null),
                _ if !has_all(sheet, row, columns) => Value::Null,
                _ => sheet.entity(row, columns)?.into_owned().into(),
            };
            context = context.field(name, value);
        }
        Ok(Label { entity, moment, context })
    }

    /// The error of a file that has no column for a name that `feature` needs.
    pub(crate) fn lack(sheet: &Sheet<'_>, feature: &str, name: &str) -> Error {
        let cause = message!(
            format!(
                "{feature} needs each row's {name}, and no column has that name; give one with "
            ),
            Setting::Entity,
            format!(" {name}=COL; {}", ColumnPicker::new(sheet.names()).listing()),
        );
        Error::invalid(cause).in_file(sheet.name())
    }
}

/// Whether a row has a value in each of some columns.
fn has_all(sheet: &Sheet<'_>, row: &Row<'_>, columns: &[usize]) -> bool {
    let has = |&column| sheet.cell(row, column).is_some_and(|cell| !trim(cell.text).is_empty());
    columns.iter().all(has)
}
