//! The targets, each of which adds its lines to the report.

mod aggregates;
mod baseline;
mod deletes;
mod http;
mod import;
mod keys;
mod live;
mod nats;
mod peers;
mod ranking;
mod reads;
mod shop;
mod sizing;
mod space;
mod trickle;
mod views;
mod writes;

use anyhow::Result;

use crate::suite::Suite;

pub struct Target {
    /// Its name on the command line and in the report.
    pub id: &'static str,
    pub run: fn(&mut Suite) -> Result<()>,
}

pub const TARGETS: [Target; 32] = [
    Target { id: "R1", run: peers::ranking_read },
    Target { id: "R2", run: reads::against_floor },
    Target { id: "R3", run: reads::beside_a_writer },
    Target { id: "R4", run: reads::with_a_long_window },
    Target { id: "R5", run: ranking::top_list },
    Target { id: "R6", run: reads::with_sparse_signals },
    Target { id: "W1", run: peers::ingest },
    Target { id: "W2", run: writes::single },
    Target { id: "M1", run: space::memory },
    Target { id: "D1", run: space::disk },
    Target { id: "O1", run: writes::open_after_a_kill },
    Target { id: "A1", run: aggregates::group_by },
    Target { id: "A2", run: views::one_group },
    Target { id: "A3", run: aggregates::prefix_rollup },
    Target { id: "V1", run: views::view_costs },
    Target { id: "E1", run: aggregates::sketch_errors },
    Target { id: "J1", run: ranking::join },
    Target { id: "I1", run: import::from_csv },
    Target { id: "H1", run: http::serve },
    Target { id: "N1", run: nats::cluster },
    Target { id: "B1", run: space::under_a_budget },
    Target { id: "L1", run: live::writes },
    Target { id: "L2", run: trickle::for_an_hour },
    Target { id: "L3", run: shop::cpu_and_disk },
    Target { id: "L4", run: live::memory },
    Target { id: "L5", run: baseline::open_live },
    Target { id: "K1", run: keys::cpu_and_memory },
    Target { id: "K2", run: keys::read_with_a_context },
    Target { id: "X1", run: deletes::one_user },
    Target { id: "Z1", run: sizing::disk_per_series },
    Target { id: "Y1", run: writes::across_decades },
    Target { id: "S1", run: space::at_ten_times },
];
