//! A picture of each comparison with a peer.

use std::path::Path;

use anyhow::{Result, ensure};
use plotters::prelude::*;

use crate::report::{Line, Report};

const AHEAD: RGBColor = RGBColor(31, 119, 180);
const BEHIND: RGBColor = RGBColor(214, 96, 39);

struct Bar {
    label: String,
    /// Tidal's speed, as a multiple of the peer's.
    speedup: f64,
}

impl Bar {
    /// Returns `None` for a line that is not drawn.
    fn of(line: &Line) -> Option<Self> {
        let ratio = line.ours?.value / line.theirs?;
        let speedup = match line.id {
            // These are times.
            "R1" | "J1" => ratio.recip(),
            // These are rates.
            "W1" | "A1" => ratio,
            _ => return None,
        };
        Some(Self { label: format!("{}: {}", line.what, line.peer.as_ref()?), speedup })
    }
}

pub fn draw(report: &Report, path: &Path) -> Result<()> {
    // The chart counts its rows from the bottom.
    let bars = Vec::from_iter(report.lines().iter().rev().filter_map(Bar::of));
    ensure!(!bars.is_empty(), "a chart needs one of R1, W1, A1 and J1, and a peer");

    let area = SVGBackend::new(path, (760, 90 + 24 * bars.len() as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .margin(20)
        .x_label_area_size(45)
        .y_label_area_size(230)
        .build_cartesian_2d((0.05..20_000.0).log_scale(), (0..bars.len() - 1).into_segmented())?;
    let label = |row: &SegmentValue<usize>| match *row {
        SegmentValue::CenterOf(row) if row < bars.len() => bars[row].label.clone(),
        _ => String::new(),
    };
    chart
        .configure_mesh()
        .disable_y_mesh()
        .x_max_light_lines(0)
        .label_style(("sans-serif", 16))
        .x_desc("Tidal's speed, as a multiple of the other's")
        .x_label_formatter(&|times| format!("{times}×"))
        .y_labels(bars.len())
        .y_label_formatter(&label)
        .draw()?;
    chart.draw_series(bars.iter().enumerate().map(|(row, bar)| {
        let corners =
            [(1.0, SegmentValue::Exact(row)), (bar.speedup, SegmentValue::Exact(row + 1))];
        let colour = if bar.speedup >= 1.0 { AHEAD } else { BEHIND };
        let mut rectangle = Rectangle::new(corners, colour.filled());
        rectangle.set_margin(4, 4, 0, 0);
        rectangle
    }))?;
    Ok(area.present()?)
}
