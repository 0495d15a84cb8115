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
    /// Replace this file, atomically, instead of writing to standard output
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
    /// A piano roll
    Svg,
    /// Sound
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
    /// Send MIDI to the system port with this in its name (needs the `midi-ports` feature)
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
    /// The seed for humanizing
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u32,
    /// Write loops out, so that each pass is transformed by itself
    #[arg(long)]
    pub unroll: bool,
    /// Pull notes to a grid, with a strength in percent: `16n` or `16n,50`
    #[arg(long, value_name = "GRID[,STRENGTH]", value_parser = |text: &str| transform("quantize", text))]
    pub quantize: Option<Transform>,
    /// Shift notes by ticks, one offset for each step: `0,16` or `0,16,per,8n`
    #[arg(long, value_name = "OFFSETS[,per,STEP]", allow_hyphen_values = true, value_parser = |text: &str| transform("groove", text))]
    pub groove: Option<Transform>,
    /// Vary notes by up to a share of a beat, and of the full velocity: `0.1,0.05`
    #[arg(long, value_name = "TIMING[,VELOCITY]", value_parser = |text: &str| transform("humanize", text))]
    pub humanize: Option<Transform>,
    /// The function of a program to play [default: main]
    #[arg(long, value_name = "NAME")]
    pub entry: Option<String>,
}

/// Commas stand for spaces, which spares the shell's quotes.
fn transform(keyword: &str, settings: &str) -> Result<Transform, String> {
    format!("{keyword} {}", settings.replace(',', " ")).parse()
}
