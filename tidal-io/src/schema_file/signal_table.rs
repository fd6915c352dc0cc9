//! One `[[signal]]` of a schema file.

use serde::{Deserialize, Deserializer, Serialize, de};
use tidal::{HalfLife, Schema, Signal, Window};

use super::{find_signal, stored_or_new};
use crate::report::Error;
use crate::scalars::times::parse_time;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SignalTable {
    pub(super) name: String,
    kind: Option<String>,
    #[serde(default, deserialize_with = "one_or_many", skip_serializing_if = "Vec::is_empty")]
    from: Vec<String>,
    #[serde(default, deserialize_with = "one_or_many", skip_serializing_if = "Vec::is_empty")]
    by: Vec<String>,
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    filter: Option<String>,
    #[serde(default, deserialize_with = "as_text", skip_serializing_if = "Option::is_none")]
    weight: Option<String>,
    #[serde(default, deserialize_with = "as_text", skip_serializing_if = "Option::is_none")]
    since: Option<String>,
    half_lives: Option<Vec<String>>,
    windows: Option<Vec<String>>,
    smoothing: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expire: Option<String>,
}

fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a text or a list of texts")]
    enum OneOrMany {
        One(String),
        Many(Vec<String>),
    }
    match OneOrMany::deserialize(deserializer)? {
        OneOrMany::One(text) => Ok(vec![text]),
        OneOrMany::Many(texts) if texts.is_empty() => Err(de::Error::custom("the list is empty")),
        OneOrMany::Many(texts) => Ok(texts),
    }
}

/// People write `weight = 1` and `since = 2024-01-15` with no quotes.
fn as_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a text")]
    enum Scalar {
        Text(String),
        Number(serde_json::Number),
        Time(toml::value::Datetime),
    }
    Ok(Option::deserialize(deserializer)?.map(|scalar| match scalar {
        Scalar::Text(text) => text,
        Scalar::Number(number) => number.to_string(),
        Scalar::Time(time) => time.to_string(),
    }))
}

/// What is wrong with a table.
pub(super) struct Fault {
    pub(super) error: Error,
    pub(super) spot: Option<Spot>,
}

/// A value of a table.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    pub(super) key: &'static str,
    /// Its position, if the key has a list.
    pub(super) item: usize,
}

impl Spot {
    fn of(key: &'static str) -> Self {
        Self { key, item: 0 }
    }

    fn blame(self, error: Error) -> Fault {
        Fault { error, spot: Some(self) }
    }
}

impl SignalTable {
    pub(super) fn of(signal: &Signal) -> Self {
        let half_lives = signal.declared_half_lives().iter().map(HalfLife::to_string).collect();
        let windows = signal.declared_windows().iter().map(Window::to_string).collect();
        // Any length of time is spelled as a half-life is.
        let expire = signal.declared_expire().and_then(|idle| HalfLife::new(idle).ok());
        Self {
            name: signal.name().to_owned(),
            kind: Some(signal.entity_kind().to_owned()),
            from: signal.sources().to_vec(),
            by: signal.declared_by().to_vec(),
            filter: signal.declared_filter().map(str::to_owned),
            weight: signal.declared_weight().map(str::to_owned),
            since: signal.declared_since().map(|time| time.to_string()),
            half_lives: Some(half_lives),
            windows: Some(windows),
            smoothing: Some(signal.declared_smoothing()),
            expire: expire.map(|idle| idle.to_string()),
        }
    }

