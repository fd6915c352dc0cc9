//! The table of results.

use std::fmt;

use comfy_table::{Table, presets};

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
    None,
}

#[derive(Default)]
pub struct Report {
    id: &'static str,
    rows: Vec<[String; 7]>,
}

impl Report {
    pub fn begin(&mut self, id: &'static str) {
        eprintln!("running {id}");
        self.id = id;
    }

    pub fn compare(&mut self, what: &str, ours: Figure, (name, theirs): (&str, f64), goal: Goal) {
        let ratio = if let Goal::Faster(_) = goal { theirs / ours.0 } else { ours.0 / theirs };
        let (target, met) = match goal {
            Goal::AtLeast(least) => (format!("≥ {least}×"), Some(ratio >= least)),
            Goal::Faster(least) => (format!("≥ {least}× faster"), Some(ratio >= least)),
            Goal::AtMost(most) => (format!("≤ {most}×"), Some(ratio <= most)),
            Goal::None => (String::new(), None),
        };
        let verdict = met.map_or("", |met| if met { "met" } else { "MISSED" });
        let beside = format!("{name} {}", Figure(theirs, ours.1));
        self.push(what, ours, [beside, format!("{ratio:.2}×"), target, verdict.to_owned()]);
    }

    pub fn note(&mut self, what: &str, ours: Figure) {
        self.push(what, ours, Default::default());
    }

    pub fn not_run(&mut self, what: &str, program: &str) {
        let cells = [
            format!("{program} is not installed"),
            String::new(),
            String::new(),
            "not run".to_owned(),
        ];
        self.push(what, "", cells);
    }

    fn push(
        &mut self,
        what: &str,
        ours: impl ToString,
        [beside, ratio, target, verdict]: [String; 4],
    ) {
        let row =
            [self.id.to_owned(), what.to_owned(), ours.to_string(), beside, ratio, target, verdict];
        eprintln!("  {}", row[1..].join("  "));
        self.rows.push(row);
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new();
        table.load_style(presets::ASCII_MARKDOWN);
        table
            .set_header(["", "Job", "Tidal", "Beside", "Ratio", "Target", ""])
            .add_rows(&self.rows);
        table.fmt(f)
    }
}
