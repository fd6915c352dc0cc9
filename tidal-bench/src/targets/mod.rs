//! The targets, each of which adds its rows to the report.

mod aggregates;
mod http;
mod import;
mod nats;
mod peers;
mod ranking;
mod reads;
mod sizing;
mod space;
mod writes;

use anyhow::Result;

use crate::suite::Suite;

type Target = fn(&mut Suite) -> Result<()>;

pub const TARGETS: [(&str, Target); 24] = [
    ("R1", peers::ranking_read),
    ("R2", reads::against_floor),
    ("R3", reads::beside_a_writer),
    ("R4", reads::with_a_long_window),
    ("R5", ranking::top_list),
    ("R6", reads::with_sparse_signals),
    ("W1", peers::ingest),
    ("W2", writes::single),
    ("M1", space::memory),
    ("D1", space::disk),
    ("O1", writes::open_after_a_kill),
    ("A1", aggregates::group_by),
    ("A2", aggregates::one_group),
    ("A3", aggregates::prefix_rollup),
    ("V1", aggregates::view_costs),
    ("E1", aggregates::sketch_errors),
    ("J1", ranking::join),
    ("I1", import::from_csv),
    ("H1", http::serve),
    ("N1", nats::cluster),
    ("B1", space::under_a_budget),
    ("Z1", sizing::every_series_busy),
    ("Y1", writes::across_decades),
    ("S1", space::at_ten_times),
];
