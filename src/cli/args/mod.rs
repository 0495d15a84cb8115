//! The syntax of the command line.

pub(super) mod crates;
mod help;
pub(super) mod music;
mod target;

use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum, value_parser};
use clap_complete::Shell;
use crates::{CrateArgs, TestArgs};
use levare::export::WriteOptions;
use levare::ir::{Limits, Target};
use levare::{CheckMemory, Engine, Jit, Options};
use music::{PlayArgs, RenderArgs};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use target::{ChosenTarget, TargetParser};

/// Evaluates programs at compile time, and writes the results in the target's memory layout.
#[derive(Parser)]
#[command(name = "levare", version, after_help = help::LEVARE)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub(super) command: Command,
    #[command(flatten)]
    pub(super) shared: Shared,
}

// Only the options of the chosen command are built, which shortens every start.
#[derive(Subcommand)]
#[command(defer = true)]
pub(super) enum Command {
    /// Run a function, and print its result if it has one
    #[command(after_help = help::RUN)]
    Run(RunArgs),
    /// Evaluate constants and write their values
    #[command(after_help = help::EVAL)]
    Eval(EvalArgs),
    /// Report every error in a file; only its constants are evaluated
    #[command(after_help = help::CHECK)]
    Check {
        /// A Lev (.lev), IR (.lir), bytecode (.lbc) or music (.clip, .sbc, .mid) file, or `-` for standard input
        file: PathBuf,
    },
    /// Run the `#[test]` functions of a file or of a Cargo package
    #[command(after_help = help::TEST)]
    Test(TestArgs),
    /// Evaluate a file's constants, and compile it to a bytecode file
    #[command(after_help = help::BUILD)]
    Build(BuildArgs),
    /// Show a file's IR, bytecode or type layouts
    #[command(after_help = help::DUMP)]
    Dump {
        /// What to show
        listing: Listing,
        /// A Lev (.lev), IR (.lir) or bytecode (.lbc) file, or `-` for standard input
        file: PathBuf,
    },
    /// Convert music to events, MIDI, an SBC image, a piano roll or a WAV file
    #[command(after_help = help::RENDER)]
    Render(RenderArgs),
    /// Play music in real time
    #[command(after_help = help::PLAY)]
    Play(PlayArgs),
    /// Run a function under a debugger, which reads commands from standard input
    #[command(after_help = help::DEBUG)]
    Debug(EntryArgs),
    /// Print a shell completion script
    #[command(after_help = help::COMPLETIONS)]
    Completions {
        /// The shell to write it for
        shell: Shell,
    },
}

#[derive(Args)]
pub(super) struct BuildArgs {
    /// A Lev (.lev) or IR (.lir) file, or `-` for standard input
    pub(super) file: PathBuf,
    /// The bytecode (.lbc) file to write
    #[arg(short, long, value_name = "PATH")]
    pub(super) output: PathBuf,
    /// Leave out debug information: source lines, the source map and internal names
    #[arg(long)]
    pub(super) strip: bool,
    /// Also write a dependency file for make or ninja, which lists the files that were read
    #[arg(long, value_name = "PATH")]
    pub(super) depfile: Option<PathBuf>,
}

#[derive(Args)]
pub(super) struct RunArgs {
    #[command(flatten)]
    pub(super) entry: EntryArgs,
    /// When the program ends, list the functions and lines that took the most steps
    #[arg(long)]
    pub(super) profile: bool,
}

#[derive(Args)]
pub(super) struct EntryArgs {
    /// A Lev (.lev), IR (.lir) or bytecode (.lbc) file; `run` also takes `-` for standard input
    pub(super) file: PathBuf,
    /// The function to run
    #[arg(long, value_name = "NAME", default_value = "main")]
    pub(super) entry: String,
    /// The function's arguments: numbers, `true`, `false` or single characters
    #[arg(last = true)]
    pub(super) args: Vec<String>,
}

