//! A piano roll. A long piece is broken into rows, as a score is.

use super::export::{Format, Intake, MAX_EVENTS};
use super::tempo::Bpm;
use super::{Export, ExportError, Timing};
use levare_ir::clip::{BarLines, Meter};
use levare_ir::{Event, EventKind, Tempo};
use std::io::{self, Write};
use std::ops::{Range, RangeInclusive};

/// More than this would be too much for a viewer.
const MAX_NOTES: u64 = 500_000;

const FORMAT: Format = Format("a piano roll");

const BARS_PER_ROW: u64 = 16;
const MAX_ROWS: u64 = 16;

// Lengths, in pixels.
const MARGIN: f64 = 16.0;
const KEYS_WIDTH: f64 = 40.0;
const LEFT: f64 = MARGIN + KEYS_WIDTH;
const ROLL_WIDTH: f64 = 960.0;
const RULER_HEIGHT: f64 = 22.0;
const VELOCITY_HEIGHT: f64 = 30.0;
const LEGEND_HEIGHT: f64 = 16.0;
const MIN_BEAT_WIDTH: f64 = 3.0;

/// One for each channel.
const COLOURS: [&str; 16] = [
    "#5cc8ff", "#ffb454", "#7ee08a", "#ff7d9c", "#b99aff", "#f5e067", "#4fe0cb", "#ff8f66",
    "#8fa8ff", "#c9d1e0", "#c3e86b", "#f291f0", "#d9a878", "#94e6f2", "#ff6b6b", "#6fbf9f",
];

const STYLE: &str = "text{font:10px sans-serif;fill:#939cb3}.page{fill:#151821}.roll{fill:#212634}\
.sharp{fill:#1b1f2b}.beat{fill:#2a3042}.bar{fill:#3f4760}.white{fill:#dfe3ec}.black{fill:#2a2f3d}\
.key{font-size:8px;fill:#3f4760;text-anchor:end}.tempo{fill:#f5e067}";

/// Draws the notes as an SVG picture: pitch upwards, time to the right, a colour for each channel.
#[derive(Debug)]
pub struct SvgWriter<W> {
    out: W,
    intake: Intake,
    bars: Bars,
    notes: Vec<Note>,
    tempos: Vec<(u64, Tempo)>,
}

#[derive(Debug)]
struct Note {
    start: u64,
    end: u64,
    pitch: u8,
    velocity: u8,
    channel: u8,
}

impl<W: Write> SvgWriter<W> {
    /// A writer to `out`, which should be buffered.
    pub fn new(out: W, Timing { ticks_per_quarter, tempo }: Timing) -> Self {
        let (intake, bars) = (Intake::new(FORMAT, MAX_EVENTS), Bars::new(ticks_per_quarter.max(1)));
        Self { out, intake, bars, notes: Vec::new(), tempos: vec![(0, tempo)] }
    }
}

impl<W: Write> Export for SvgWriter<W> {
    fn push(&mut self, event: &Event) -> Result<(), ExportError> {
        self.intake.admit(event)?;
        let Event { tick, channel, kind } = *event;
        match kind {
            EventKind::Note { pitch, velocity, duration } => {
                let end = tick.saturating_add(duration.into());
                self.notes.push(Note { start: tick, end, pitch, velocity, channel });
            }
            EventKind::Tempo(tempo) => {
                self.tempos.pop_if(|last| last.0 == tick);
                if self.tempos.last().is_none_or(|last| last.1 != tempo) {
                    self.tempos.push((tick, tempo));
                }
            }
            EventKind::Meter(meter) => self.bars.change(tick, meter),
            _ => {}
        }
        FORMAT.limit(self.notes.len() as u64, MAX_NOTES, "notes")
    }

    fn finish(mut self, length: u64) -> Result<(), ExportError> {
        let scale = Scale::new(&self.notes, self.bars, length);
        let mut picture = Picture { out: &mut self.out, scale, ticks: 0..0 };
        picture.draw(&self.notes, &self.tempos)?;
        Ok(self.out.flush()?)
    }
}

/// The bars of a piece, counted from 0: each metre, with the number of its first bar.
#[derive(Debug)]
struct Bars(Vec<(u64, BarLines)>);

impl Bars {
    fn new(ticks_per_quarter: u32) -> Self {
        Self(vec![(0, BarLines { meter: Meter::default(), origin: 0, ticks_per_quarter })])
    }

    fn change(&mut self, origin: u64, meter: Meter) {
        self.0.push((self.before(origin), BarLines { meter, origin, ..self.0[0].1 }));
    }

    /// How many bars start before `tick`.
    fn before(&self, tick: u64) -> u64 {
        let (first, lines) = self.0[self.0.partition_point(|it| it.1.origin <= tick) - 1];
        first.saturating_add(lines.bars_before(tick))
    }

    /// The metre of a bar, counted from the start of that bar.
    fn get(&self, bar: u64) -> BarLines {
        let (first, lines) = self.0[self.0.partition_point(|it| it.0 <= bar) - 1];
        BarLines { origin: lines.bar(bar - first), ..lines }
    }
}

