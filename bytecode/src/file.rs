//! The container format of every file that stores chunks.
//!
//! ```text
//! | magic | version | opcode count | opcode checksum | length: u64 | checksum | contents |
//! ```
//!
//! Fields are little-endian `u32` unless marked, checksums are CRC-32, and the contents are in the
//! postcard encoding. The opcode checksum covers the mnemonics in order, so code stays readable as
//! long as opcodes are only added at the end of the table.
//!
//! The contents may end with *extensions*: records that only some files need, so that a new kind of
//! record needs no new version.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Opcode;

/// A kind of file.
#[derive(Clone, Copy, Debug)]
pub struct FileFormat {
    /// Its first bytes.
    pub magic: [u8; 4],
    /// The version of its contents.
    pub version: u32,
}

/// Why bytes are not a file of some format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message describes it")]
pub enum FormatError {
    #[error("it does not start as one does")]
    Magic,
    #[error("it is of version {found}, and this release reads version {known}")]
    Version { found: u32, known: u32 },
    #[error("its code is for another instruction set")]
    InstructionSet,
    #[error("it is cut short")]
    Truncated,
    #[error("other bytes follow it")]
    Overlong,
    #[error("it is damaged: its checksum does not match")]
    Checksum,
    #[error("its contents are malformed")]
    Malformed,
}

impl FileFormat {
    /// A file that holds `contents`.
    pub fn write(self, contents: &impl Serialize) -> Vec<u8> {
        self.write_extended::<()>(contents, &[])
    }

    /// A file that holds `contents`, and then `extensions`.
    pub fn write_extended<E: Serialize>(
        self,
        contents: &impl Serialize,
        extensions: &[E],
    ) -> Vec<u8> {
        let mut contents = encode(contents);
        if !extensions.is_empty() {
            contents.extend(encode(&extensions));
        }
        let header = [self.version, Opcode::ALL.len() as u32, opcode_checksum(Opcode::ALL)];
        let length = (contents.len() as u64).to_le_bytes();
        let checksum = crc32fast::hash(&contents).to_le_bytes();
        let header = header.map(u32::to_le_bytes);
        [&self.magic, header.as_flattened(), &length, &checksum, &contents].concat()
    }

    /// The contents of a file. Any chunks in them are still to be verified.
    pub fn read<T: DeserializeOwned>(self, file: &[u8]) -> Result<T, FormatError> {
        decode(self.open(file)?)
    }

    /// The contents of a file, and its extensions.
    pub fn read_extended<T: DeserializeOwned, E: DeserializeOwned>(
        self,
        file: &[u8],
    ) -> Result<(T, Vec<E>), FormatError> {
        match postcard::take_from_bytes(self.open(file)?) {
            Ok((contents, [])) => Ok((contents, Vec::new())),
            Ok((contents, rest)) => Ok((contents, decode(rest)?)),
            Err(_) => Err(FormatError::Malformed),
        }
    }

    /// Checks the header of `file`, and returns what follows it.
    fn open(self, file: &[u8]) -> Result<&[u8], FormatError> {
        let mut rest = file.strip_prefix(&self.magic).ok_or(FormatError::Magic)?;
        let found = u32::from_le_bytes(take(&mut rest)?);
        if found != self.version {
            return Err(FormatError::Version { found, known: self.version });
        }
        let opcodes = Opcode::ALL.get(..u32::from_le_bytes(take(&mut rest)?) as usize);
        if opcodes.map(opcode_checksum) != Some(u32::from_le_bytes(take(&mut rest)?)) {
            return Err(FormatError::InstructionSet);
        }
        let length = u64::from_le_bytes(take(&mut rest)?);
        let checksum = u32::from_le_bytes(take(&mut rest)?);
        match rest.len() as u64 {
            found if found < length => Err(FormatError::Truncated),
            found if found > length => Err(FormatError::Overlong),
            _ if crc32fast::hash(rest) != checksum => Err(FormatError::Checksum),
            _ => Ok(rest),
        }
    }
}

fn encode(data: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(data).expect("the contents are plain data")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, FormatError> {
    match postcard::take_from_bytes(bytes) {
        Ok((data, [])) => Ok(data),
        _ => Err(FormatError::Malformed),
    }
}

fn take<const N: usize>(rest: &mut &[u8]) -> Result<[u8; N], FormatError> {
    let (field, after) = rest.split_first_chunk().ok_or(FormatError::Truncated)?;
    *rest = after;
    Ok(*field)
}

fn opcode_checksum(opcodes: &[Opcode]) -> u32 {
    let mnemonics: Vec<_> = opcodes.iter().map(|opcode| opcode.mnemonic()).collect();
    crc32fast::hash(mnemonics.join(" ").as_bytes())
}
