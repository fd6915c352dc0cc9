//! Features of some candidates, each read from a node of its own partition.

use std::collections::BTreeMap;

use tidal::EntityId;

use super::ask::{ask, check_offered, gather, unfitting};
use crate::cluster::Cluster;
use crate::error::Result;
use crate::wire::{Answer, FeaturesQuestion, Question, When};

/// Features of some candidates.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Matrix {
    /// A row for each candidate and a column for each feature, as [`tidal::Features::read`] gives.
    pub values: Vec<f64>,
    /// The features that are [approximate](tidal::Features::approximate).
    pub approximate: Vec<String>,
}

pub(super) fn read(
    cluster: &Cluster,
    when: When,
    features: &[impl AsRef<str>],
    candidates: &[EntityId],
) -> Result<Matrix> {
    let names = Vec::from_iter(features.iter().map(|name| name.as_ref().to_owned()));
    for name in &names {
        check_offered(name)?;
    }
    let mut rows_by_partition = BTreeMap::<u16, Vec<usize>>::new();
    for (row, &candidate) in candidates.iter().enumerate() {
        rows_by_partition.entry(cluster.partition_of(candidate)).or_default().push(row);
    }

    let read = Read { cluster, when, names: &names, candidates };
    let reads = rows_by_partition.iter().map(|(&partition, rows)| read.rows(partition, rows));
    let parts = cluster.block_on(gather(reads))?;

    let width = names.len();
    let mut matrix =
        Matrix { values: vec![0.0; candidates.len() * width], approximate: Vec::new() };
    for (rows, part) in rows_by_partition.values().zip(parts) {
        debug_assert_eq!(part.values.len(), rows.len() * width);
        for (&row, values) in rows.iter().zip(part.values.chunks_exact(width.max(1))) {
            matrix.values[row * width..][..width].copy_from_slice(values);
        }
        matrix.approximate.extend(part.approximate);
    }
    matrix.approximate.sort();
    matrix.approximate.dedup();
    Ok(matrix)
}

struct Read<'a> {
    cluster: &'a Cluster,
    when: When,
    names: &'a [String],
    candidates: &'a [EntityId],
}

impl Read<'_> {
    /// Reads the rows that belong to one partition, in as many requests as they need.
    async fn rows(&self, partition: u16, rows: &[usize]) -> Result<Matrix> {
        let mut part = Matrix { values: Vec::new(), approximate: Vec::new() };
        for rows in rows.chunks(self.rows_per_request()) {
            let question = Question::Features(FeaturesQuestion {
                when: self.when,
                names: self.names.to_vec(),
                entities: rows.iter().map(|&row| self.candidates[row].get()).collect(),
            });
            let answer = ask(self.cluster, partition, question).await?;
            let Answer::Features { values, approximate } = answer else {
                return Err(unfitting(partition));
            };
            if values.len() != rows.len() * self.names.len() {
                return Err(unfitting(partition));
            }
            part.values.extend(values);
            part.approximate.extend(approximate);
        }
        Ok(part)
    }

    /// Both a request and its answer must fit a message, of which half is left for the names. An id
    /// in a request takes less than two values do in an answer.
    fn rows_per_request(&self) -> usize {
        let row_bytes = size_of::<f64>() * self.names.len().max(2);
        (self.cluster.link().room() / 2 / row_bytes).max(1)
    }
}