struct Scale {
    bars: Bars,
    rows: u64,
    bars_per_row: u64,
    pitches: RangeInclusive<u8>,
    key_height: f64,
}

impl Scale {
    fn new(notes: &[Note], bars: Bars, length: u64) -> Self {
        let ppq = u64::from(bars.get(0).ticks_per_quarter);
        // A last note that overhangs slightly, as in legato, does not get an extra bar.
        let reach =
            |note: &Note| note.end.saturating_sub(ppq / 2).max(note.start.saturating_add(1));
        let count = bars.before(notes.iter().map(reach).fold(length.max(1), u64::max));
        let bars_per_row = count.div_ceil(MAX_ROWS).next_multiple_of(BARS_PER_ROW).min(count);
        let rows = count.div_ceil(bars_per_row);
        let pitches = || notes.iter().map(|note| note.pitch);
        let (lowest, highest) = (pitches().min().unwrap_or(60), pitches().max().unwrap_or(60));
        // At least an octave shows, so that some key is labelled.
        let spare = (13u8.saturating_sub(highest - lowest) / 2).max(2);
        let pitches = lowest.saturating_sub(spare)..=highest.saturating_add(spare).min(127);
        let height = if rows == 1 { 360 } else { 280 };
        let key_height = (height / pitches.len()).clamp(3, 12) as f64;
        Self { bars, rows, bars_per_row, pitches, key_height }
    }

    /// The first tick of a row.
    fn row_start(&self, row: u64) -> u64 {
        self.bars.get(row.saturating_mul(self.bars_per_row)).origin
    }

    fn roll_height(&self) -> f64 {
        self.pitches.len() as f64 * self.key_height
    }

    fn row_height(&self) -> f64 {
        RULER_HEIGHT + self.roll_height() + VELOCITY_HEIGHT + MARGIN
    }

    /// The top of a pitch's lane, from the top of its roll.
    fn y(&self, pitch: u8) -> f64 {
        f64::from(self.pitches.end().saturating_sub(pitch)) * self.key_height
    }
}

struct Picture<'a> {
    out: &'a mut dyn Write,
    scale: Scale,
    /// The ticks of the row that is being drawn.
    ticks: Range<u64>,
}

