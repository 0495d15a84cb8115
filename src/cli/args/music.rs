//! The arguments of `render` and `play`.

use clap::{Args, ValueEnum};
use levare::music::formats::Transform;
use std::path::PathBuf;

#[derive(Args)]
pub(in crate::cli) struct RenderArgs {
    #[command(flatten)]
    pub piece: PieceArgs,
    /// What to write [default: by the extension of `-o`, else events]
    #[arg(long, ignore_case = true)]
    pub format: Option<Format>,
    /// Write to this file instead of standard output; the file is replaced atomically
    #[arg(short, long, value_name = "PATH")]
    pub output: Option<PathBuf>,
    /// Drop channels and programs, and round tempos, to fit an SBC image
    #[arg(long)]
    pub lossy: bool,
    /// Make a WAV file with the instruments of this SoundFont (.sf2), instead of the built-in voice
    #[arg(long, value_name = "FILE")]
    pub soundfont: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(in crate::cli) enum Format {
    /// A line of text for each event
    Events,
    /// A Standard MIDI File
    #[value(aliases = ["mid", "smf"])]
    Midi,
    /// An SBC version 2 image
    Sbc,
    /// A picture of the notes, as a piano roll
    Svg,
    /// Sound, as a WAV file
    Wav,
}

#[derive(Args)]
pub(in crate::cli) struct PlayArgs {
    #[command(flatten)]
    pub piece: PieceArgs,
    /// Play sound through the system's output, instead of printing events
    #[arg(long, conflicts_with_all = ["out", "port"])]
    pub audio: bool,
    /// Play sound with the instruments of this SoundFont (.sf2), instead of the built-in voice
    #[arg(long, value_name = "FILE", conflicts_with_all = ["out", "port"])]
    pub soundfont: Option<PathBuf>,
    /// Swap in each saved edit at the next bar, and keep waiting for edits after the end
    #[arg(long)]
    pub watch: bool,
    /// Send MIDI bytes to this raw device or FIFO, instead of printing events
    #[arg(long, value_name = "PATH")]
    pub out: Option<PathBuf>,
    /// Send MIDI to the system port whose name contains this (needs the `midi-ports` feature)
    #[arg(long, value_name = "NAME", conflicts_with = "out")]
    pub port: Option<String>,
}

#[derive(Args, Clone, Default)]
pub(in crate::cli) struct PieceArgs {
    /// A clip (.clip), an SBC image (.sbc), a MIDI file (.mid), or a program (.lev, .lir, .lbc);
    /// `-` is standard input
    pub file: PathBuf,
    /// End the piece at this tick, before any event there
    #[arg(long, value_name = "TICK")]
    pub until: Option<u64>,
    /// The random seed for humanizing
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u32,
    /// Unroll loops, so that each repetition is transformed separately
    #[arg(long)]
    pub unroll: bool,
    /// Move notes towards a grid, with an optional strength in percent: `16n` or `16n,50`
    #[arg(long, value_name = "GRID[,STRENGTH]", value_parser = |text: &str| transform("quantize", text))]
    pub quantize: Option<Transform>,
    /// Shift notes by ticks, one offset for each step: `0,16` or `0,16,per,8n`
    #[arg(long, value_name = "OFFSETS[,per,STEP]", allow_hyphen_values = true, value_parser = |text: &str| transform("groove", text))]
    pub groove: Option<Transform>,
    /// Vary notes at random, by up to a fraction of a beat and of the full velocity: `0.1,0.05`
    #[arg(long, value_name = "TIMING[,VELOCITY]", value_parser = |text: &str| transform("humanize", text))]
    pub humanize: Option<Transform>,
    /// The function to play, if the file is a program [default: main]
    #[arg(long, value_name = "NAME")]
    pub entry: Option<String>,
}

/// Commas stand for spaces, which spares the shell's quotes.
fn transform(keyword: &str, settings: &str) -> Result<Transform, String> {
    format!("{keyword} {}", settings.replace(',', " ")).parse()
}
