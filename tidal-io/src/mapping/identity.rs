//! What a file of events is known by, so that a later import can tell that it has been imported.
//!
//! Databases store hashes of this, so it can never change for a file that has been imported. Where it
//! has had to, as for a file in a partition, the identity that the first release gave is kept too.

use std::borrow::Cow;
use std::fmt;

use super::events::EventFile;
use crate::formats::Row;
use crate::options::ImportOptions;
use crate::scalars::words::is_like;

/// The names by which the first release guessed the column of signals, the likeliest first.
const FORMER_SIGNAL_NAMES: [&str; 6] =
    ["signal", "event_type", "event_name", "event", "action", "type"];

/// What makes this one import and not another, besides its rows.
pub(crate) struct Identity {
    pub(crate) kind: String,
    pub(crate) signal: SignalSource,
    pub(crate) header: Vec<u8>,
    /// Columns and their values, in order of column.
    pub(crate) partition: Vec<(String, String)>,
}

/// Where each row's signal comes from. It prints as it is hashed.
#[derive(PartialEq, Eq)]
pub(crate) enum SignalSource {
    Column(usize),
    Fixed(String),
}

impl fmt::Display for SignalSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Column(position) => write!(f, "#{position}"),
            Self::Fixed(name) => f.write_str(name),
        }
    }
}

impl EventFile<'_> {
    pub(crate) fn identity(&self) -> Identity {
        let table = self.sheet().table();
        let header = table.header().map_or(&[][..], |header| header.bytes());
        let mut partition = table.partition().to_vec();
        partition.sort();
        Identity {
            kind: self.kind.clone(),
            signal: self.signal_source(self.roles.signal),
            header: table.as_saved(header).into_owned(),
            partition,
        }
    }

    /// What the first release would have known it by, which took no columns from a path. `None` means
    /// that it would have refused these options.
    pub(crate) fn former_identity(&self, options: &ImportOptions) -> Option<Identity> {
        let identity = self.identity();
        let names = self.sheet().names();
        let is_own = |name: &&String| identity.partition.iter().all(|(column, _)| column != *name);
        let own_names = Vec::from_iter(names.iter().filter(is_own));
        let position_of = |wanted: &str| {
            let exact = own_names.iter().position(|name| *name == wanted);
            exact.or_else(|| own_names.iter().position(|name| is_like(name, wanted)))
        };

        let column = if let Some(name) = &options.signal {
            Some(position_of(name)?)
        } else if options.signal_name.is_some() {
            None
        } else {
            let times = options.key.time.iter().flat_map(|names| names.split(','));
            let others = [&options.weight, &options.id].into_iter().flatten();
            let named = others.chain(&options.key.entity).map(String::as_str).chain(times);
            let taken = Vec::from_iter(named.filter_map(position_of));
            FORMER_SIGNAL_NAMES.iter().find_map(|usual| {
                (0..own_names.len())
                    .find(|column| !taken.contains(column) && is_like(own_names[*column], usual))
            })
        };
        Some(Identity { signal: self.signal_source(column), partition: Vec::new(), ..identity })
    }

    fn signal_source(&self, column: Option<usize>) -> SignalSource {
        match column {
            Some(position) => SignalSource::Column(position),
            None => SignalSource::Fixed(self.signal_name(&self.fixed_signal).into_owned()),
        }
    }

    /// A row as the file has it, but with each line break within it as a line feed.
    #[inline]
    pub(crate) fn saved_bytes<'r>(&self, row: &Row<'r>) -> Cow<'r, [u8]> {
        let saved = self.sheet().table().as_saved(row.bytes);
        if memchr::memchr(b'\r', &saved).is_none() {
            return saved;
        }
        let mut bytes = Vec::with_capacity(saved.len());
        for (at, &byte) in saved.iter().enumerate() {
            if byte != b'\r' {
                bytes.push(byte);
            } else if saved.get(at + 1) != Some(&b'\n') {
                bytes.push(b'\n');
            }
        }
        bytes.into()
    }
}
