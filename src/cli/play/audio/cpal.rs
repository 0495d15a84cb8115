//! The default device of macOS or Windows. It asks for sound on a thread of its own, which takes it
//! from a bounded queue.

use super::LATENCY;
use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{OutputCallbackInfo, Stream, StreamConfig};
use levare::music::formats::Frame;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::thread;
use std::time::{Duration, Instant};

/// A device that takes nothing for this long is gone.
const TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Device {
    _stream: Stream,
    queue: SyncSender<Frame>,
    rate: u32,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    /// Set when the queue is full, and cleared when it is meant to run dry or has.
    is_primed: AtomicBool,
    underruns: AtomicU64,
}

impl Device {
    pub(super) fn open() -> Result<Self, String> {
        let device = cpal::default_host().default_output_device().ok_or("there is none")?;
        let config: StreamConfig = device.default_output_config().map_err(|it| it.to_string())?.into();
        let (rate, channels) = (config.sample_rate, usize::from(config.channels.max(1)));
        let (queue, frames) = mpsc::sync_channel((LATENCY.as_secs_f64() * f64::from(rate)) as usize);
        let state = Arc::<State>::default();
        let shared = Arc::clone(&state);
        let fill = move |out: &mut [f32], _: &OutputCallbackInfo| shared.fill(out, channels, &frames);
        // A device that fails stops taking sound, which `write` reports.
        let stream = device.build_output_stream(config, fill, drop, None);
        let stream = stream.map_err(|error| error.to_string())?;
        stream.play().map_err(|error| error.to_string())?;
        Ok(Self { _stream: stream, queue, rate, state })
    }

    pub(super) fn rate(&self) -> u32 {
        self.rate
    }

    pub(super) fn underruns(&self) -> u64 {
        self.state.underruns.load(Relaxed)
    }

    /// Waits until the queue has taken `frames`.
    pub(super) fn write(&mut self, frames: &[Frame]) -> Result<(), String> {
        let start = Instant::now();
        for &frame in frames {
            while let Err(error) = self.queue.try_send(frame) {
                if matches!(error, TrySendError::Disconnected(_)) || start.elapsed() > TIMEOUT {
                    return Err("it has stopped taking sound".into());
                }
                self.state.is_primed.store(true, Relaxed);
                thread::sleep(LATENCY / 24);
            }
        }
        Ok(())
    }

    /// Waits until all has been played.
    pub(super) fn drain(&mut self) -> Result<(), String> {
        self.state.is_primed.store(false, Relaxed);
        thread::sleep(LATENCY * 3 / 2);
        Ok(())
    }
}

impl State {
    fn fill(&self, out: &mut [f32], channels: usize, frames: &Receiver<Frame>) {
        out.fill(0.0);
        for samples in out.chunks_mut(channels) {
            let Ok(frame) = frames.try_recv() else {
                self.underruns.fetch_add(self.is_primed.swap(false, Relaxed).into(), Relaxed);
                return;
            };
            for (sample, level) in samples.iter_mut().zip(frame) {
                *sample = f32::from(level) / 32_768.0;
            }
        }
    }
}
