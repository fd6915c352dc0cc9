//! `tidal serve`: flags, signals and notes around [`tidal_http::Server`].

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result, anyhow};
use tidal_http::{Advice, Server, ServerBuilder, Shutdown};
use tidal_io::Input;

use super::{MemoryBudget, QueryMemory, allow_open_files, mebibytes};
use crate::folder::{self, Access};
use crate::logging;
use crate::output::note;
use crate::termination::Termination;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder. `tidal import` or `tidal schema --apply` creates one
    db: PathBuf,
    /// The address. Any but a loopback one needs a token
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7411")]
    listen: String,
    /// A file with the bearer token that requests must carry [default: TIDAL_TOKEN, if it is set]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The folder in which POST /v1/backup makes copies [default: it is refused]
    #[arg(long, value_name = "DIR")]
    backups: Option<PathBuf>,
    #[command(flatten)]
    series: MemoryBudget,
    #[command(flatten)]
    memory: QueryMemory,
    #[command(flatten)]
    limits: Limits,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct Limits {
    /// The largest body of a write
    #[arg(long, value_name = "MIB", default_value_t = 64)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=64))]
    max_body: u32,
    /// The most that the files of one import, put or join may have together
    #[arg(long, value_name = "MIB", default_value_t = 4096)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    max_upload: u32,
    /// The largest result
    #[arg(long, value_name = "MIB", default_value_t = 64)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1024))]
    max_result: u32,
    /// The longest that a read or a query may take
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    timeout: Duration,
    /// The feature reads that may be in hand at once, and as many writes
    #[arg(long, value_name = "N", default_value_t = 128)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4096))]
    max_requests: u16,
    /// The SQL statements, joins and imports that may run at once. Four times as many other reads may
    #[arg(long, value_name = "N", default_value_t = 4)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=256))]
    max_queries: u16,
}

const EXAMPLES: &str = "\
Examples:
  tidal serve shop.tidal
  tidal serve shop.tidal --listen 0.0.0.0:7411 --token-file token.txt --backups backups";

fn seconds(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(seconds @ 0.001..=86_400.0) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("it must be a number from 0.001 to 86400"),
    }
}

pub fn run(args: &Args) -> Result<()> {
    let builder = args.server()?;
    builder.prepare().map_err(error_with_flags)?;

    logging::start();
    allow_open_files();
    let db = folder::open(args.series.limit(args.memory.builder()), &args.db, Access::Write)?;
    db.preload()?;

    // Until here a signal simply ends the process, which has promised nothing to any client.
    let termination = Termination::watch()?;
    let server = builder.start(&db)?;
    note(format!("serving {} at http://{}", args.db.display(), server.address()));
    match serve_until_asked(server, termination)? {
        Shutdown::Drained => {}
        Shutdown::Aborted => note("note: asked again, so the requests in hand get no answer"),
        _ => note("note: some requests did not end in time, and get no answer"),
    }
    db.close()?;
    note(format!("closed {}", args.db.display()));
    Ok(())
}

/// The first signal drains the server, and a second aborts it.
fn serve_until_asked(server: Server, mut termination: Termination) -> Result<Shutdown> {
    termination.wait();
    let server = Arc::new(server);
    let impatient = Arc::clone(&server);
    thread::Builder::new().spawn(move || {
        termination.wait();
        impatient.abort();
    })?;
    Ok(server.shutdown())
}

impl Args {
    fn server(&self) -> Result<ServerBuilder> {
        let mut builder = Server::builder()
            .max_body(mebibytes(self.limits.max_body))
            .max_upload(u64::from(self.limits.max_upload) << 20)
            .max_result(mebibytes(self.limits.max_result))
            .timeout(self.limits.timeout)
            .max_requests(self.limits.max_requests.into())
            .max_queries(self.limits.max_queries.into())
            .word_advice(advice_with_flags);
        if let Some(token) = self.token()? {
            builder = builder.token(&token);
        }
        if let Some(folder) = &self.backups {
            builder = builder.backups(folder);
        }
        Ok(builder.listen(self.address()?))
    }

    fn token(&self) -> Result<Option<String>> {
        Ok(match &self.token_file {
            Some(path) => Some(Input::path_or_stdin(path).read_to_string()?),
            None => env::var_os("TIDAL_TOKEN").map(|token| token.to_string_lossy().into_owned()),
        })
    }

    fn address(&self) -> Result<SocketAddr> {
        let first = self.listen.to_socket_addrs().ok().and_then(|mut all| all.next());
        first.with_context(|| format!("{:?} is not an address like 127.0.0.1:7411", self.listen))
    }
}

fn error_with_flags(error: tidal_http::Error) -> anyhow::Error {
    match error {
        tidal_http::Error::NeedsToken { .. } => {
            anyhow!("{error}: set TIDAL_TOKEN, or give --token-file")
        }
        other => other.into(),
    }
}

fn advice_with_flags(advice: Advice) -> String {
    match advice {
        Advice::TurnOnBackups => "start the server with --backups DIR".to_owned(),
        Advice::ShortenRetention(tier) => format!("only `tidal schema --keep-{tier}` does that"),
        other => other.to_string(),
    }
}