#[derive(Args)]
pub(super) struct EvalArgs {
    /// A Lev (.lev), IR (.lir) or bytecode (.lbc) file, or `-` for standard input
    #[arg(required_unless_present = "expression")]
    pub(super) file: Option<PathBuf>,
    /// The constants to evaluate [default: every `pub const` and `pub static`]
    #[arg(value_name = "NAME", conflicts_with = "expression")]
    pub(super) names: Vec<String>,
    /// Evaluate this Lev expression, which may use the items of FILE
    #[arg(short, long, value_name = "EXPR", allow_hyphen_values = true)]
    pub(super) expression: Option<String>,
    /// How to write the values
    #[arg(long, default_value = "text")]
    pub(super) format: Format,
    /// Write to this file instead of standard output; the file is replaced atomically
    #[arg(short, long, value_name = "PATH")]
    pub(super) output: Option<PathBuf>,
    /// With `--format c` or `obj`, also write the C header to this file
    #[arg(long, value_name = "PATH")]
    pub(super) header: Option<PathBuf>,
    /// Also write a dependency file for make or ninja, which lists the files that were read
    #[arg(long, value_name = "PATH", requires = "output")]
    pub(super) depfile: Option<PathBuf>,
    /// Put constants in this section, such as .progmem.data on AVR, unless they have a `link_section`
    #[arg(long, value_name = "NAME")]
    section: Option<String>,
    /// Add this prefix to every name that is not set by `export_name` or `no_mangle`
    #[arg(long, value_name = "TEXT")]
    prefix: Option<String>,
    /// The processor of an object file, such as atmega2560, cortex-m4 or rv32imac
    #[arg(long, value_name = "NAME")]
    cpu: Option<String>,
    /// The calling convention of an object file, such as lp64d, ilp32f or hard
    #[arg(long, value_name = "NAME")]
    abi: Option<String>,
}

