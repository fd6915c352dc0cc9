//! `tidal serve`

use std::net::{TcpListener, ToSocketAddrs};
use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Context, Result};
use tidal_io::Input;

use super::{MemoryBudget, QueryMemory};
use crate::folder::{self, Access};
use crate::http::{self, Guard, Limits, Service};
use crate::output::note;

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

const EXAMPLES: &str = "\
Examples:
  tidal serve shop.tidal
  tidal serve shop.tidal --listen 0.0.0.0:7411 --token-file token.txt --backups backups";

pub fn run(args: &Args) -> Result<()> {
    let token = match &args.token_file {
        Some(path) => Some(Input::path_or_stdin(path).read_to_string()?),
        None => env::var_os("TIDAL_TOKEN").map(|token| token.to_string_lossy().into_owned()),
    };
    let address = args.listen.to_socket_addrs().ok().and_then(|mut all| all.next());
    let address = address
        .with_context(|| format!("{:?} is not an address like 127.0.0.1:7411", args.listen))?;
    let guard = Guard::new(token.as_deref(), address)?;
    if let Some(folder) = &args.backups {
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
    }

    crate::logging::start();
    super::allow_open_files();
    let db = folder::open(args.series.limit(args.memory.builder()), &args.db, Access::Write)?;
    db.preload()?;
    let listener =
        TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
    let (address, service) = (
        listener.local_addr()?,
        Service::new(db.clone(), args.limits.clone(), args.backups.clone()),
    );
    http::serve(listener, service, guard, || {
        note(format!("serving {} at http://{address}", args.db.display()))
    })?;
    db.close()?;
    note(format!("closed {}", args.db.display()));
    Ok(())
}
