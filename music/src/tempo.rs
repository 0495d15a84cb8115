//! Tempos in beats a minute, as people and SBC images have them.

use levare_ir::Tempo;
use std::fmt;

pub(super) const MICROS_PER_MINUTE: u32 = 60_000_000;

/// The whole BPM that a MIDI file would encode as this tempo, if there is one. Some programs round
/// the microseconds and others truncate them, so both are accepted.
pub(super) fn whole_bpm(tempo: Tempo) -> Option<u32> {
    let spellings = |bpm: u32| [Tempo::Bpm(bpm).micros(), MICROS_PER_MINUTE / bpm.max(1)];
    Some(tempo.bpm()).filter(|&bpm| spellings(bpm).contains(&tempo.micros()))
}

/// Shows a tempo in beats a minute, with the fewest decimals that identify it.
pub(super) struct Bpm(pub(super) Tempo);

impl fmt::Display for Bpm {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if let Some(bpm) = whole_bpm(self.0) {
            return bpm.fmt(out);
        }
        let micros = f64::from(self.0.micros());
        let rounded =
            |decimals| (6e7 / micros * 10f64.powi(decimals)).round() / 10f64.powi(decimals);
        let shortest = (1..10).map(rounded).find(|bpm| (6e7 / bpm).round() == micros);
        shortest.unwrap_or(6e7 / micros).fmt(out)
    }
}
