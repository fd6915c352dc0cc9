//! The results, as a table or as JSON.

use std::fmt;

use comfy_table::{Table, presets};
use serde_json::{Value, json};

use crate::measure::{median, quantile};

#[derive(Clone, Copy)]
pub struct Figure {
    pub value: f64,
    pub unit: &'static str,
}

impl Figure {
    pub fn new(value: f64, unit: &'static str) -> Self {
        Self { value, unit }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = match self.value {
            ..0.1 => 3,
            ..10.0 => 2,
            ..100.0 => 1,
            _ => 0,
        };
        write!(f, "{:.decimals$} {}", self.value, self.unit)
    }
}

/// What a figure is set beside, and its value in the same unit.
#[derive(Clone, Copy)]
pub struct Peer<'a> {
    name: &'a str,
    value: f64,
}

impl<'a> Peer<'a> {
    pub const fn new(name: &'a str, value: f64) -> Self {
        Self { name, value }
    }
}

/// What the ratio of Tidal's figure to the other must be.
#[derive(Clone, Copy)]
pub enum Goal {
    AtLeast(f64),
    AtMost(f64),
    /// The other's time is at least this many times Tidal's.
    Faster(f64),
    /// The ratio is shown as for `Faster`, with no target.
    Speedup,
    None,
}

impl Goal {
    fn text(self) -> Option<String> {
        match self {
            Self::AtLeast(least) => Some(format!("≥ {least}×")),
            Self::Faster(least) => Some(format!("≥ {least}× faster")),
            Self::AtMost(most) => Some(format!("≤ {most}×")),
            Self::Speedup | Self::None => None,
        }
    }
}

pub struct Line {
    pub id: &'static str,
    pub what: String,
    /// This is `None` if it was not run.
    pub ours: Option<Figure>,
    pub peer: Option<String>,
    pub theirs: Option<f64>,
    goal: Goal,
}

impl Line {
    fn ratio(&self) -> Option<f64> {
        let ours = self.ours?.value;
        let theirs = self.theirs?;
        Some(match self.goal {
            Goal::Faster(_) | Goal::Speedup => theirs / ours,
            Goal::AtLeast(_) | Goal::AtMost(_) | Goal::None => ours / theirs,
        })
    }

    fn is_met(&self) -> Option<bool> {
        match self.goal {
            Goal::AtLeast(least) | Goal::Faster(least) => Some(self.ratio()? >= least),
            Goal::AtMost(most) => Some(self.ratio()? <= most),
            Goal::Speedup | Goal::None => None,
        }
    }

    fn cells(&self) -> [String; 7] {
        let beside = match (&self.peer, self.ours.zip(self.theirs)) {
            (Some(peer), Some((ours, theirs))) => {
                format!("{peer} {}", Figure::new(theirs, ours.unit))
            }
            (Some(peer), None) => format!("{peer} is not installed"),
            (None, _) => String::new(),
        };
        let verdict = match self.is_met() {
            Some(true) => "met",
            Some(false) => "MISSED",
            None if self.ours.is_none() => "not run",
            None => "",
        };
        [
            self.id.to_owned(),
            self.what.clone(),
            self.ours.map(|ours| ours.to_string()).unwrap_or_default(),
            beside,
            self.ratio().map(|ratio| format!("{ratio:.2}×")).unwrap_or_default(),
            self.goal.text().unwrap_or_default(),
            verdict.to_owned(),
        ]
    }

    fn json(&self) -> Value {
        let ours = self.ours.map(|ours| ours.value);
        let name = match &self.peer {
            Some(peer) => format!("{}, beside {peer}", self.what),
            None => self.what.clone(),
        };
        json!({
            "id": self.id,
            "name": name,
            "measured": self.ratio().or(ours),
            "target": self.goal.text(),
            "met": self.is_met(),
            "tidal": ours,
            "peer": self.theirs,
            "unit": self.ours.map(|ours| ours.unit),
        })
    }
}

#[derive(Default)]
pub struct Report {
    /// The target that is running.
    id: &'static str,
    lines: Vec<Line>,
}

impl Report {
    pub fn begin(&mut self, id: &'static str) {
        eprintln!("running {id}");
        self.id = id;
    }

    pub fn compare(&mut self, what: &str, ours: Figure, peer: Peer<'_>, goal: Goal) {
        self.push(Line {
            ours: Some(ours),
            peer: Some(peer.name.to_owned()),
            theirs: Some(peer.value),
            goal,
            ..self.empty_line(what)
        });
    }

    /// Adds a figure that has nothing beside it.
    pub fn note(&mut self, what: &str, ours: Figure) {
        self.push(Line { ours: Some(ours), ..self.empty_line(what) });
    }

    /// Adds the median and the p99 of some times.
    pub fn note_latency(&mut self, what: &str, micros: &[f64]) {
        self.note(&format!("{what}, median"), Figure::new(median(micros), "µs"));
        self.note(&format!("{what}, p99"), Figure::new(quantile(micros, 0.99), "µs"));
    }

    /// Adds a comparison whose peer is not installed.
    pub fn not_run(&mut self, what: &str, peer: &str, goal: Goal) {
        self.push(Line { peer: Some(peer.to_owned()), goal, ..self.empty_line(what) });
    }

    fn empty_line(&self, what: &str) -> Line {
        let what = what.to_owned();
        Line { id: self.id, what, ours: None, peer: None, theirs: None, goal: Goal::None }
    }

    fn push(&mut self, line: Line) {
        eprintln!("  {}", line.cells()[1..].join("  "));
        self.lines.push(line);
    }

    pub fn lines(&self) -> &[Line] {
        &self.lines
    }

    pub fn json(&self) -> Value {
        self.lines.iter().map(Line::json).collect()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new();
        table.load_style(presets::ASCII_MARKDOWN);
        table.set_header(["", "Job", "Tidal", "Beside", "Ratio", "Target", ""]);
        table.add_rows(self.lines.iter().map(Line::cells)).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_is_met_missed_or_not_run() {
        let mut report = Report::default();
        report.begin("R1");
        report.compare(
            "Read",
            Figure::new(10.0, "µs"),
            Peer::new("plain", 60.0),
            Goal::Faster(6.0),
        );
        report.compare("Read", Figure::new(10.0, "µs"), Peer::new("floor", 2.0), Goal::AtMost(3.0));
        report.not_run("Read", "Redis", Goal::Faster(25.0));
        report.note("Load", Figure::new(4.0, "s"));
        let rows = report.json();
        let pick =
            |row: &Value| json!(["id", "name", "measured", "target", "met"].map(|key| &row[key]));
        assert_eq!(
            Value::from_iter(rows.as_array().unwrap().iter().map(pick)),
            json!([
                ["R1", "Read, beside plain", 6.0, "≥ 6× faster", true],
                ["R1", "Read, beside floor", 5.0, "≤ 3×", false],
                ["R1", "Read, beside Redis", null, "≥ 25× faster", null],
                ["R1", "Load", 4.0, null, null],
            ])
        );
        let verdicts = Vec::from_iter(report.lines.iter().map(|line| line.cells()[6].clone()));
        assert_eq!(verdicts, ["met", "MISSED", "not run", ""]);
    }
}
