//! Evaluates a Lev file from a `build.rs`, by running the installed `levare` command.
//!
//! ```no_run
//! // In the `main` of build.rs:
//! levare_build::evaluate("src/tables.lev");
//! ```
//!
//! The crate then has every `pub const` of the file, by
//! `include!(concat!(env!("OUT_DIR"), "/tables.rs"));`.
//!
//! The command is the one that the variable `LEVARE` names, or else `levare` in `PATH`.
#![forbid(unsafe_code)]
#![warn(missing_docs)]

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};
use std::{env, fmt, fs};

/// Evaluates every `pub const` of a Lev file for Cargo's target, and writes them as Rust to a file
/// of the same stem in `OUT_DIR`, whose path it gives. This is [`Build::run`] with the defaults.
pub fn evaluate(path: impl AsRef<Path>) -> PathBuf {
    Build::new(path).run()
}

/// The evaluation of a Lev file, with settings.
#[derive(Clone, Debug)]
#[must_use]
pub struct Build {
    path: PathBuf,
    format: Format,
    target: Option<String>,
    out_dir: Option<PathBuf>,
    command: Option<PathBuf>,
    arguments: Vec<OsString>,
}

/// A kind of file that the constants can be written as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Rust `static`s and their types, in a `.rs` file.
    Rust,
    /// C that defines them, in a `.c` file.
    C,
    /// A header that declares them, in a `.h` file.
    CHeader,
    /// An object file for the target, in a `.o` file.
    Object,
}

/// Why a build failed. It displays as the command's full report.
#[derive(Clone, PartialEq, Eq)]
pub struct BuildFailure(String);

impl fmt::Display for BuildFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Cargo shows an error that `main` returns with `{:?}`, so this prints the plain report.
impl fmt::Debug for BuildFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for BuildFailure {}

impl Build {
    /// A build of the file at `path`. Cargo runs a build script in its package's folder.
    pub fn new(path: impl AsRef<Path>) -> Self {
        let (target, out_dir, command, arguments) = Default::default();
        let path = path.as_ref().to_owned();
        Self { path, format: Format::Rust, target, out_dir, command, arguments }
    }

    /// Writes a `.c`, `.h` or `.o` file, in place of `.rs`.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// Evaluates for this triple, in place of Cargo's target.
    pub fn target(self, triple: &str) -> Self {
        Self { target: Some(triple.to_owned()), ..self }
    }

    /// Writes to this folder, in place of Cargo's `OUT_DIR`.
    pub fn out_dir(self, folder: impl AsRef<Path>) -> Self {
        Self { out_dir: Some(folder.as_ref().to_owned()), ..self }
    }

    /// Runs this program, whatever `LEVARE` says.
    pub fn command(self, program: impl AsRef<Path>) -> Self {
        Self { command: Some(program.as_ref().to_owned()), ..self }
    }

    /// Sets whether a `#[repr(C)]` enum is as small as its values allow, as it is for rustc and GCC
    /// on bare-metal Arm.
    pub fn short_enums(self, are_short: bool) -> Self {
        self.arg(if are_short { "--short-enums" } else { "--no-short-enums" })
    }

    /// Puts every constant that has no `link_section` in this section.
    pub fn section(self, name: &str) -> Self {
        self.arg(format!("--section={name}"))
    }

    /// Puts `text` before the name of every constant.
    pub fn prefix(self, text: &str) -> Self {
        self.arg(format!("--prefix={text}"))
    }

    /// Sets what Lev's `build_option(name)` gives.
    pub fn option(self, name: &str, value: &str) -> Self {
        self.arg(format!("--option={name}={value}"))
    }

    /// Sets a condition for `#[cfg]`, such as `fast` or `feature="std"`.
    pub fn cfg(self, condition: &str) -> Self {
        self.arg(format!("--cfg={condition}"))
    }

    /// Lets the file use the library and the dependencies of this package, which is usually
    /// `"Cargo.toml"`. If it is the package being built, it has the features of this build.
    pub fn manifest_path(self, path: impl AsRef<Path>) -> Self {
        let own = env::var_os("CARGO_MANIFEST_PATH").and_then(|it| fs::canonicalize(it).ok());
        let is_own = own.is_some() && own == fs::canonicalize(&path).ok();
        let build = self.arg("--manifest-path").arg(path.as_ref());
        match env::var("CARGO_CFG_FEATURE").ok().filter(|_| is_own) {
            Some(features) if features.is_empty() => build.arg("--no-default-features"),
            Some(features) => {
                build.arg("--no-default-features").arg(format!("--features={features}"))
            }
            None => build,
        }
    }

    /// Passes one more argument to `levare eval`, such as `--strict` or the name of a constant.
    pub fn arg(mut self, argument: impl AsRef<OsStr>) -> Self {
        self.arguments.push(argument.as_ref().to_owned());
        self
    }

    /// Writes the file and gives its path. On an error, it shows the report and ends the process.
    pub fn run(&self) -> PathBuf {
        self.try_run(&mut io::stdout()).unwrap_or_else(|failure| {
            eprintln!("{failure}");
            process::exit(1)
        })
    }

