//! Prose for a user, with gaps where it names options.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::settings::Setting;

/// Prose for a user. Where it names an option it holds a [`Setting`], so that a command can spell
/// that as a flag and another language as a keyword. It prints with the names of the Rust fields.
///
/// ```
/// use tidal_io::{Import, ImportOptions, Input, Setting};
///
/// let input = Input::reader("orders.csv", "when,item\n2024-01-15,lamp\n".as_bytes());
/// let error = Import::open([input], &ImportOptions::default(), &()).unwrap_err();
///
/// let message = error.message();
/// assert!(message.settings().eq([&Setting::Time]));
/// assert!(message.to_string().contains("name it with `time`"));
/// let with_flags = message.spelled(|setting| format!("--{}", setting.name()));
/// assert!(with_flags.contains("name it with --time"));
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<Part>", into = "Vec<Part>")]
pub struct Message {
    /// The prose, with nothing in the gaps.
    text: String,
    /// In the order of their offsets.
    gaps: Vec<Gap>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Gap {
    offset: usize,
    setting: Setting,
}

/// A message is serialized as a list of these, which cannot put a gap within a character.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Part {
    Text(String),
    Setting(Setting),
}

impl From<Vec<Part>> for Message {
    fn from(parts: Vec<Part>) -> Self {
        let mut message = Self::default();
        for part in parts {
            match part {
                Part::Text(text) => message.push(text),
                Part::Setting(setting) => message.push(setting),
            }
        }
        message
    }
}

impl From<Message> for Vec<Part> {
    fn from(message: Message) -> Self {
        let mut parts = Vec::new();
        let mut copied = 0;
        for gap in message.gaps {
            parts.push(Part::Text(message.text[copied..gap.offset].to_owned()));
            parts.push(Part::Setting(gap.setting));
            copied = gap.offset;
        }
        parts.push(Part::Text(message.text[copied..].to_owned()));
        parts
    }
}

/// Makes a [`Message`] of texts, settings and other messages, end to end.
macro_rules! message {
    ($($part:expr),+ $(,)?) => {{
        let mut message = $crate::report::Message::default();
        $(message.push($part);)+
        message
    }};
}
pub(crate) use message;

impl Message {
    /// The options that it names, in order.
    pub fn settings(&self) -> impl Iterator<Item = &Setting> {
        self.gaps.iter().map(|gap| &gap.setting)
    }

    /// The prose, with each option as `spell` writes it.
    pub fn spelled(&self, spell: impl Fn(&Setting) -> String) -> String {
        let mut spelled = String::new();
        let mut copied = 0;
        for gap in &self.gaps {
            spelled += &self.text[copied..gap.offset];
            spelled += &spell(&gap.setting);
            copied = gap.offset;
        }
        spelled + &self.text[copied..]
    }

    pub(crate) fn push(&mut self, part: impl Into<Self>) {
        let part = part.into();
        for gap in part.gaps {
            self.gaps.push(Gap { offset: self.text.len() + gap.offset, setting: gap.setting });
        }
        self.text += &part.text;
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(Setting::to_string))
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self { text, gaps: Vec::new() }
    }
}

impl From<&str> for Message {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<Setting> for Message {
    fn from(setting: Setting) -> Self {
        Self { text: String::new(), gaps: vec![Gap { offset: 0, setting }] }
    }
}

/// `1 row`, `17,434 rows`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    let mut digits = count.to_string();
    let mut group_start = digits.len();
    while group_start > 3 {
        group_start -= 3;
        digits.insert(group_start, ',');
    }
    let plural = if count == 1 { "" } else { "s" };
    format!("{digits} {noun}{plural}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_grouped_in_threes() {
        let spelled = [0, 1, 999, 1000, 1_234_567].map(|count| counted(count, "row"));
        assert_eq!(spelled, ["0 rows", "1 row", "999 rows", "1,000 rows", "1,234,567 rows"]);
    }

    #[test]
    fn a_message_within_another_keeps_its_settings_in_place() {
        let inner = message!("give ", Setting::Signal, " or ", Setting::SignalName);
        let outer = message!("é: ", inner, ".");
        assert_eq!(outer.to_string(), "é: give `signal` or `signal_name`.");
    }
}
