//! The schema as TOML or JSON, as a file or a request gives it.

use serde::{Deserialize, Serialize};
use tidal::{HalfLife, Retention, Schema, Signal, Tier, Window};

use crate::report::{Error, Result};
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

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SignalTable {
    name: String,
    kind: Option<String>,
    half_lives: Option<Vec<String>>,
    windows: Option<Vec<String>>,
    smoothing: Option<f64>,
}

impl SchemaFile {
    /// All that a schema says, with nothing left out.
    pub fn of(schema: &Schema) -> Self {
        let keep = |tier| Some(schema.retention().of(tier).to_string());
        Self {
            name: String::new(),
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
            Ok(file) => Ok(file.named(&name)),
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

    /// Its signals, with `retention` if one is given. What it leaves out of one is as in `stored`.
    pub fn schema(&self, stored: &Schema, retention: Option<Retention>) -> Result<Schema> {
        let mut builder = Schema::builder();
        if let Some(retention) = retention {
            builder = builder.retention(retention);
        }
        for table in &self.signal {
            let signal = table
                .signal(stored)
                .map_err(|error| self.blame(error, &format!("signal {:?}", table.name)))?;
            builder = builder.signal(signal);
        }
        builder.build().map_err(|error| Error::from(error).in_file(&self.name))
    }

    fn blame(&self, error: tidal::Error, part: &str) -> Error {
        Error::from(error).context(part).in_file(&self.name)
    }
}

impl SignalTable {
    fn of(signal: &Signal) -> Self {
        let half_lives = signal.declared_half_lives().iter().map(HalfLife::to_string).collect();
        let windows = signal.declared_windows().iter().map(Window::to_string).collect();
        Self {
            name: signal.name().to_owned(),
            kind: Some(signal.entity_kind().to_owned()),
            half_lives: Some(half_lives),
            windows: Some(windows),
            smoothing: Some(signal.declared_smoothing()),
        }
    }

    fn signal(&self, stored: &Schema) -> Result<Signal, tidal::Error> {
        let mut signal = stored_or_new(stored, &self.name);
        if let Some(kind) = &self.kind {
            signal = signal.kind(kind);
        }
        if let Some(texts) = &self.half_lives {
            let mut half_lives = Vec::new();
            for text in texts {
                half_lives.push(text.parse::<HalfLife>()?.length());
            }
            signal = signal.half_lives(half_lives);
        }
        if let Some(texts) = &self.windows {
            let mut windows = Vec::new();
            for text in texts {
                windows.push(text.parse::<Window>()?);
            }
            signal = signal.windows(windows);
        }
        if let Some(smoothing) = self.smoothing {
            signal = signal.smoothing(smoothing);
        }
        Ok(signal)
    }
}

/// The signal of a name as `stored` has it, or else a new one with the defaults.
pub fn stored_or_new(stored: &Schema, name: &str) -> Signal {
    match stored.signals().iter().find(|signal| signal.name() == name) {
        Some(signal) => signal.clone(),
        None => Signal::new(name),
    }
}