    /// Writes the file and returns its path. The directives for Cargo go to `cargo`: the warnings,
    /// and a `rerun-if-changed` for the command and for each file that it read.
    pub fn try_run(&self, cargo: &mut dyn Write) -> Result<PathBuf, BuildFailure> {
        let (format, extension) = match self.format {
            Format::Rust => ("rust", "rs"),
            Format::C => ("c", "c"),
            Format::CHeader => ("h", "h"),
            Format::Object => ("obj", "o"),
        };
        let folder = self.out_dir.clone().or_else(|| env::var_os("OUT_DIR").map(Into::into));
        let folder = folder.ok_or_else(|| {
            fail("`OUT_DIR` is not set, as it is when Cargo runs a build script".to_owned())
        })?;
        let stem = folder.join(self.path.file_name().unwrap_or_default());
        let output = stem.with_extension(extension);
        let depfile = stem.with_extension(format!("{extension}.d"));

        let program = self.program()?;
        let mut command = Command::new(&program);
        command.args([
            "eval",
            "--format",
            format,
            "--target",
            self.target.as_deref().unwrap_or("cargo"),
        ]);
        // Without the `./`, a path that starts with `-` would be an option.
        let is_dashed = self.path.to_string_lossy().starts_with('-');
        command.arg(Path::new(if is_dashed { "." } else { "" }).join(&self.path));
        command.arg("-o").arg(&output).arg("--depfile").arg(&depfile).args(&self.arguments);
        // A build script may write nowhere else.
        command.env("XDG_CACHE_HOME", &folder);
        let report = run(&mut command)?;

        let rule = fs::read_to_string(&depfile)
            .map_err(|error| fail(format!("cannot read `{}`: {error}", depfile.display())))?;
        instruct(cargo, &program, &rule, &report)
            .map_err(|error| fail(format!("cannot write to Cargo: {error}")))?;
        Ok(output)
    }

    /// The path of the command, which Cargo needs in order to notice a new version of it.
    fn program(&self) -> Result<PathBuf, BuildFailure> {
        let from_environment = || env::var_os("LEVARE").filter(|it| !it.is_empty()).map(Into::into);
        let name =
            self.command.clone().or_else(from_environment).unwrap_or_else(|| "levare".into());
        let folders = match name.components().count() {
            1 => env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect(),
            _ => vec![PathBuf::new()],
        };
        let places = folders.iter().map(|folder| folder.join(&name));
        let mut files =
            places.flat_map(|path| [path.clone(), path.with_extension(env::consts::EXE_EXTENSION)]);
        files.find(|path| path.is_file()).ok_or_else(|| {
            fail(format!(
                "the command `{}` was not found\n  = help: install it with `cargo install levare`, \
                 or set `LEVARE` to its path",
                name.display()
            ))
        })
    }
}

fn fail(message: String) -> BuildFailure {
    BuildFailure(format!("error: {message}"))
}

/// Runs the command, and gives what it wrote to standard error.
fn run(command: &mut Command) -> Result<String, BuildFailure> {
    let name = Path::new(command.get_program()).display().to_string();
    let output = command.stdin(Stdio::null()).output();
    let output = output.map_err(|error| fail(format!("cannot run `{name}`: {error}")))?;
    let report = String::from_utf8_lossy(&output.stderr).into_owned();
    match output.status.code() {
        Some(0) => Ok(report),
        Some(_) if !report.is_empty() => Err(BuildFailure(report)),
        _ => Err(fail(format!("`{name}` failed with {}\n{report}", output.status))),
    }
}

fn instruct(cargo: &mut dyn Write, program: &Path, rule: &str, report: &str) -> io::Result<()> {
    writeln!(cargo, "cargo::rerun-if-env-changed=LEVARE")?;
    writeln!(cargo, "cargo::rerun-if-changed={}", program.display())?;
    // The command writes each input on an indented line of its own.
    for line in rule.lines().filter_map(|line| line.strip_prefix("  ")) {
        let word = line.strip_suffix(" \\").unwrap_or(line);
        writeln!(cargo, "cargo::rerun-if-changed={}", unescape(word))?;
    }
    // A warning lasts until an empty line. The rest is what constants printed.
    let mut is_warning = false;
    for line in report.lines() {
        is_warning = line.starts_with("warning: ") || is_warning && !line.is_empty();
        match is_warning {
            true => writeln!(cargo, "cargo::warning={line}")?,
            false => eprintln!("{line}"),
        }
    }
    Ok(())
}

/// The path that a word of a makefile stands for.
fn unescape(word: &str) -> String {
    let (mut path, mut rest) = (String::new(), word);
    while let Some(space) = rest.find(' ') {
        // A space follows twice as many backslashes as it does in the path, and one more.
        let text = rest[..space].trim_end_matches('\\');
        path += &rest[..text.len() + (space - text.len()) / 2];
        path.push(' ');
        rest = &rest[space + 1..];
    }
    (path + rest).replace("\\#", "#").replace("\\:", ":").replace("$$", "$")
}
