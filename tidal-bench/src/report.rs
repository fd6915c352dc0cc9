//! The results, as a table or as JSON.

use std::fmt;

use comfy_table::{Table, presets};
use serde_json::{Value, json};

/// A figure and its unit.
#[derive(Clone, Copy)]
pub struct Figure(pub f64, pub &'static str);

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = [100.0, 10.0, 0.1].iter().filter(|&&limit| self.0 < limit).count();
        write!(f, "{:.decimals$} {}", self.0, self.1)
    }
}

/// What the ratio of Tidal's figure to the other must be.
#[derive(Clone, Copy)]
pub enum Goal {
    AtLeast(f64),
    AtMost(f64),
    /// The other's time is at least this many times Tidal's.
    Faster(f64),
    /// The same ratio, with no target.
    Less,
    None,
}

impl Goal {
    fn text(self) -> Option<String> {
        match self {
            Self::AtLeast(least) => Some(format!("≥ {least}×")),
            Self::Faster(least) => Some(format!("≥ {least}× faster")),
            Self::AtMost(most) => Some(format!("≤ {most}×")),
            Self::Less | Self::None => None,
        }
    }
}

pub struct Line {
    pub id: &'static str,
    pub what: String,
    /// `None` if it was not run.
    pub ours: Option<Figure>,
    pub peer: Option<String>,
    pub theirs: Option<f64>,
    goal: Goal,
}

impl Line {
    fn ratio(&self) -> Option<f64> {
        let (ours, theirs) = (self.ours?.0, self.theirs?);
        Some(if let Goal::Faster(_) | Goal::Less = self.goal {
            theirs / ours
        } else {
            ours / theirs
        })
    }

    fn is_met(&self) -> Option<bool> {
        match self.goal {
            Goal::AtLeast(least) | Goal::Faster(least) => Some(self.ratio()? >= least),
            Goal::AtMost(most) => Some(self.ratio()? <= most),
            Goal::Less | Goal::None => None,
        }
    }

    fn cells(&self) -> [String; 7] {
        let beside = match (&self.peer, self.ours.zip(self.theirs)) {
            (Some(peer), Some((ours, theirs))) => format!("{peer} {}", Figure(theirs, ours.1)),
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
        let (ours, beside) =
            (self.ours.map(|ours| ours.0), self.peer.iter().map(|peer| format!(", beside {peer}")));
        json!({
            "id": self.id,
            "name": self.what.clone() + &String::from_iter(beside),
            "measured": self.ratio().or(ours),
            "target": self.goal.text(),
            "met": self.is_met(),
            "tidal": ours,
            "peer": self.theirs,
            "unit": self.ours.map(|ours| ours.1),
        })
    }
}

#[derive(Default)]
pub struct Report {
    id: &'static str,
    pub lines: Vec<Line>,
}

impl Report {
    pub fn begin(&mut self, id: &'static str) {
        eprintln!("running {id}");
        self.id = id;
    }

    pub fn compare(&mut self, what: &str, ours: Figure, (peer, theirs): (&str, f64), goal: Goal) {
        self.push(what, Some(ours), Some(peer), Some(theirs), goal);
    }

    pub fn note(&mut self, what: &str, ours: Figure) {
        self.push(what, Some(ours), None, None, Goal::None);
    }

    pub fn not_run(&mut self, what: &str, peer: &str, goal: Goal) {
        self.push(what, None, Some(peer), None, goal);
    }

    fn push(
        &mut self,
        what: &str,
        ours: Option<Figure>,
        peer: Option<&str>,
        theirs: Option<f64>,
        goal: Goal,
    ) {
        let line = Line {
            id: self.id,
            what: what.to_owned(),
            ours,
            peer: peer.map(str::to_owned),
            theirs,
            goal,
        };
        eprintln!("  {}", line.cells()[1..].join("  "));
        self.lines.push(line);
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
        report.compare("Read", Figure(10.0, "µs"), ("plain", 60.0), Goal::Faster(6.0));
        report.compare("Read", Figure(10.0, "µs"), ("floor", 2.0), Goal::AtMost(3.0));
        report.not_run("Read", "Redis", Goal::Faster(25.0));
        report.note("Load", Figure(4.0, "s"));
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