impl Picture<'_> {
    fn draw(&mut self, notes: &[Note], tempos: &[(u64, Tempo)]) -> io::Result<()> {
        let used = |channel: &u8| notes.iter().any(|note| note.channel == *channel);
        let channels: Vec<u8> = (1..=16).filter(used).collect();
        let rows_end = MARGIN / 2.0 + self.scale.rows as f64 * self.scale.row_height();
        let width = LEFT + ROLL_WIDTH + MARGIN;
        let height = rows_end + if channels.len() > 1 { LEGEND_HEIGHT } else { 0.0 };
        writeln!(
            self.out,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">
<title>Piano roll</title>
<style>{STYLE}</style>
<rect class="page" width="{width}" height="{height}" rx="8"/>"#
        )?;
        for row in 0..self.scale.rows {
            self.ticks = self.scale.row_start(row)..self.scale.row_start(row + 1);
            let top = MARGIN / 2.0 + row as f64 * self.scale.row_height() + RULER_HEIGHT;
            writeln!(self.out, r#"<g transform="translate({LEFT} {top})">"#)?;
            self.lanes()?;
            self.keys()?;
            self.ruler(row * self.scale.bars_per_row)?;
            self.tempos(tempos)?;
            notes.iter().try_for_each(|note| self.note(note))?;
            writeln!(self.out, "</g>")?;
        }
        if channels.len() > 1 {
            self.legend(&channels, rows_end)?;
        }
        writeln!(self.out, "</svg>")
    }

    fn lanes(&mut self) -> io::Result<()> {
        let height = self.scale.key_height;
        self.rect("roll", 0.0, 0.0, ROLL_WIDTH, self.scale.roll_height())?;
        self.rect("sharp", 0.0, self.scale.roll_height() + 4.0, ROLL_WIDTH, VELOCITY_HEIGHT - 4.0)?;
        self.scale.pitches.clone().try_for_each(|pitch| match (pitch % 12, self.scale.y(pitch)) {
            (0, y) => self.rect("beat", 0.0, y + height - 1.0, ROLL_WIDTH, 1.0),
            (_, y) if is_black(pitch) => self.rect("sharp", 0.0, y, ROLL_WIDTH, height),
            _ => Ok(()),
        })
    }

    fn keys(&mut self) -> io::Result<()> {
        let (height, width) = (self.scale.key_height, KEYS_WIDTH - 2.0);
        self.rect("white", -KEYS_WIDTH, 0.0, width, self.scale.roll_height())?;
        for pitch in self.scale.pitches.clone() {
            let y = self.scale.y(pitch);
            if is_black(pitch) {
                self.rect("black", -KEYS_WIDTH, y, width * 0.55, height)?;
            } else if pitch % 12 == 0 {
                self.rect("bar", -KEYS_WIDTH, y + height - 0.5, width, 0.5)?;
                let octave = i32::from(pitch / 12) - 1;
                self.text("key", -4.0, y + height - 1.5, format_args!("C{octave}"))?;
            }
        }
        Ok(())
    }

    /// Draws the lines of bars and beats, leaving out those that would crowd.
    fn ruler(&mut self, first_bar: u64) -> io::Result<()> {
        let (bars, height) = (self.scale.bars_per_row, self.scale.roll_height());
        let step = bars.div_ceil(BARS_PER_ROW);
        let drawn = (0..BARS_PER_ROW).map(|index| index * step).take_while(|&bar| bar < bars);
        for bar in drawn.map(|bar| first_bar.saturating_add(bar)) {
            let [lines, next] = [bar, bar.saturating_add(1)].map(|it| self.scale.bars.get(it));
            let (x, beats) = (self.x(lines.origin), lines.meter.beats().into());
            if step == 1 && self.x(lines.beat(1)) - x >= MIN_BEAT_WIDTH {
                for tick in (1..beats).map(|it| lines.beat(it)).filter(|&it| it < next.origin) {
                    self.rect("beat", self.x(tick), 0.0, 1.0, height)?;
                }
            }
            self.rect("bar", x, -8.0, 1.0, height + 8.0)?;
            let before = bar.checked_sub(step).map(|it| self.scale.bars.get(it).meter);
            let is_new = lines.meter != before.unwrap_or_default();
            let meter = if is_new { format!(" ({})", lines.meter) } else { String::new() };
            self.text("number", x + 4.0, -4.0, format_args!("{}{meter}", bar.saturating_add(1)))?;
        }
        Ok(())
    }

    fn tempos(&mut self, tempos: &[(u64, Tempo)]) -> io::Result<()> {
        let mut free_from = 0.0;
        for &(tick, tempo) in tempos {
            let x = self.x(tick);
            if (free_from..ROLL_WIDTH).contains(&x) {
                let label = format!("{} bpm", Bpm(tempo));
                let width = 6.0 * label.len() as f64;
                self.text("tempo", x.min(ROLL_WIDTH - width), -15.0, format_args!("{label}"))?;
                free_from = x + width + 4.0;
            }
        }
        Ok(())
    }

    /// Draws as much of the note as is in this row, with a stem below for its velocity.
    fn note(&mut self, note: &Note) -> io::Result<()> {
        let (start, end) = (self.x(note.start), self.x(note.end));
        if start >= ROLL_WIDTH || (start < 0.0 && end <= 0.0) {
            return Ok(());
        }
        let (colour, strength) = (colour(note.channel), f64::from(note.velocity) / 127.0);
        let (x, y, height) = (start.max(0.0), self.scale.y(note.pitch), self.scale.key_height);
        let width = (end.min(ROLL_WIDTH) - x - 1.0).max(1.5);
        let (radius, opacity) = ((height / 4.0).min(2.0), 0.45 + 0.55 * strength);
        writeln!(
            self.out,
            r#"<rect class="note" x="{x:.1}" y="{y}" width="{width:.1}" height="{height}" rx="{radius}" fill="{colour}" opacity="{opacity:.2}"/>"#
        )?;
        if start >= 0.0 {
            let bottom = self.scale.roll_height() + VELOCITY_HEIGHT;
            let stem = strength * (VELOCITY_HEIGHT - 6.0);
            writeln!(
                self.out,
                r#"<path d="M{:.1} {bottom}v-{stem:.1}" stroke="{colour}"/>"#,
                x + 0.5
            )?;
        }
        Ok(())
    }

    fn legend(&mut self, channels: &[u8], y: f64) -> io::Result<()> {
        channels.iter().enumerate().try_for_each(|(index, &channel)| {
            let (x, colour) = (LEFT + 60.0 * index as f64, colour(channel));
            writeln!(self.out, r#"<circle cx="{}" cy="{y}" r="4" fill="{colour}"/>"#, x + 4.0)?;
            self.text("legend", x + 12.0, y + 3.5, format_args!("ch {channel}"))
        })
    }

    fn x(&self, tick: u64) -> f64 {
        let Range { start, end } = self.ticks;
        (tick as f64 - start as f64) * ROLL_WIDTH / (end - start).max(1) as f64
    }

    fn rect(&mut self, class: &str, x: f64, y: f64, width: f64, height: f64) -> io::Result<()> {
        writeln!(
            self.out,
            r#"<rect class="{class}" x="{x:.1}" y="{y}" width="{width:.1}" height="{height}"/>"#
        )
    }

    fn text(&mut self, class: &str, x: f64, y: f64, text: std::fmt::Arguments) -> io::Result<()> {
        writeln!(self.out, r#"<text class="{class}" x="{x:.1}" y="{y}">{text}</text>"#)
    }
}

fn is_black(pitch: u8) -> bool {
    matches!(pitch % 12, 1 | 3 | 6 | 8 | 10)
}

fn colour(channel: u8) -> &'static str {
    COLOURS[usize::from(channel.wrapping_sub(1)) % COLOURS.len()]
}
