//! The schema as TOML or JSON, as a file or a request gives it.

mod signal_table;

use serde::{Deserialize, Serialize};
use tidal::{Retention, Schema, Signal, Tier};
use toml::de::DeTable;

use self::signal_table::{Fault, SignalTable, Spot};
use crate::report::{Error, Place, Result};
use crate::source::Input;

/// A schema as a user writes it. Whatever it leaves out has its default, or stays as it is stored.
///
/// ```
/// use tidal::Schema;
/// use tidal_io::{Input, SchemaFile};
///
/// let toml = "[[signal]]\nname = 'view'\nhalf_lives = ['1h', '7d']\n";
/// let file = SchemaFile::read(Input::reader("schema.toml", toml.as_bytes()))?;
/// let schema = file.schema(&Schema::default(), None)?;
/// assert_eq!(schema.signals()[0].declared_half_lives().len(), 2);
/// # Ok::<(), tidal_io::Error>(())
/// ```
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SchemaFile {
    /// What its errors call it.
    #[serde(skip)]
    name: String,
    /// The text that it was read from, if any, in which an error's line is found.
    #[serde(skip)]
    toml: String,
    #[serde(default)]
    retention: RetentionTable,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    signal: Vec<SignalTable>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RetentionTable {
    raw: Option<String>,
    hourly: Option<String>,
    daily: Option<String>,
}

impl SchemaFile {
    /// All that a schema says, with nothing left out.
    pub fn of(schema: &Schema) -> Self {
        let keep = |tier| Some(schema.retention().of(tier).to_string());
        Self {
            name: String::new(),
            toml: String::new(),
            retention: RetentionTable {
                raw: keep(Tier::Raw),
                hourly: keep(Tier::Hourly),
                daily: keep(Tier::Daily),
            },
            signal: schema.signals().iter().map(SignalTable::of).collect(),
        }
    }

    /// Reads TOML. Other formats are read through `Deserialize`.
    pub fn read(input: Input) -> Result<Self> {
        let name = input.name().to_owned();
        let text = input.read_to_string()?;
        if text.trim().is_empty() {
            return Err(Error::invalid("it is empty").in_file(&name));
        }
        match toml::from_str::<Self>(&text) {
            Ok(file) => Ok(Self { name, toml: text, ..file }),
            Err(error) => Err(Error::refused(error).in_file(&name)),
        }
    }

    /// Writes TOML.
    pub fn to_toml(&self) -> Result<String> {
        toml::to_string(self).map_err(Error::refused)
    }

    /// Sets what its errors call it.
    pub fn named(self, name: &str) -> Self {
        Self { name: name.to_owned(), ..self }
    }

    /// `base`, with the retention of each tier that the file gives one.
    pub fn retention(&self, base: Retention) -> Result<Retention> {
        let RetentionTable { raw, hourly, daily } = &self.retention;
        let mut retention = base;
        for (tier, text) in [(Tier::Raw, raw), (Tier::Hourly, hourly), (Tier::Daily, daily)] {
            let Some(text) = text else { continue };
            let keep =
                text.parse().map_err(|error| self.blame(error, &format!("retention.{tier}")))?;
            retention = retention.keep(tier, keep);
        }
        Ok(retention)
    }

    /// Its signals, with `retention` if one is given. What it leaves out of one is as in `stored`,
    /// except that `from` comes with the whole of a definition: its `by`, `where` and `weight`.
    pub fn schema(&self, stored: &Schema, retention: Option<Retention>) -> Result<Schema> {
        let mut builder = Schema::builder();
        if let Some(retention) = retention {
            builder = builder.retention(retention);
        }
        for (index, table) in self.signal.iter().enumerate() {
            let is_known = |name: &str| {
                self.signal.iter().any(|other| other.name == name)
                    || find_signal(stored, name).is_some()
            };
            let signal =
                table.signal(stored, is_known).map_err(|fault| self.place(fault, index))?;
            builder = builder.signal(signal);
        }
        builder.build().map_err(|error| Error::from(error).in_file(&self.name))
    }

    fn blame(&self, error: tidal::Error, part: &str) -> Error {
        Error::from(error).context(part).in_file(&self.name)
    }

    /// Makes the fault of the signal at `index` name the file and, if that is TOML, the line.
    fn place(&self, fault: Fault, index: usize) -> Error {
        match self.line_of(index, fault.spot) {
            Some(line) => fault.error.at(Place::Line(line)).in_file(&self.name),
            None => fault.error.in_file(&self.name),
        }
    }

    fn line_of(&self, index: usize, spot: Option<Spot>) -> Option<u64> {
        let Spot { key, item } = spot?;
        let document = DeTable::parse(&self.toml).ok()?;
        let table = document.get_ref().get("signal")?.get_ref().get(index)?;
        let value = table.get_ref().get(key)?;
        let start = value.get_ref().get(item).unwrap_or(value).span().start;
        Some(self.toml.get(..start)?.matches('\n').count() as u64 + 1)
    }
}

pub(crate) fn find_signal<'a>(schema: &'a Schema, name: &str) -> Option<&'a Signal> {
    schema.signals().iter().find(|signal| signal.name() == name)
}

/// The signal of a name as `stored` has it, or else a new one with the defaults.
pub fn stored_or_new(stored: &Schema, name: &str) -> Signal {
    find_signal(stored, name).cloned().unwrap_or_else(|| Signal::new(name))
}