    /// `is_known` says whether the file or `stored` has a signal.
    pub(super) fn signal(
        &self,
        stored: &Schema,
        is_known: impl Fn(&str) -> bool,
    ) -> Result<Signal, Fault> {
        self.check_sources(is_known)?;
        self.check_expressions()?;
        let mut signal = stored_or_new(stored, &self.name);
        if !self.from.is_empty() {
            // If a `where` that was taken out of the file stayed in force, nothing would say so.
            signal = without_definition(&signal).derived_from(&self.from);
        }
        if !self.by.is_empty() {
            signal = signal.by(&self.by);
        }
        if let Some(condition) = &self.filter {
            signal = signal.filter(condition);
        }
        if let Some(weight) = &self.weight {
            signal = signal.weight(weight);
        }
        signal = self.with_since(signal, find_signal(stored, &self.name))?;
        // This comes before the half-lives and windows, so that it trims only the defaults.
        signal = self.with_expire(signal)?;
        signal = self.with_settings(signal).map_err(|error| {
            let error = Error::from(error).context(format_args!("signal {:?}", self.name));
            Fault { error, spot: None }
        })?;
        Ok(signal)
    }

    fn with_settings(&self, mut signal: Signal) -> Result<Signal, tidal::Error> {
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

    fn with_expire(&self, signal: Signal) -> Result<Signal, Fault> {
        let Some(text) = &self.expire else { return Ok(signal) };
        let Ok(idle) = text.parse::<HalfLife>() else {
            let cause = format!("{text:?} is not a time from 1ms to 36500d, such as 12h or 90d");
            return Err(self.refuse(Spot::of("expire"), cause));
        };
        Ok(signal.expire(idle.length()))
    }

    fn with_since(&self, signal: Signal, stored: Option<&Signal>) -> Result<Signal, Fault> {
        let Some(text) = &self.since else { return Ok(signal) };
        let spot = Spot::of("since");
        let since = parse_time(text).map_err(|error| self.refuse(spot, error.to_string()))?;
        // An earlier one is no change: filling the signal may have moved it on to the raw cutoff.
        if stored.is_some_and(|stored| stored.is_derived() && stored.declared_since() < Some(since))
        {
            let cause = "it is set when a signal is declared; drop the signal, or use a new name";
            return Err(self.refuse(spot, cause.to_owned()));
        }
        Ok(signal.since(since))
    }

    fn check_sources(&self, is_known: impl Fn(&str) -> bool) -> Result<(), Fault> {
        let Some(item) = self.from.iter().position(|source| !is_known(source)) else {
            return Ok(());
        };
        let cause = format!(
            "there is no signal {:?}; declare it too, or import its events first",
            self.from[item]
        );
        Err(self.refuse(Spot { key: "from", item }, cause))
    }

    /// Tries each expression alone, to learn which one is at fault.
    fn check_expressions(&self) -> Result<(), Fault> {
        let check = |spot: Spot, signal: Signal| match Schema::builder().signal(signal).build() {
            Ok(_) => Ok(()),
            Err(error) => Err(spot.blame(error.into())),
        };
        let bare = || Signal::new(&self.name).derived_from(&self.from);
        if self.from.is_empty() {
            return Ok(());
        }
        check(Spot::of("name"), Signal::new(&self.name))?;
        check(Spot::of("from"), bare())?;
        for (item, part) in self.by.iter().enumerate() {
            check(Spot { key: "by", item }, bare().by([part]))?;
        }
        check(Spot::of("by"), bare().by(&self.by))?;
        if let Some(condition) = &self.filter {
            check(Spot::of("where"), bare().filter(condition))?;
        }
        if let Some(weight) = &self.weight {
            check(Spot::of("weight"), bare().weight(weight))?;
        }
        Ok(())
    }

    fn refuse(&self, spot: Spot, cause: String) -> Fault {
        spot.blame(Error::invalid(format!("signal {}: {}: {cause}", self.name, spot.key)))
    }
}

/// A signal's settings, without its `from`, `by`, `where` and `weight`.
fn without_definition(signal: &Signal) -> Signal {
    if !signal.is_derived() {
        return signal.clone();
    }
    let mut bare = Signal::new(signal.name()).kind(signal.entity_kind());
    if let Some(idle) = signal.declared_expire() {
        bare = bare.expire(idle);
    }
    if let Some(since) = signal.declared_since() {
        bare = bare.since(since);
    }
    bare.half_lives(signal.declared_half_lives().into_iter().map(HalfLife::length))
        .windows(signal.declared_windows().iter().copied())
}
