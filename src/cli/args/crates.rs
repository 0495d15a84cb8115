//! The options for crates and `cfg`, and those of `levare test`.

use clap::Args;
use std::path::PathBuf;

#[derive(Args, Clone)]
#[command(next_help_heading = "Crates")]
pub(in crate::cli) struct CrateArgs {
    /// Let Lev use the library and the dependencies of this Cargo package
    #[arg(long, global = true, value_name = "Cargo.toml")]
    pub(in crate::cli) manifest_path: Option<PathBuf>,
    /// Turn on these features of the package, separated by commas
    #[arg(long, global = true, value_name = "LIST")]
    pub(in crate::cli) features: Vec<String>,
    /// Turn on every feature of the package
    #[arg(long, global = true, hide_short_help = true)]
    pub(in crate::cli) all_features: bool,
    /// Leave the package's default features off
    #[arg(long, global = true, hide_short_help = true)]
    pub(in crate::cli) no_default_features: bool,
    /// Set a `cfg` option, as NAME or NAME=VALUE, or unset one with not(NAME); may be repeated
    #[arg(long, global = true, value_name = "SPEC")]
    pub(in crate::cli) cfg: Vec<String>,
}

#[derive(Args)]
pub(in crate::cli) struct TestArgs {
    /// A Lev (.lev) or Rust (.rs) file [default: the unit tests of `--manifest-path`]
    pub(in crate::cli) file: Option<PathBuf>,
    /// Run only the tests whose names contain one of these
    #[arg(value_name = "FILTER")]
    pub(in crate::cli) filters: Vec<String>,
    /// Leave out the tests whose names contain this; may be repeated
    #[arg(long, value_name = "FILTER")]
    pub(in crate::cli) skip: Vec<String>,
    /// Match each filter against the whole name of a test
    #[arg(long)]
    pub(in crate::cli) exact: bool,
    /// Run only the tests marked `#[ignore]`
    #[arg(long, conflicts_with = "include_ignored")]
    pub(in crate::cli) ignored: bool,
    /// Also run the tests marked `#[ignore]`
    #[arg(long)]
    pub(in crate::cli) include_ignored: bool,
    /// Show the tests' output as they run, instead of only on failure
    #[arg(long, alias = "no-capture")]
    pub(in crate::cli) nocapture: bool,
    /// List the tests without running them
    #[arg(long)]
    pub(in crate::cli) list: bool,
}
