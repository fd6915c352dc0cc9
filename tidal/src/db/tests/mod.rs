//! Tests that need to reach under the public API: to reopen the memory backend, or to fail a call.

mod faults;
mod faulty;
mod model;
mod property;
mod queries;
mod ranking;
mod sqlite;
mod views;
