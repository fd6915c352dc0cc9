//! A cluster's URL in place of a database's folder.

use std::env;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use tidal_nats::{Cluster, ClusterBuilder, Error, Producer};

use crate::output::note;

/// How long a read waits for a stream's leader, only to learn where the stream ends.
const LEADER_WAIT: Duration = Duration::from_secs(10);

pub const ENVIRONMENT: &str = "\
A URL is nats://HOST:PORT/NAME, or tls://…, with any number of HOST:PORT between commas.
Credentials come from NATS_USER and NATS_PASSWORD, NATS_TOKEN, or NATS_CREDS (a file), and TLS files
from NATS_CA, NATS_CERT and NATS_KEY.";

/// Any scheme counts, so that a mistyped one does not become a folder.
pub fn url(db: &Path) -> Option<&str> {
    let is_scheme = |scheme: &str| match scheme.as_bytes() {
        [first, rest @ ..] if first.is_ascii_alphabetic() && !rest.is_empty() => {
            rest.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte))
        }
        _ => false,
    };
    db.to_str().filter(|db| db.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme)))
}

/// Without any login that it has.
pub fn shown(url: &str) -> String {
    match (url.split_once("://"), url.rsplit_once('@')) {
        (Some((scheme, _)), Some((_, rest))) => format!("{scheme}://{rest}"),
        _ => url.to_owned(),
    }
}

pub fn builder() -> Result<ClusterBuilder> {
    let var = |name| env::var(name).ok().filter(|value| !value.is_empty());
    let pair = |first, second| match (var(first), var(second)) {
        (Some(_), None) | (None, Some(_)) => bail!("set both {first} and {second}, or neither"),
        (first, second) => Ok(first.zip(second)),
    };
    let mut builder = Cluster::builder();
    builder = var("NATS_TOKEN").into_iter().fold(builder, ClusterBuilder::token);
    builder = var("NATS_CREDS").into_iter().fold(builder, ClusterBuilder::credentials_file);
    builder = var("NATS_CA").into_iter().fold(builder, ClusterBuilder::root_certificates);
    if let Some((user, password)) = pair("NATS_USER", "NATS_PASSWORD")? {
        builder = builder.user_and_password(user, password);
    }
    if let Some((certificate, key)) = pair("NATS_CERT", "NATS_KEY")? {
        builder = builder.client_certificate(certificate, key);
    }
    Ok(builder)
}

pub fn connect(url: &str) -> Result<Cluster> {
    Ok(builder()?.connect(url)?)
}

/// For reads that see what earlier commands have written.
pub fn connect_to_read(url: &str) -> Result<Cluster> {
    let cluster = connect(url)?;
    if let Err(error) = cluster.see_all_writes(LEADER_WAIT) {
        note(format!("note: the answer may lack the latest writes: {error}"));
    }
    Ok(cluster)
}

/// Adds to the batch, which is committed first if it has no room.
pub fn add(
    producer: &mut Producer,
    add: impl Fn(&mut Producer) -> Result<(), Error>,
) -> Result<(), Error> {
    match add(producer) {
        Err(Error::Full { .. }) => producer.commit().and_then(|()| add(producer)),
        outcome => outcome,
    }
}
