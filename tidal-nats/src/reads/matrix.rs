//! Features of some candidates, each read from a node of its own partition. A feature of an entity
//! that the context names, such as its user, is read once, from that entity's partition.

use std::collections::BTreeMap;

use tidal::{Context, DEFAULT_KIND, EntityId, Feature};

use super::ask::{ask, gather, unfitting};
use super::totals::given;
use crate::cluster::Cluster;
use crate::config::{Config, owner_of};
use crate::error::Result;
use crate::wire::{Answer, FeaturesQuestion, Given, Question, When};

/// Features of some candidates.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Matrix {
    /// A row for each candidate and a column for each feature, as [`tidal::Features::read`] gives.
    pub values: Vec<f64>,
    /// The features that are [approximate](tidal::Features::approximate).
    pub approximate: Vec<String>,
}

pub(super) async fn read(
    cluster: &Cluster,
    when: When,
    context: &Context,
    names: &[String],
    candidates: &[EntityId],
) -> Result<Matrix> {
    let mut config = cluster.config();
    // Only its declaration says whether the context names the entity of a signal that is new.
    if !context.fields().is_empty() && names.iter().any(|name| may_be_new(&config, context, name)) {
        config = cluster.refresh_config().await?;
    }
    let mut columns_by_subject = BTreeMap::<Option<EntityId>, Vec<usize>>::new();
    for (column, name) in names.iter().enumerate() {
        config.check_offered(name)?;
        columns_by_subject.entry(subject_of(&config, context, name)).or_default().push(column);
    }
    let width = names.len();
    let mut matrix =
        Matrix { values: vec![0.0; candidates.len() * width], approximate: Vec::new() };
    if candidates.is_empty() {
        return Ok(matrix);
    }
    let given = &given(cluster, when, context, names).await?;

    let reads = columns_by_subject.iter().map(async |(subject, columns)| {
        let names = &Vec::from_iter(columns.iter().map(|&column| names[column].clone()));
        let candidates = if subject.is_some() { subject.as_slice() } else { candidates };
        Read { cluster, when, given, names, candidates }.all_rows().await
    });
    for (columns, part) in columns_by_subject.values().zip(gather(reads).await?) {
        // The one row of an entity that the context names goes to every candidate.
        let part_rows = part.values.chunks_exact(columns.len()).cycle();
        for (row, values) in matrix.values.chunks_exact_mut(width).zip(part_rows) {
            for (&column, &value) in columns.iter().zip(values) {
                row[column] = value;
            }
        }
        matrix.approximate.extend(part.approximate);
    }
    matrix.approximate.sort();
    matrix.approximate.dedup();
    Ok(matrix)
}

/// Whether a feature may be of a signal that the config lacks. A field can look like one, as
/// `user.age` does, and must not cost a look at the config each time.
fn may_be_new(config: &Config, context: &Context, feature: &str) -> bool {
    let owner = owner_of(feature);
    feature.parse::<Feature>().is_ok()
        && config.number_of(owner).is_none()
        && owner != DEFAULT_KIND
        && context.entity_of(owner).is_none()
}

/// The entity that the context puts in the candidates' place for a feature, if it does.
fn subject_of(config: &Config, context: &Context, feature: &str) -> Option<EntityId> {
    if context.fields().is_empty() {
        return None;
    }
    let kind = match config.signal_of(feature) {
        Some(declared) if declared.is_about_candidate => return None,
        Some(declared) => declared.signal.entity_kind(),
        None => owner_of(feature),
    };
    if kind == DEFAULT_KIND { None } else { context.entity_of(kind) }
}

/// Some features of some entities.
struct Read<'a> {
    cluster: &'a Cluster,
    when: When,
    given: &'a Given,
    /// There is at least one.
    names: &'a [String],
    candidates: &'a [EntityId],
}

impl Read<'_> {
    async fn all_rows(&self) -> Result<Matrix> {
        let mut rows_by_partition = BTreeMap::<u16, Vec<usize>>::new();
        for (row, &candidate) in self.candidates.iter().enumerate() {
            rows_by_partition.entry(self.cluster.partition_of(candidate)).or_default().push(row);
        }
        let reads = rows_by_partition.iter().map(|(&partition, rows)| self.rows(partition, rows));
        let parts = gather(reads).await?;

        let width = self.names.len();
        let mut matrix =
            Matrix { values: vec![0.0; self.candidates.len() * width], approximate: Vec::new() };
        for (rows, part) in rows_by_partition.values().zip(parts) {
            debug_assert_eq!(part.values.len(), rows.len() * width);
            for (&row, values) in rows.iter().zip(part.values.chunks_exact(width)) {
                matrix.values[row * width..][..width].copy_from_slice(values);
            }
            matrix.approximate.extend(part.approximate);
        }
        Ok(matrix)
    }

    /// Reads the rows that belong to one partition, in as many requests as they need.
    async fn rows(&self, partition: u16, rows: &[usize]) -> Result<Matrix> {
        let mut part = Matrix { values: Vec::new(), approximate: Vec::new() };
        for rows in rows.chunks(self.rows_per_request()) {
            let read = FeaturesQuestion {
                when: self.when,
                names: self.names.to_vec(),
                entities: rows.iter().map(|&row| self.candidates[row].get()).collect(),
            };
            // Nodes of the first release know only the first form.
            let question = if self.given.is_empty() {
                Question::Features(read)
            } else {
                Question::FeaturesGiven(read, self.given.clone())
            };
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

    /// Both a request and its answer must fit a message, of which half is left for the rest. An id
    /// in a request takes less than two values do in an answer.
    fn rows_per_request(&self) -> usize {
        let row_bytes = size_of::<f64>() * self.names.len().max(2);
        (self.cluster.link().room() / 2 / row_bytes).max(1)
    }
}
