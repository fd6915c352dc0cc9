//! A picture of each comparison with a peer.

use std::path::Path;

use anyhow::{Result, ensure};
use plotters::prelude::*;

use crate::report::Report;

/// The targets that are drawn, and whether their figures are times, and not rates.
const DRAWN: [(&str, bool); 4] = [("R1", true), ("W1", false), ("A1", false), ("J1", true)];
const AHEAD: RGBColor = RGBColor(31, 119, 180);
const BEHIND: RGBColor = RGBColor(214, 96, 39);

pub fn draw(report: &Report, path: &Path) -> Result<()> {
    let bars = report.lines.iter().rev().filter_map(|line| {
        let (_, is_time) = DRAWN.into_iter().find(|&(id, _)| id == line.id)?;
        let ratio = line.ours?.0 / line.theirs?;
        Some((
            format!("{}: {}", line.what, line.peer.as_ref()?),
            if is_time { ratio.recip() } else { ratio },
        ))
    });
    let bars = Vec::from_iter(bars);
    ensure!(!bars.is_empty(), "a chart needs one of R1, W1, A1 and J1, and a peer");

    let area = SVGBackend::new(path, (760, 90 + 24 * bars.len() as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .margin(20)
        .x_label_area_size(45)
        .y_label_area_size(230)
        .build_cartesian_2d((0.05..20_000.0).log_scale(), (0..bars.len() - 1).into_segmented())?;
    let name = |at: &SegmentValue<usize>| match at {
        SegmentValue::CenterOf(at) => {
            bars.get(*at).map(|(name, _)| name.clone()).unwrap_or_default()
        }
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
        .y_label_formatter(&name)
        .draw()?;
    chart.draw_series(bars.iter().enumerate().map(|(at, &(_, times))| {
        let corners = [(1.0, SegmentValue::Exact(at)), (times, SegmentValue::Exact(at + 1))];
        let mut bar = Rectangle::new(corners, if times >= 1.0 { AHEAD } else { BEHIND }.filled());
        bar.set_margin(4, 4, 0, 0);
        bar
    }))?;
    Ok(area.present()?)
}
