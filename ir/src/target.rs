//! What a target's C ABI says about sizes, alignments and byte order.

use crate::{IntType, scalar::Scalar};
use target_lexicon::{Architecture, Endianness, OperatingSystem, Triple};

/// The machine whose bytes an evaluation produces.
///
/// ```
/// use levare_ir::{Alignments, Endian, PointerWidth, Target};
///
/// assert_eq!(Target::from_triple("s390x-unknown-linux-gnu")?.endian(), Endian::Big);
/// let dsp = Target::custom("dsp", Endian::Little, PointerWidth::Bits16, Alignments::UpTo2);
/// assert_eq!(dsp.max_object_size(), 32_767);
/// # Ok::<(), levare_ir::UnknownTarget>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Target {
    name: String,
    endian: Endian,
    pointer_width: PointerWidth,
    alignments: Alignments,
    is_msvc: bool,
}

/// The order of a scalar's bytes in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Endian {
    /// Least significant byte first.
    Little,
    /// Most significant byte first.
    Big,
}

/// The size of a pointer and of `usize`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum PointerWidth {
    /// Two bytes.
    Bits16,
    /// Four bytes.
    Bits32,
    /// Eight bytes.
    Bits64,
}

/// How scalars are aligned. Every supported ABI aligns a scalar to its size, up to some maximum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Alignments {
    /// Nothing is aligned, as on AVR.
    UpTo1 = 1,
    /// At most two bytes, as on MSP430.
    UpTo2 = 2,
    /// At most four bytes, as on 32-bit x86 Linux.
    UpTo4 = 4,
    /// Every scalar is aligned to its size.
    Natural = 8,
}

/// A triple whose layout Levare does not know.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown target `{0}`")]
pub struct UnknownTarget(String);

impl Target {
    /// The targets whose layouts the tests compare with clang's. Many other triples are known too.
    pub const TESTED: &[&str] = &[
        "x86_64-unknown-linux-gnu",
        "x86_64-pc-windows-msvc",
        "i686-unknown-linux-gnu",
        "i686-pc-windows-msvc",
        "aarch64-unknown-linux-gnu",
        "aarch64-apple-darwin",
        "thumbv7em-none-eabi",
        "riscv32imac-unknown-none-elf",
        "riscv64gc-unknown-linux-gnu",
        "wasm32-unknown-unknown",
        "powerpc-unknown-linux-gnu",
        "s390x-unknown-linux-gnu",
        "msp430-none-elf",
        "avr-none",
    ];

    /// The target that a triple such as `powerpc-unknown-linux-gnu` names.
    pub fn from_triple(name: &str) -> Result<Self, UnknownTarget> {
        let describe = || {
            // A bare architecture leaves the ABI open.
            let triple: Triple = name.parse().ok().filter(|_| name.contains('-'))?;
            let endian = match triple.endianness().ok()? {
                Endianness::Little => Endian::Little,
                Endianness::Big => Endian::Big,
            };
            let pointer_width = match triple.pointer_width().ok()? {
                target_lexicon::PointerWidth::U16 => PointerWidth::Bits16,
                target_lexicon::PointerWidth::U32 => PointerWidth::Bits32,
                target_lexicon::PointerWidth::U64 => PointerWidth::Bits64,
            };
            let is_msvc = triple.environment == target_lexicon::Environment::Msvc
                || triple.operating_system == OperatingSystem::Uefi;
            let alignments = alignments_of(&triple)?;
            Some(Self { is_msvc, ..Self::custom(name, endian, pointer_width, alignments) })
        };
        describe().ok_or_else(|| UnknownTarget(name.to_owned()))
    }

    /// The target that this library was compiled for.
    pub fn host() -> Result<Self, UnknownTarget> {
        Self::from_triple(&target_lexicon::HOST.to_string())
    }

    /// A target that no triple names.
    pub fn custom(
        name: &str,
        endian: Endian,
        pointer_width: PointerWidth,
        alignments: Alignments,
    ) -> Self {
        Self { name: name.to_owned(), endian, pointer_width, alignments, is_msvc: false }
    }

    /// The triple, or the name of a custom target.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The byte order.
    pub fn endian(&self) -> Endian {
        self.endian
    }

    /// The size of a pointer.
    pub fn pointer_width(&self) -> PointerWidth {
        self.pointer_width
    }

    /// How scalars are aligned.
    pub fn alignments(&self) -> Alignments {
        self.alignments
    }

