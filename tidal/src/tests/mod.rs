//! Tests that need to reach under the public API: to reopen the memory backend, or to fail a call.

mod audit;
mod busy;
mod cases;
mod deletes;
mod every_call;
mod eviction;
mod fan_out;
mod faults;
mod findings;
mod keyed;
mod merges;
mod out_of_files;
mod overtaken;
mod property;
mod queries;
mod ranking;
mod sql_generator;
mod sqlite;
mod stalls;
mod views;
