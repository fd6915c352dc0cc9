//! A cluster on NATS, as a place that `tidal-io` can load files into. Neither crate knows the other.

use anyhow::Result;
use tidal::{Event, Record, Schema};
use tidal_nats::{Cluster, Error, Note, Producer};

use crate::remote;

pub struct NatsCluster {
    cluster: Cluster,
}

pub struct NatsNote {
    note: Note,
}

pub struct NatsProducer {
    producer: Producer,
}

impl NatsCluster {
    pub fn connect(url: &str) -> Result<Self> {
        Ok(Self { cluster: remote::connect(url)? })
    }
}

impl tidal_io::Cluster for NatsCluster {
    type Error = Error;
    type Note = NatsNote;
    type Producer = NatsProducer;

    fn schema(&self) -> Result<Schema, Error> {
        self.cluster.schema()
    }

    fn extend_schema(&self, signals: &Schema) -> Result<(), Error> {
        self.cluster.extend_schema(signals)
    }

    fn note(&self, key: &str) -> Result<NatsNote, Error> {
        Ok(NatsNote { note: self.cluster.note(key)? })
    }

    fn replace_note(&self, old: &NatsNote, bytes: &[u8]) -> Result<bool, Error> {
        self.cluster.replace_note(&old.note, bytes)
    }

    fn producer(&self) -> NatsProducer {
        NatsProducer { producer: self.cluster.producer() }
    }
}

impl AsRef<[u8]> for NatsNote {
    fn as_ref(&self) -> &[u8] {
        self.note.bytes()
    }
}

impl tidal_io::Producer for NatsProducer {
    type Error = Error;

    fn push_from(&mut self, source: &str, position: u64, event: &Event) -> Result<(), Error> {
        remote::add(&mut self.producer, |producer| producer.push_from(source, position, event))
    }

    fn put(&mut self, record: &Record) -> Result<(), Error> {
        remote::add(&mut self.producer, |producer| producer.put(record))
    }

    fn commit(&mut self) -> Result<(), Error> {
        self.producer.commit()
    }
}
