//! Features that a server has checked.

use std::sync::Arc;

use tidal::{Context, EntityId};
use tidal_io::transfer::Outgoing;
use tidal_io::{Input, JoinOptions, Observer, PreparedFeatures, ReadTime, Result, Table};

use super::errors::{self, invalid};
use super::link::{Link, reading, to_json};
use super::upload;
use crate::wire::BINARY;
use crate::wire::arguments::{FeatureList, Reading};

/// A longer read is several requests, so that each is well within the server's time limit and the
/// observer can stop it between them.
const MAX_VALUES_PER_REQUEST: usize = 1 << 16;

pub(super) struct RemoteFeatures {
    pub(super) link: Arc<Link>,
    pub(super) names: Vec<String>,
}

impl RemoteFeatures {
    fn reading(&self, context: &Context, at: ReadTime) -> Reading {
        Reading { features: self.names.clone(), context: context.clone(), at }
    }

    /// It is at least 1, so a read that cannot fit gets the server's own refusal.
    fn entities_per_request(&self, line_bytes: usize) -> usize {
        let values = MAX_VALUES_PER_REQUEST.min(self.link.max_result / size_of::<f64>());
        let ids = self.link.max_question.saturating_sub(line_bytes) / size_of::<u64>();
        ids.min(values / self.names.len().max(1)).max(1)
    }

    fn read_once(&self, line: &[u8], entities: &[EntityId], out: &mut [f64]) -> Result<()> {
        let mut body = Vec::with_capacity(line.len() + size_of_val(entities));
        body.extend_from_slice(line);
        for entity in entities {
            body.extend_from_slice(&entity.get().to_le_bytes());
        }
        self.link.post(reading("read"), BINARY, body.len() as u64, &body[..])?.into_matrix(out)
    }
}

impl PreparedFeatures for RemoteFeatures {
    fn names(&self) -> &[String] {
        &self.names
    }

    fn approximate(&self) -> Result<Vec<String>> {
        self.link.call(reading("approximate"), &FeatureList { features: self.names.clone() }, &())
    }

    fn read(
        &self,
        entities: &[EntityId],
        context: &Context,
        at: ReadTime,
        out: &mut [f64],
        observer: &dyn Observer,
    ) -> Result<()> {
        let width = self.names.len();
        if entities.len().checked_mul(width) != Some(out.len()) {
            return Err(invalid(format!(
                "the matrix has room for {} values, and needs {} rows of {width}",
                out.len(),
                entities.len()
            )));
        }
        let mut line = to_json(&self.reading(context, at))?;
        line.push(b'\n');
        let step = self.entities_per_request(line.len());
        if entities.len() <= step || width == 0 {
            return self.read_once(&line, entities, out);
        }
        for (entities, out) in entities.chunks(step).zip(out.chunks_mut(step * width)) {
            if observer.should_stop() {
                return Err(errors::stopped());
            }
            self.read_once(&line, entities, out)?;
        }
        Ok(())
    }

    fn note_on_read(&self, context: &Context, at: ReadTime, observer: &dyn Observer) -> Result<()> {
        self.link.call(reading("note_on_read"), &self.reading(context, at), observer)
    }

    fn join(&self, input: Input, options: &JoinOptions, observer: &dyn Observer) -> Result<Table> {
        let files = [Outgoing::one(input, observer)?];
        upload::send(&self.link, reading("join"), &files, options, &self.names, observer)?
            .into_table(observer)
    }
}
