//! The names of a cluster's streams and subjects, which `docs/format.md` lists.

const MAX_TOKEN_BYTES: usize = 64;

/// Whether a name stays one token of a subject, and one folder of a server's, on any system.
pub(crate) fn is_token(name: &str) -> bool {
    (1..=MAX_TOKEN_BYTES).contains(&name.len())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'))
}

#[derive(Debug, PartialEq)]
pub(crate) struct Names {
    cluster: String,
}

impl Names {
    /// Returns `None` unless the name is a token, so that no name reaches another's subjects.
    pub(crate) fn new(cluster: &str) -> Option<Self> {
        is_token(cluster).then(|| Self { cluster: cluster.to_owned() })
    }

    pub(crate) fn cluster(&self) -> &str {
        &self.cluster
    }

    pub(crate) fn log_stream(&self, partition: u16) -> String {
        format!("tidal-{}-log-{partition}", self.cluster)
    }

    pub(crate) fn log_subject(&self, partition: u16) -> String {
        format!("tidal.{}.log.{partition}", self.cluster)
    }

    pub(crate) fn read_subject(&self, partition: u16) -> String {
        format!("tidal.{}.read.{partition}", self.cluster)
    }

    pub(crate) fn meta_stream(&self) -> String {
        format!("tidal-{}-meta", self.cluster)
    }

    pub(crate) fn meta_subject(&self, key: &str) -> String {
        format!("tidal.{}.meta.{key}", self.cluster)
    }
}
