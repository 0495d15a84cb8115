//! The destination of `play`: text, raw MIDI bytes or a MIDI port.

use crate::cli::{Outcome, Stop, input};
use levare::music::Event;
use levare::music::formats::{Export, Message, TextWriter};
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

/// Gathers what is due at one moment, and sends it in one write.
pub(super) struct Output {
    pending: Vec<u8>,
    is_text: bool,
    destination: Box<dyn Write + Send>,
    /// The destination, as an error names it.
    name: String,
}

impl Output {
    pub(super) fn open(path: Option<&Path>, port: Option<&str>) -> Outcome<Self> {
        let (destination, name): (Box<dyn Write + Send>, _) = match (path, port) {
            (Some(path), _) if !input::is_standard(path) => {
                let name = format!("`{}`", path.display());
                (Box::new(File::create(path).map_err(|error| Stop::writing(&name, &error))?), name)
            }
            (_, Some(port)) => (port::connect(port)?, format!("to the MIDI port `{port}`")),
            (_, None) => (Box::new(io::stdout()), "to standard output".into()),
        };
        let is_text = path.is_none() && port.is_none();
        Ok(Self { pending: Vec::with_capacity(1 << 18), is_text, destination, name })
    }

    pub(super) fn event(&mut self, event: &Event) {
        if self.is_text {
            TextWriter::new(&mut self.pending).push(event).expect("every event has a line");
        }
    }

    pub(super) fn message(&mut self, message: Message) {
        if !self.is_text {
            message.encode(&mut self.pending);
        }
    }

    pub(super) fn flush(&mut self) -> Outcome {
        let written = self.destination.write_all(&self.pending);
        self.pending.clear();
        let flushed = written.and_then(|()| self.destination.flush());
        flushed.map_err(|error| Stop::writing(&self.name, &error))
    }

    pub(super) fn finish(mut self, length: u64) -> Outcome {
        if self.is_text {
            TextWriter::new(&mut self.pending).finish(length).expect("a vector takes any bytes");
        }
        self.flush()
    }
}

#[cfg(feature = "midi-ports")]
mod port {
    use crate::cli::Outcome;
    use levare::Diagnostic;
    use midir::{MidiOutput, MidiOutputConnection};
    use std::io::{self, Write};

    pub(super) fn connect(wanted: &str) -> Outcome<Box<dyn Write + Send>> {
        let failed = |cause: &dyn std::fmt::Display| {
            Diagnostic::error(format!("cannot open the MIDI port `{wanted}`: {cause}"))
        };
        let system = MidiOutput::new("levare").map_err(|error| failed(&error))?;
        let named = |port| Some((system.port_name(&port).ok()?, port));
        let ports: Vec<_> = system.ports().into_iter().filter_map(named).collect();
        let is_wanted = |name: &str| name.to_lowercase().contains(&wanted.to_lowercase());
        let Some((_, port)) = ports.iter().find(|(name, _)| is_wanted(name)) else {
            let mut error = failed(&"no port has that in its name");
            error.notes = ports.iter().map(|(name, _)| format!("there is `{name}`")).collect();
            return Err(error.into());
        };
        Ok(Box::new(Port(system.connect(port, "levare").map_err(|error| failed(&error))?)))
    }

    struct Port(MidiOutputConnection);

    impl Write for Port {
        /// A port takes one message at a time: a status byte and its data.
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let mut messages = bytes.chunk_by(|_, &next| next < 0x80);
            messages.try_for_each(|message| self.0.send(message)).map_err(io::Error::other)?;
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
}

#[cfg(not(feature = "midi-ports"))]
mod port {
    use crate::cli::{Outcome, Stop};
    use std::io::Write;

    pub(super) fn connect(_: &str) -> Outcome<Box<dyn Write + Send>> {
        Err(Stop::Usage(
            "`--port` needs a build with `--features midi-ports`; `--out` takes a raw MIDI device"
                .into(),
        ))
    }
}
