//! A MIDI port of the system.

cfg_select! {
    feature = "midi-ports" => {
        pub(super) use system::connect;
    }
    _ => {
        pub(super) fn connect(_: &str) -> crate::cli::Outcome<Box<dyn std::io::Write + Send>> {
            let message =
                "`--port` needs a build with `--features midi-ports`; `--out` takes a raw MIDI device";
            Err(crate::cli::Stop::Usage(message.into()))
        }
    }
}

#[cfg(feature = "midi-ports")]
mod system {
    use crate::cli::Outcome;
    use levare::Diagnostic;
    use midir::{MidiOutput, MidiOutputConnection};
    use std::io::{self, Write};

    pub(in crate::cli::play) fn connect(wanted: &str) -> Outcome<Box<dyn Write + Send>> {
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
        /// A port takes one message at a time: a status byte, its data and any end byte.
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let mut messages = bytes.chunk_by(|_, &next| next < 0x80 || next == 0xF7);
            messages.try_for_each(|message| self.0.send(message)).map_err(io::Error::other)?;
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
}
