//! Decodes the events of a track.
//!
//! `midly` is not used for this: its errors do not say where they arose, and it refuses or alters
//! meta events with unusual values, which real files have.

use super::Body;
use midly::live::LiveEvent;

const MALFORMED: &str = "an event is malformed, or runs past the end of its track";

pub(super) const END_OF_TRACK: u8 = 0x2F;

pub(super) struct Events<'a> {
    pub(super) unread: &'a [u8],
    /// It outlasts meta and system-exclusive events, as many files assume.
    running_status: Option<u8>,
}

impl<'a> Events<'a> {
    pub(super) fn new(track: &'a [u8]) -> Self {
        Self { unread: track, running_status: None }
    }

    /// The next event with its delta time, or what is wrong with it.
    pub(super) fn next(&mut self) -> Result<(u32, Body), String> {
        let delta = self.variable_length("a delta time")?;
        let status = match *self.unread.first().ok_or(MALFORMED)? {
            ..0x80 => self.running_status.ok_or("an event has no status byte")?,
            _ => self.take(1)?[0],
        };
        let body = match status {
            ..0xF0 => self.channel_message(status)?,
            0xF0 => Body::SystemExclusive(self.data()?),
            0xF7 => Body::Escape(self.data()?),
            0xFF => match self.take(1)?[0] {
                // Some files leave out its length.
                END_OF_TRACK if self.unread.is_empty() => Body::Meta(END_OF_TRACK, [].into()),
                kind => Body::Meta(kind, self.data()?),
            },
            _ => return Err(format!("the status {status:#04x} does not belong in a file")),
        };
        Ok((delta, body))
    }

    fn channel_message(&mut self, status: u8) -> Result<Body, String> {
        self.running_status = Some(status);
        let data = self.take(if matches!(status, 0xC0..0xE0) { 1 } else { 2 })?;
        if let Some(byte) = data.iter().find(|&&byte| byte > 127) {
            return Err(format!("the data byte {byte:#04x} is above 127"));
        }
        match LiveEvent::parse(&[status, data[0], data[data.len() - 1]][..=data.len()]) {
            Ok(LiveEvent::Midi { channel, message }) => Ok(Body::Channel(channel, message)),
            _ => Err(MALFORMED.into()),
        }
    }

    fn data(&mut self) -> Result<Box<[u8]>, String> {
        let length = self.variable_length("a length")?;
        Ok(self.take(length as usize)?.into())
    }

    fn variable_length(&mut self, what: &str) -> Result<u32, String> {
        let mut value = 0;
        for _ in 0..4 {
            let byte = self.take(1)?[0];
            value = value << 7 | u32::from(byte & 0x7F);
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(format!("{what} is longer than 4 bytes"))
    }

    fn take(&mut self, count: usize) -> Result<&'a [u8], &'static str> {
        self.unread.split_off(..count).ok_or(MALFORMED)
    }
}
