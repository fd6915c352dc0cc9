//! A Redis server of its own, on loopback, with one client.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result};
use redis::{Client, Connection};
use tidal::EntityId;

use crate::daemon::{self, Daemon};
use crate::measure::Side;
use crate::workload::{self, BATCH, Buckets, DAY, END, HOUR, MINUTE, View, WINDOWS, Workload};

pub const NAME: &str = "Redis";
const PROGRAM: &str = "redis-server";

/// An entity is a hash: its newest time with three scores, and a count for each minute and hour.
/// Events must come in order, and no bucket is ever dropped.
const ADD_EVENT: &str = "
    local now, old = tonumber(ARGV[1]), redis.call('HGET', KEYS[1], 's')
    local at, short, middle, long = now, 0, 0, 0
    if old then at, short, middle, long = struct.unpack('<dddd', old) end
    local hours = (at - now) / 3.6e12
    redis.call('HSET', KEYS[1], 's',
        struct.pack('<dddd', now, short * 2 ^ hours + 1, middle * 2 ^ (hours / 24) + 1, long * 2 ^ (hours / 168) + 1))
    redis.call('HINCRBY', KEYS[1], ARGV[2], 1)
    redis.call('HINCRBY', KEYS[1], ARGV[3], 1)";

pub struct Redis {
    connection: RefCell<Connection>,
    _server: Daemon,
}

fn key(entity: u64) -> Vec<u8> {
    entity.to_le_bytes().to_vec()
}

fn floats(bytes: &[u8]) -> impl Iterator<Item = f64> {
    bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes))
}

impl Redis {
    /// `None` if it is not installed. Each reply waits for a sync, and the log is never rewritten.
    pub fn start(folder: &Path) -> Result<Option<Self>> {
        if !daemon::is_installed(PROGRAM) {
            return Ok(None);
        }
        let port = daemon::free_ports(1)?[0];
        let flags = format!(
            "--bind 127.0.0.1 --port {port} --logfile /dev/stderr --appendonly yes --appendfsync always --auto-aof-rewrite-percentage 0"
        );
        let mut command = Command::new(PROGRAM);
        command.args(flags.split(' ')).args(["--save", ""]).current_dir(folder);
        let (_server, _) = Daemon::start(&mut command, "Ready to accept connections")?;
        let connection = Client::open(("127.0.0.1", port))?.get_connection()?.into();
        Ok(Some(Self { connection, _server }))
    }

    /// Stores the answers of `source` as they are, and reads them back by `MGET`.
    pub fn caching(&self, source: &Side<'_>, entities: &[EntityId]) -> Result<Side<'_>> {
        for entities in entities.chunks(BATCH) {
            let mut set = redis::cmd("MSET");
            for (entity, row) in entities.iter().zip(source.values(entities)?.as_chunks::<4>().0) {
                set.arg(key(entity.get())).arg(row.map(f64::to_le_bytes).as_flattened());
            }
            set.exec(&mut *self.connection.borrow_mut())?;
        }
        Ok(Side::new(4, |candidates, out| {
            let mut get = redis::cmd("MGET");
            for entity in candidates {
                get.arg(&entity.get().to_le_bytes()[..]);
            }
            let rows: Vec<Vec<u8>> = get.query(&mut *self.connection.borrow_mut())?;
            for (out, row) in out.as_chunks_mut::<4>().0.iter_mut().zip(&rows) {
                for (out, value) in out.iter_mut().zip(floats(row)) {
                    *out = value;
                }
            }
            Ok(())
        }))
    }

    /// Runs the script for each event, a batch to a pipeline. Gives the events a second.
    pub fn ingest(&self, workload: &Workload) -> Result<f64> {
        let connection = &mut *self.connection.borrow_mut();
        let script: String = redis::cmd("SCRIPT").arg("LOAD").arg(ADD_EVENT).query(connection)?;
        let started = Instant::now();
        for number in 0..workload.batches() {
            let mut pipeline = redis::pipe();
            for View { entity, time } in workload.views_of(number) {
                let call = pipeline.cmd("EVALSHA").arg(&script).arg(1).arg(key(entity));
                call.arg(time - END).arg(time / MINUTE).arg(time / HOUR);
            }
            pipeline.exec(connection)?;
        }
        Ok(workload.len() as f64 / started.elapsed().as_secs_f64())
    }

    /// Works out [`FEATURES`](crate::workload::FEATURES) from what the script has kept.
    pub fn ingested(&self) -> Side<'_> {
        Side::new(4, |candidates, out| {
            for (entity, row) in candidates.iter().zip(out.as_chunks_mut::<4>().0) {
                let mut get = redis::cmd("HGETALL");
                let hash: HashMap<String, Vec<u8>> =
                    get.arg(key(entity.get())).query(&mut *self.connection.borrow_mut())?;
                *row = features_of(&hash)?;
            }
            Ok(())
        })
    }
}

fn features_of(hash: &HashMap<String, Vec<u8>>) -> Result<[f64; 4]> {
    let state = Vec::from_iter(floats(hash.get("s").context("Redis lacks an entity")?));
    // The time is counted from `END`, and the score is the one with a half-life of a day.
    let [newest, _, score, _] = *state.first_chunk().context("Redis has a short state")?;
    let [hour, day, week] = WINDOWS.map(|window| count_in(hash, window));
    Ok([score * workload::fade(-newest as i64, DAY), hour?, day?, week?])
}

fn count_in(hash: &HashMap<String, Vec<u8>>, window: Buckets) -> Result<f64> {
    let mut total = 0.0;
    for buckets_ago in 0..window.buckets {
        let bucket = END / window.bucket - buckets_ago;
        if let Some(count) = hash.get(&bucket.to_string()) {
            total += str::from_utf8(count)?.parse::<f64>()?;
        }
    }
    Ok(total)
}
