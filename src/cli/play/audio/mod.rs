//! Sound through the system's output. The clock is the count of frames rendered, and the device
//! sets the pace, so every event falls on its own frame.

cfg_select! {
    any(target_os = "macos", windows) => {
        mod cpal;
        use self::cpal::Device;
    }
    _ => {
        #[allow(unsafe_code)]
        mod alsa;
        use alsa::Device;
    }
}

use crate::cli::{Outcome, Stop};
use levare::Diagnostic;
use levare::music::formats::{Frame, SoundFont, Synth};
use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

/// How much sound the device is asked to buffer.
const LATENCY: Duration = Duration::from_millis(120);

/// The frames that go to the device in one write.
const PERIOD: usize = 512;

/// How much faster than the system's clock a device's may be.
const MAX_SKEW: f64 = 1.0005;

pub(super) struct Audio {
    pub(super) synth: Synth,
    device: Device,
    /// The frames that are not yet a whole period.
    pending: Vec<Frame>,
    /// How many frames of the piece have been rendered.
    rendered: u64,
    /// When the sound that has been written will have been played, by the system's clock.
    played_by: Instant,
}

impl Audio {
    pub(super) fn open(font: Option<&SoundFont>) -> Outcome<Self> {
        let device = Device::open().map_err(|cause| {
            Diagnostic::error(format!("cannot open the audio device: {cause}"))
                .with_help("`levare render FILE -o FILE.wav` makes a sound file instead")
        })?;
        let rate = device.rate();
        let synth = font.map_or_else(|| Synth::new(rate), |it| Synth::with_soundfont(it, rate));
        let pending = Vec::with_capacity(PERIOD);
        Ok(Self { synth, device, pending, rendered: 0, played_by: Instant::now() })
    }

    pub(super) fn now(&self) -> Duration {
        let nanos = u128::from(self.rendered) * 1_000_000_000;
        Duration::from_nanos_u128(nanos / u128::from(self.synth.rate()))
    }

    /// Renders up to the first frame at or after `time`, or to the end of the period.
    pub(super) fn play_until(&mut self, time: Duration) -> Outcome {
        let frame = (time.as_nanos() * u128::from(self.synth.rate())).div_ceil(1_000_000_000);
        let (start, wanted) = (self.pending.len(), frame.saturating_sub(self.rendered.into()));
        let count = wanted.min((PERIOD - start) as u128) as usize;
        self.pending.resize(start + count, [0; 2]);
        self.synth.render(&mut self.pending[start..]);
        self.rendered += count as u64;
        if self.pending.len() == PERIOD { self.write() } else { Ok(()) }
    }

    /// Fades out quickly, and waits until the device has played everything.
    pub(super) fn fall_silent(&mut self) -> Outcome {
        self.write()?;
        self.pending.resize(PERIOD, [0; 2]);
        self.synth.fade_out(&mut self.pending);
        self.write()?;
        self.device.drain().map_err(failed)
    }

    pub(super) fn finish(&mut self, may_die_away: bool) -> Outcome {
        let end = self.now() + self.synth.tail();
        while may_die_away && self.now() < end {
            self.play_until(end)?;
        }
        self.fall_silent()?;
        if let count @ 1.. = self.device.underruns() {
            _ = writeln!(io::stderr(), "warning: the sound had gaps (underruns: {count})");
        }
        Ok(())
    }

    fn write(&mut self) -> Outcome {
        self.device.write(&self.pending).map_err(failed)?;
        let seconds = self.pending.len() as f64 / f64::from(self.synth.rate()) / MAX_SKEW;
        self.pending.clear();
        // A software device, such as one that writes a file, takes sound as fast as it comes.
        let now = Instant::now();
        self.played_by = self.played_by.max(now) + Duration::from_secs_f64(seconds);
        thread::sleep((self.played_by - now).saturating_sub(LATENCY * 3 / 2));
        Ok(())
    }
}

fn failed(cause: String) -> Stop {
    Diagnostic::error(format!("cannot play through the audio device: {cause}")).into()
}
