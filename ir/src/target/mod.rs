//! What a target's C ABI says about sizes, alignments and byte order.

mod arch;
mod platform;
mod stored;
mod triple;

pub use arch::Arch;
pub use platform::{BitFieldAbi, ObjectFormat, Platform};
pub use triple::nearest;

use crate::{IntType, scalar::Scalar};
use std::sync::Arc;
use stored::Stored;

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
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    name: String,
    endian: Endian,
    pointer_width: PointerWidth,
    alignments: Alignments,
    is_msvc: bool,
    /// `None` for a custom target.
    platform: Option<Arc<Platform>>,
    /// The values that it was [made from](Self::from_cfg), if it was.
    cfg: Vec<(String, String)>,
    short_enums: Option<bool>,
}

/// The order of a scalar's bytes in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endian {
    /// Least significant byte first.
    Little,
    /// Most significant byte first.
    Big,
}

/// The size of a pointer and of `usize`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
#[error("unknown target `{name}`: {reason}")]
pub struct UnknownTarget {
    name: String,
    reason: String,
}

impl Target {
    /// The targets whose layouts the tests compare with clang's. All of rustc's are known.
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

    /// The target that a triple such as `powerpc-unknown-linux-gnu` names. It may be spelled as
    /// rustc, GCC or clang prints it.
    pub fn from_triple(name: &str) -> Result<Self, UnknownTarget> {
        Self::of(name, triple::parse(name))
    }

    /// The target that Rust's `cfg` values describe, such as a custom JSON target in a build script.
    /// `target_arch`, `target_endian` and `target_pointer_width` are required.
    ///
    /// ```
    /// let cfg = [("target_arch", "x86"), ("target_endian", "little"), ("target_pointer_width", "32")];
    /// let kernel = levare_ir::Target::from_cfg("my-kernel", cfg)?;
    /// assert_eq!(kernel.alignments(), levare_ir::Alignments::UpTo4);
    /// # Ok::<(), levare_ir::UnknownTarget>(())
    /// ```
    pub fn from_cfg<'a>(
        name: &str,
        cfg: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, UnknownTarget> {
        let cfg = Vec::from_iter(cfg.into_iter().map(|(a, b)| (a.to_owned(), b.to_owned())));
        let platform =
            Platform::from_cfg(&cfg).map_err(|key| format!("its `{key}` is missing or not known"));
        Ok(Self { cfg, ..Self::of(name, platform)? })
    }

    fn of(name: &str, platform: Result<Platform, String>) -> Result<Self, UnknownTarget> {
        let name = name.to_owned();
        match platform {
            Ok(platform) => Ok(Self {
                name,
                endian: platform.endian,
                pointer_width: platform.pointer_width,
                alignments: platform.alignments(),
                is_msvc: platform.is_msvc(),
                platform: Some(Arc::new(platform)),
                cfg: Vec::new(),
                short_enums: None,
            }),
            Err(reason) => Err(UnknownTarget { name, reason }),
        }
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
        Stored::plain(name, endian, pointer_width, alignments).into()
    }

    /// The same target under C's `-fshort-enums`, or under `-fno-short-enums`.
    #[must_use]
    pub fn with_short_enums(self, are_short: bool) -> Self {
        Self { short_enums: Some(are_short), ..self }
    }

    /// The [setting](Self::with_short_enums) for the size of C's enums, if one was made.
    pub fn short_enums(&self) -> Option<bool> {
        self.short_enums
    }

    /// Whether its compilers disagree on the size of an enum, and no [setting](Self::with_short_enums)
    /// decides. That is so on bare-metal Arm, where an enum is then an `int`, as it is for clang.
    #[doc(hidden)]
    pub fn is_enum_size_disputed(&self) -> bool {
        self.has_short_enums().is_none()
    }

    fn has_short_enums(&self) -> Option<bool> {
        self.short_enums.or_else(|| self.platform().map_or(Some(false), Platform::has_short_enums))
    }

    /// The integer that holds a C `enum` with values from `min` to `max`, if one can.
    pub fn c_enum_tag(&self, min: i128, max: i128) -> Option<IntType> {
        use IntType::{I8, I16, I32, I64, U8, U16, U32, U64};
        let fits = |int: &IntType| {
            let range = int.scalar(self).range();
            range.contains(&min) && range.contains(&max)
        };
        let are_short = self.has_short_enums() == Some(true);
        let smallest = if are_short { 1 } else { self.c_int().scalar(self).size() };
        let sized = [U8, I8, U16, I16, U32, I32, U64, I64].into_iter();
        let sized = sized.filter(|int| int.scalar(self).size() >= smallest);
        (!are_short).then(|| self.c_int()).into_iter().chain(sized).find(fits)
    }

    /// Whether `other` is the same machine and ABI, perhaps under another name: `x86_64-linux-gnu`
    /// and `x86_64-unknown-linux-gnu` are.
    pub fn is_equivalent(&self, other: &Self) -> bool {
        let (Some(ours), Some(theirs)) = (self.platform(), other.platform()) else {
            return self == other;
        };
        let [our_cfg, their_cfg] = [self, other].map(|target| {
            Vec::from_iter(target.cfg().into_iter().filter(|it| it.0 != "target_vendor"))
        });
        let [our_rules, their_rules] = [self, other].map(|target| {
            (target.alignments, target.bit_fields(), target.has_short_enums() == Some(true))
        });
        (our_cfg, our_rules, ours.format) == (their_cfg, their_rules, theirs.format)
    }

