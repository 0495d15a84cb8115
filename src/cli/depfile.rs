//! The file of `--depfile`, which tells make and ninja what an output was made from.

use super::output::is_stream;
use super::session::Session;
use super::{Outcome, Stop};
use std::path::Path;

impl Session {
    /// A rule by which `outputs` depend on every file that has been read.
    pub(super) fn dependencies(&self, outputs: &[&Path]) -> Outcome<Vec<u8>> {
        let read = self.inputs.iter().map(AsRef::as_ref);
        let mut inputs = Vec::from_iter(read.filter(|&path: &&Path| !is_stream(path)));
        inputs.retain(|&path| path != Path::new("/dev/stdin"));
        inputs.sort_unstable();
        let escape_all = |paths: &[&Path]| paths.iter().map(|it| escape(it)).collect();
        let (outputs, inputs): (Outcome<Vec<_>>, Outcome<Vec<_>>) =
            (escape_all(outputs), escape_all(&inputs));
        let (mut text, inputs) = (outputs?.join(&b' '), inputs?);
        text.push(b':');
        for input in &inputs {
            text.extend([b" \\\n  ", &input[..]].concat());
        }
        text.push(b'\n');
        // Without an empty rule for each, make would stop when one of the files has been deleted.
        for input in &inputs {
            text.extend([b"\n", &input[..], b":\n"].concat());
        }
        Ok(text)
    }
}

/// `path` as one word of a makefile, in the form that ninja reads too.
fn escape(path: &Path) -> Outcome<Vec<u8>> {
    let bytes = path.as_os_str().as_encoded_bytes();
    if bytes.iter().any(|byte| b"\n\r\t".contains(byte)) || bytes.ends_with(b"\\") {
        return Err(Stop::Usage(format!(
            "a depfile has no way to write {path:?}: rename the file"
        )));
    }
    let mut word = Vec::new();
    for (index, &byte) in bytes.iter().enumerate() {
        match byte {
            b' ' => {
                // Backslashes are doubled only before a space.
                let run = bytes[..index].iter().rev().take_while(|&&it| it == b'\\');
                word.extend(run.chain(b"\\"));
            }
            b'#' => word.push(b'\\'),
            b':' if !cfg!(windows) => word.push(b'\\'),
            b'$' => word.push(b'$'),
            _ => {}
        }
        word.push(byte);
    }
    Ok(word)
}
