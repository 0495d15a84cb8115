//! Cuts a piece short on its way to a writer.

use crate::midi::{channel_message, event_kind};
use crate::{Export, ExportError, Tracker};
use levare_ir::{Event, EventKind};

/// Ends a piece at a tick, as stopping a performance there would: notes end, pedals go up and bends
/// return to the centre. Events from that tick on are left out.
///
/// ```
/// use levare::music::formats::{Export, TextWriter, Until};
/// use levare::music::{Event, EventKind};
///
/// let mut text = Vec::new();
/// let mut writer = Until::new(TextWriter::new(&mut text), 48);
/// writer.push(&Event { tick: 0, channel: 1, kind: EventKind::Bend(0) })?;
/// writer.finish(96)?;
/// assert_eq!(text, b"0 bend 0\n48 bend 8192\n48 end\n");
/// # Ok::<(), levare::music::formats::ExportError>(())
/// ```
#[derive(Debug)]
pub struct Until<E> {
    inner: E,
    end: u64,
    tracker: Tracker,
    is_cut: bool,
}

impl<E: Export> Until<E> {
    /// Passes on to `inner` what comes before `tick`.
    pub fn new(inner: E, tick: u64) -> Self {
        Self { inner, end: tick, tracker: Tracker::default(), is_cut: false }
    }
}

impl<E: Export> Export for Until<E> {
    fn push(&mut self, event: &Event) -> Result<(), ExportError> {
        let (mut event, left) = (*event, self.end.saturating_sub(event.tick));
        if left == 0 {
            self.is_cut = true;
            return Ok(());
        }
        if let EventKind::Note { duration, .. } = &mut event.kind {
            self.is_cut |= u64::from(*duration) > left;
            *duration = left.min((*duration).into()) as u32;
        } else if let Some(message) = channel_message(event.kind) {
            self.tracker.follow(event.channel.wrapping_sub(1).into(), message);
        }
        self.inner.push(&event)
    }

    fn finish(mut self, length: u64) -> Result<(), ExportError> {
        if length < self.end && !self.is_cut {
            return self.inner.finish(length);
        }
        let mut releases = Vec::new();
        self.tracker.release_with(&mut |channel, message| {
            let (tick, channel) = (self.end, channel.as_int() + 1);
            releases.extend(event_kind(message).map(|kind| Event { tick, channel, kind }));
        });
        releases.iter().try_for_each(|event| self.inner.push(event))?;
        self.inner.cut_off(self.end)
    }
}
