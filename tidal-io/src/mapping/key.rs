//! The columns that say when an event is, and what it is about.

use super::columns::{ColumnPicker, ENTITY};
use super::describe::describe_entity;
use super::time::RowTime;
use crate::formats::Wanted;
use crate::options::KeyOptions;
use crate::report::{Result, Setting};
use crate::survey::Sheet;

pub(super) struct KeyColumns {
    pub(super) time: RowTime,
    pub(super) entity: Vec<usize>,
}

impl KeyColumns {
    /// The names that the columns may have, before the file is opened.
    pub(super) fn wanted(options: &KeyOptions) -> Wanted<'_> {
        let mut wanted = Wanted::entity_in(&options.entity);
        if options.entity.is_empty() {
            wanted.entity.push(ENTITY.to_vec());
        }
        wanted.time = RowTime::wanted(options);
        wanted
    }

    pub(super) fn find(
        sheet: &Sheet<'_>,
        picker: &mut ColumnPicker<'_>,
        options: &KeyOptions,
    ) -> Result<Self> {
        let mut entity = picker.all_named(&options.entity)?;
        let time = RowTime::find(sheet, picker, options)?;
        if entity.is_empty() {
            entity.push(picker.guess_required(ENTITY, Setting::Entity)?);
        }
        Ok(Self { time, entity })
    }

    /// A phrase for the time, and one for the entity.
    pub(super) fn describe(&self, sheet: &Sheet<'_>) -> Vec<String> {
        vec![self.time.describe(sheet), describe_entity(sheet, &self.entity)]
    }
}
