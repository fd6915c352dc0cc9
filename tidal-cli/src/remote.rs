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

/// The argument, if it is a URL. Any scheme counts, so that a mistyped one does not become a folder.
pub fn url(db: &Path) -> Option<&str> {
    let text = db.to_str()?;
    let (scheme, _) = text.split_once("://")?;
    is_scheme(scheme).then_some(text)
}

/// One letter alone is a drive of Windows.
fn is_scheme(text: &str) -> bool {
    text.len() >= 2
        && text.starts_with(|letter: char| letter.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))
}

/// The URL without any login that it has.
pub fn shown(url: &str) -> String {
    if let Some((scheme, _)) = url.split_once("://")
        && let Some((_, after_login)) = url.rsplit_once('@')
    {
        return format!("{scheme}://{after_login}");
    }
    url.to_owned()
}

/// A builder with the credentials that the environment has.
pub fn builder() -> Result<ClusterBuilder> {
    let mut builder = Cluster::builder();
    if let Some(token) = variable("NATS_TOKEN") {
        builder = builder.token(token);
    }
    if let Some(file) = variable("NATS_CREDS") {
        builder = builder.credentials_file(file);
    }
    if let Some(file) = variable("NATS_CA") {
        builder = builder.root_certificates(file);
    }
    if let Some([user, password]) = both_or_neither("NATS_USER", "NATS_PASSWORD")? {
        builder = builder.user_and_password(user, password);
    }
    if let Some([certificate, key]) = both_or_neither("NATS_CERT", "NATS_KEY")? {
        builder = builder.client_certificate(certificate, key);
    }
    Ok(builder)
}

/// One that is empty is not set.
fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

fn both_or_neither(first: &str, second: &str) -> Result<Option<[String; 2]>> {
    match [variable(first), variable(second)] {
        [Some(first), Some(second)] => Ok(Some([first, second])),
        [None, None] => Ok(None),
        _ => bail!("set both {first} and {second}, or neither"),
    }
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
        Err(Error::Full { .. }) => {
            producer.commit()?;
            add(producer)
        }
        outcome => outcome,
    }
}
