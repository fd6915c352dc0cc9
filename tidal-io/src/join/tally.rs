//! Counting the rows of a join that a user should hear of.

use tidal::{Context, Value};

use crate::mapping::doubtful_times_note;
use crate::output::is_formula;
use crate::report::{Message, Setting, counted, message};
use crate::scalars::times::Moment;
use crate::scalars::words::shown;

#[derive(Default)]
pub(super) struct Tally {
    /// Rows that did not pass the caller's condition.
    pub(super) filtered: u64,
    without_entity: u64,
    with_null: u64,
    doubtful: u64,
    /// Rows with an id that looks as if it has been escaped for a spreadsheet, and the first such id.
    escaped: u64,
    first_escaped: Option<String>,
}

impl Tally {
    /// Takes a row that stays.
    pub(super) fn see(&mut self, entity: Option<&str>, moment: Moment, context: &Context) {
        self.doubtful += u64::from(moment.is_doubtful);
        let Some(entity) = entity else {
            self.without_entity += 1;
            return;
        };
        let values = || context.fields().iter().map(|(_, value)| value);
        self.with_null += u64::from(values().any(|value| *value == Value::Null));

        let texts = values().filter_map(|value| match value {
            Value::Text(text) => Some(text.as_str()),
            _ => None,
        });
        let is_escaped = |id: &&str| id.strip_prefix('\'').is_some_and(is_formula);
        if let Some(id) = [entity].into_iter().chain(texts).find(is_escaped) {
            self.escaped += 1;
            self.first_escaped.get_or_insert_with(|| shown(id));
        }
    }

    pub(super) fn notes(&self) -> Vec<Message> {
        let rows = |count| counted(count, "row");
        let mut notes = Vec::new();
        if self.filtered > 0 {
            let left_out = format!("left out {} that did not pass ", rows(self.filtered));
            notes.push(message!(left_out, Setting::Filter(None)));
        }
        if self.without_entity > 0 {
            let rows = rows(self.without_entity);
            notes.push(format!("{rows} had no entity, and stayed with missing features").into());
        }
        if self.with_null > 0 {
            let rows = rows(self.with_null);
            notes.push(format!("{rows} had a null in the context, which matches no events").into());
        }
        if self.doubtful > 0 {
            notes.push(doubtful_times_note(self.doubtful).into());
        }
        if let Some(id) = &self.first_escaped {
            let doubt = format!(
                "{} had an id like {id}, which was looked up with its '; if an earlier command put \
                 that there for a spreadsheet, have it write .jsonl or .parquet, or give it ",
                rows(self.escaped)
            );
            notes.push(message!(doubt, Setting::NoEscape));
        }
        notes
    }
}
