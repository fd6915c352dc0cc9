//! `tidal completions`

use anyhow::Result;
use clap_complete::Shell;

use crate::output::print;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The shell to complete for
    shell: Shell,
}

const EXAMPLES: &str = "\
Examples:
  source <(tidal completions bash)
  tidal completions zsh > ~/.zfunc/_tidal
  tidal completions fish > ~/.config/fish/completions/tidal.fish";

pub fn run(args: &Args, mut command: clap::Command) -> Result<()> {
    // The generator panics if it cannot write, as it could not to a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "tidal", &mut script);
    Ok(print(script)?)
}