    /// C's `int`, which is also the tag of a C `enum`.
    pub fn c_int(&self) -> IntType {
        if self.pointer_width == PointerWidth::Bits16 { IntType::I16 } else { IntType::I32 }
    }

    /// The size in bytes of the largest value: the target's `isize::MAX`.
    pub fn max_object_size(&self) -> u64 {
        self.address().max_word() >> 1
    }

    /// The scalar that holds an address or a `usize`.
    #[doc(hidden)]
    pub fn address(&self) -> Scalar {
        match self.pointer_width {
            PointerWidth::Bits16 => Scalar::U16,
            PointerWidth::Bits32 => Scalar::U32,
            PointerWidth::Bits64 => Scalar::U64,
        }
    }

    /// The lowest valid address. The zone below it catches null pointers and their fields.
    #[doc(hidden)]
    pub fn first_address(&self) -> u64 {
        if self.pointer_width == PointerWidth::Bits16 { 256 } else { 1 << 16 }
    }

    /// Whether an explicit alignment overrides packing, as it does in Microsoft's ABI.
    pub(crate) fn keeps_explicit_alignment(&self) -> bool {
        self.is_msvc
    }

    pub(crate) fn align_of(&self, scalar: Scalar) -> u64 {
        scalar.size().min(self.alignments as u64)
    }
}

/// The alignment rule of a triple. Returns `None` if its ABI is unknown, or has no single maximum
/// (AIX, m68k).
fn alignments_of(triple: &Triple) -> Option<Alignments> {
    use {Architecture as Arch, OperatingSystem as Os};
    let os = triple.operating_system;
    Some(match triple.architecture {
        _ if os == Os::Aix => return None,
        Arch::Avr => Alignments::UpTo1,
        Arch::Msp430 => Alignments::UpTo2,
        Arch::X86_32(_) if matches!(os, Os::Windows | Os::Cygwin | Os::Uefi) => Alignments::Natural,
        Arch::X86_32(_) => Alignments::UpTo4,
        Arch::Arm(_) if os.is_like_darwin() => return None,
        Arch::Aarch64(_)
        | Arch::Arm(_)
        | Arch::LoongArch64
        | Arch::Mips32(_)
        | Arch::Mips64(_)
        | Arch::Powerpc
        | Arch::Powerpc64
        | Arch::Powerpc64le
        | Arch::Riscv32(_)
        | Arch::Riscv64(_)
        | Arch::S390x
        | Arch::Sparc
        | Arch::Sparc64
        | Arch::Sparcv9
        | Arch::Wasm32
        | Arch::Wasm64
        | Arch::X86_64
        | Arch::X86_64h => Alignments::Natural,
        _ => return None,
    })
}

impl Endian {
    /// The unsigned number that `bytes`, at most eight, spell in this order.
    pub fn read(self, bytes: &[u8]) -> u64 {
        let push = |word: u64, &byte: &u8| word << 8 | u64::from(byte);
        match self {
            Self::Little => bytes.iter().rev().fold(0, push),
            Self::Big => bytes.iter().fold(0, push),
        }
    }

    /// Fills `bytes`, at most eight, with the low bytes of `word` in this order.
    pub fn write(self, bytes: &mut [u8], word: u64) {
        bytes.iter_mut().zip(word.to_le_bytes()).for_each(|(to, byte)| *to = byte);
        if self == Self::Big {
            bytes.reverse();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_tested_triple_is_known() {
        for &name in Target::TESTED {
            assert_eq!(Target::from_triple(name).map(|target| target.name), Ok(name.to_owned()));
        }
    }

    #[test]
    fn an_unknown_triple_is_refused() {
        for name in
            ["", "x86_64", "z9000-unknown-linux-gnu", "x86_64-unknown-nowhere", "powerpc64-ibm-aix"]
        {
            assert_eq!(Target::from_triple(name), Err(UnknownTarget(name.to_owned())));
        }
    }

    #[test]
    fn byte_orders_agree_with_the_standard_library() {
        let mut bytes = [0; 4];
        Endian::Big.write(&mut bytes, 0x0102_0304);
        assert_eq!(bytes, 0x0102_0304u32.to_be_bytes());
        assert_eq!(Endian::Big.read(&bytes), 0x0102_0304);
        assert_eq!(Endian::Little.read(&bytes), u64::from(u32::from_le_bytes(bytes)));
    }
}