    /// What `rustc --print cfg` gives for `target_abi`, `target_arch`, `target_endian`, `target_env`,
    /// `target_family`, `target_has_atomic`, `target_os`, `target_pointer_width`, `target_vendor`,
    /// `unix` and `windows`. A [custom](Self::custom) target has only a byte order and a pointer width.
    pub fn cfg(&self) -> Vec<(&str, Option<&str>)> {
        let endian = if self.endian == Endian::Big { "big" } else { "little" };
        let width = match self.pointer_width {
            PointerWidth::Bits16 => "16",
            PointerWidth::Bits32 => "32",
            PointerWidth::Bits64 => "64",
        };
        let mut cfg = vec![("target_endian", Some(endian)), ("target_pointer_width", Some(width))];
        if let Some(Platform { arch, vendor, os, env, abi, families, atomics, .. }) =
            self.platform()
        {
            cfg.push(("target_arch", Some(arch.name())));
            let single = [
                ("target_vendor", vendor),
                ("target_os", os),
                ("target_env", env),
                ("target_abi", abi),
            ];
            let pairs = (single.into_iter())
                .chain(families.iter().map(|family| ("target_family", family)))
                .chain(atomics.iter().map(|width| ("target_has_atomic", width)));
            cfg.extend(pairs.map(|(name, value)| (name, Some(value.as_str()))));
            let flags = families.iter().filter(|it| matches!(it.as_str(), "unix" | "windows"));
            cfg.extend(flags.map(|family| (family.as_str(), None)));
        }
        cfg.sort_unstable();
        cfg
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

    /// C's plain `char`, whose sign varies.
    pub fn c_char(&self) -> IntType {
        let by_name = || {
            let arch = self.name.split('-').next().and_then(Arch::parse);
            arch.is_none_or(|(arch, _)| platform::is_char_signed_on(arch))
        };
        let is_signed = self.platform().map_or_else(by_name, Platform::is_char_signed);
        if is_signed { IntType::I8 } else { IntType::U8 }
    }

    /// C's `long`.
    pub fn c_long(&self) -> IntType {
        let is_narrow = self.platform().is_some_and(Platform::is_windows_like);
        let is_wide = self.pointer_width == PointerWidth::Bits64 && !is_narrow;
        if is_wide { IntType::I64 } else { IntType::I32 }
    }

    /// C's `int`.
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

    /// Its processor and system, unless it is custom.
    #[doc(hidden)]
    pub fn platform(&self) -> Option<&Platform> {
        self.platform.as_deref()
    }

    /// Whether its C has `__int128`.
    #[doc(hidden)]
    pub fn has_int128(&self) -> bool {
        self.platform().map_or(self.pointer_width == PointerWidth::Bits64, Platform::has_int128)
    }

    /// The alignment of a 128-bit integer.
    #[doc(hidden)]
    pub fn int128_align(&self) -> u64 {
        match self.platform() {
            Some(platform) => platform.int128_align(),
            None if self.has_int128() && self.alignments == Alignments::Natural => 16,
            None => self.alignments as u64,
        }
    }

    /// How its C lays out bit-fields.
    #[doc(hidden)]
    pub fn bit_fields(&self) -> BitFieldAbi {
        match self.platform() {
            // GCC and clang disagree on AVR, and these are GCC's spellings.
            Some(_) if matches!(self.name(), "avr" | "avr-elf") => BitFieldAbi::Unaligned,
            Some(platform) => platform.bit_fields(),
            None => BitFieldAbi::SystemV,
        }
    }

    /// Whether AIX's rule holds: an `f64` is aligned to four bytes, but a struct that starts with one
    /// is padded to a multiple of eight.
    #[doc(hidden)]
    pub fn has_power_alignment(&self) -> bool {
        self.platform().is_some_and(|platform| platform.os == "aix")
    }

    /// The values that it was [made from](Self::from_cfg), or none.
    pub(crate) fn source_cfg(&self) -> &[(String, String)] {
        &self.cfg
    }

    pub(crate) fn align_of(&self, scalar: Scalar) -> u64 {
        let is_lowered = scalar == Scalar::F64 && self.has_power_alignment();
        if is_lowered { 4 } else { scalar.size().min(self.alignments as u64) }
    }
}

impl PointerWidth {
    fn bits(self) -> u32 {
        match self {
            Self::Bits16 => 16,
            Self::Bits32 => 32,
            Self::Bits64 => 64,
        }
    }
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
    fn byte_orders_agree_with_the_standard_library() {
        let mut bytes = [0; 4];
        Endian::Big.write(&mut bytes, 0x0102_0304);
        assert_eq!(bytes, 0x0102_0304u32.to_be_bytes());
        assert_eq!(Endian::Big.read(&bytes), 0x0102_0304);
        assert_eq!(Endian::Little.read(&bytes), u64::from(u32::from_le_bytes(bytes)));
    }
}