impl EvalArgs {
    pub(super) fn write_options(&self) -> WriteOptions {
        let mut options = WriteOptions::default();
        options.section = self.section.clone();
        options.prefix = self.prefix.clone().unwrap_or_default();
        (options.cpu, options.abi) = (self.cpu.clone(), self.abi.clone());
        options
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Format {
    /// `NAME = value` lines, with values as Rust's `{:?}` shows them
    Text,
    /// One JSON object, keyed by name
    Json,
    /// The bytes of one constant on the target
    Bin,
    /// A C file that defines the constants and their types
    C,
    /// A C header that declares what `c` and `obj` define
    H,
    /// Rust `static`s and their types, for `include!`
    Rust,
    /// An object file for the target: ELF, COFF, Mach-O or WebAssembly
    Obj,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Listing {
    /// IR text, which `run` accepts
    Ir,
    /// The bytecode of each function, under its source lines
    Bytecode,
    /// The size, alignment, offsets and padding of each named type
    Layout,
}

#[derive(Clone, Copy, ValueEnum)]
enum EngineName {
    /// The bytecode virtual machine
    Vm,
    /// The slow reference interpreter, which walks the IR
    Walk,
}

#[derive(Clone, Copy, ValueEnum)]
enum JitName {
    /// Compile hot code
    Auto,
    /// Compile every function before it first runs
    Always,
    /// Only interpret
    Never,
}

#[derive(Clone, Copy, ValueEnum)]
enum When {
    /// Check constants that can reach unsafe code
    Auto,
    /// Check every constant, and runs too
    Always,
    /// Check nothing; the sandbox still protects the host
    Never,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Shared options")]
pub(super) struct Shared {
    /// The machine whose layout and byte order to use: a triple, or a rustc target .json file [default: the host]
    #[arg(long, global = true, value_name = "TRIPLE", value_parser = TargetParser, hide_possible_values = true)]
    target: Option<ChosenTarget>,
    /// Make each `#[repr(C)]` enum as small as its values allow, as GCC does on bare-metal Arm
    #[arg(long, global = true, overrides_with = "no_short_enums")]
    short_enums: bool,
    /// Make each `#[repr(C)]` enum at least an `int`, as clang does
    #[arg(long, global = true, overrides_with = "short_enums")]
    no_short_enums: bool,
    /// The engine that runs the code
    #[arg(long, global = true, default_value = "vm")]
    engine: EngineName,
    /// Optimise nothing (0), the code that is likely to benefit (1), or everything (2)
    #[arg(short = 'O', global = true, value_name = "LEVEL", default_value_t = 1, value_parser = value_parser!(u8).range(0..=2))]
    level: u8,
    /// When to compile to machine code, which changes only the speed
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto")]
    jit: JitName,
    /// Trap on integer overflow in Lev, instead of wrapping
    #[arg(long, global = true)]
    pub(super) overflow_checks: bool,
    /// When to check for undefined behaviour, such as a stray or dangling pointer
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto")]
    check_memory: When,
    /// Treat a constant's warnings as errors, and refuse unaligned access in checked code
    #[arg(long, global = true)]
    strict: bool,
    /// Set the value of Lev's `build_option(NAME)`; may be repeated
    #[arg(long = "option", global = true, value_name = "NAME=VALUE", value_parser = parse_option)]
    pub(super) build_options: Vec<(String, String)>,
    /// Stop a constant or a run after this many steps [default: 4000000000 for a constant, unlimited for a run]
    #[arg(long, global = true, value_name = "N", value_parser = parse_count::<u64>)]
    pub(super) max_steps: Option<u64>,
    /// The memory limit of the evaluated program, such as 16MiB [default: 1GiB]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_size)]
    max_memory: Option<u64>,
    /// The maximum call depth
    #[arg(long, global = true, value_name = "N", default_value_t = Limits::default().depth, value_parser = parse_count::<u32>)]
    max_depth: u32,
    /// Let the program call C libraries; this takes it out of the sandbox
    #[cfg(feature = "ffi")]
    #[arg(long, global = true)]
    pub(super) allow_ffi: bool,
    /// Collect garbage at every allocation, to test a front end or Levare itself
    #[arg(long, global = true, hide_short_help = true)]
    collect_always: bool,
    #[command(flatten)]
    pub(super) crates: CrateArgs,
}

impl Shared {
    /// The target that was named, with the size of enums that was asked for.
    pub(super) fn target(&self) -> Option<Target> {
        self.target.as_ref().map(|chosen| self.with_enum_size(chosen.target.clone()))
    }

    /// The file that describes the target.
    pub(super) fn target_file(&self) -> Option<&Path> {
        self.target.as_ref()?.file.as_deref()
    }

    pub(super) fn with_enum_size(&self, target: Target) -> Target {
        let is_set = self.short_enums || self.no_short_enums;
        if is_set { target.with_short_enums(self.short_enums) } else { target }
    }

    /// The options for evaluating constants.
    pub(super) fn options(&self) -> Options {
        let mut options = Options::default();
        options.engine = match self.engine {
            EngineName::Vm => Engine::Vm,
            EngineName::Walk => Engine::Walker,
        };
        (options.optimize, options.optimize_eagerly) = (self.level > 0, self.level > 1);
        options.jit = match self.jit {
            JitName::Auto => Jit::Auto,
            JitName::Always => Jit::Always,
            JitName::Never => Jit::Never,
        };
        options.check_memory = match self.check_memory {
            When::Auto => CheckMemory::Auto,
            When::Always => CheckMemory::Always,
            When::Never => CheckMemory::Never,
        };
        options.strict = self.strict;
        options.collect_always = self.collect_always;
        options.limits.steps = self.max_steps.or(options.limits.steps);
        options.limits.memory = self.max_memory.unwrap_or(options.limits.memory);
        options.limits.depth = self.max_depth;
        options
    }
}

/// The script that completes the command line in `shell`.
pub(super) fn completions(shell: Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "levare", &mut script);
    script
}

fn parse_option(text: &str) -> Result<(String, String), &'static str> {
    let parts = text.split_once('=').filter(|(name, _)| !name.is_empty());
    parts.map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or("expected NAME=VALUE")
}

fn parse_count<T: FromStr>(text: &str) -> Result<T, String> {
    let bits = 8 * size_of::<T>();
    text.replace('_', "").parse().map_err(|_| format!("expected a whole number below 2^{bits}"))
}

fn parse_size(text: &str) -> Result<u64, String> {
    let (digits, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let scale: u64 = match unit.to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        _ => return Err("expected a size such as 4096, 64KiB, 16MiB or 2GiB".to_owned()),
    };
    parse_count::<u64>(digits.trim_end())?
        .checked_mul(scale)
        .ok_or_else(|| "that is too large".to_owned())
}
