//! The processor and the system of a target, and the rules of their C ABI.

use super::arch::{Arch, RISCV_LETTERS, parse_arm};
use super::{Alignments, Endian, PointerWidth};

/// What a triple says, in the words of Rust's `cfg`. Those are open sets, so they are strings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Platform {
    /// The family of processors.
    pub arch: Arch,
    /// The first word of the triple, such as `thumbv7em` or `riscv32imac`.
    pub isa: String,
    /// `target_vendor`
    pub vendor: String,
    /// `target_os`
    pub os: String,
    /// `target_env`
    pub env: String,
    /// `target_abi`
    pub abi: String,
    /// The format of its object files.
    pub format: ObjectFormat,
    /// The major and minor version of an Apple system, if the triple has one.
    pub version: Option<(u16, u8)>,
    pub(super) endian: Endian,
    pub(super) pointer_width: PointerWidth,
    pub(super) families: Vec<String>,
    /// The values of `target_has_atomic`.
    pub(super) atomics: Vec<String>,
}

/// A format of object files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum ObjectFormat {
    Elf,
    Coff,
    MachO,
    Wasm,
    Xcoff,
    Goff,
    Ptx,
}

/// The rules by which a C compiler lays out bit-fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BitFieldAbi {
    /// A field does not cross a unit of its type. Only a named field aligns the struct.
    SystemV,
    /// As System V, but unnamed and zero-width fields align the struct too.
    Aapcs,
    /// Neighbours share a unit only if their types have the same size.
    Microsoft,
    /// A field starts at the next bit, whatever its type.
    Unaligned,
    /// As `Unaligned`, but a zero-width field aligns what follows to four bytes, as in Arm's old APCS.
    AppleArm32,
}

impl Platform {
    /// Whether a program runs where it was linked for, on bare metal or under a small real-time system.
    pub fn is_firmware(&self) -> bool {
        let systems =
            ["espidf", "nuttx", "psp", "psx", "rtems", "solid_asp3", "vexos", "zephyr", "zkvm"];
        self.is_bare_metal() || systems.contains(&&*self.os)
    }

    fn is_bare_metal(&self) -> bool {
        matches!(&*self.os, "none" | "unknown")
    }

    /// The version of a 32-bit Arm processor, such as `v7em`, if the triple has one.
    pub fn arm_version(&self) -> Option<&str> {
        parse_arm(&self.isa).map(|(version, _)| version)
    }

    /// The single-letter extensions of a RISC-V processor, such as `imac`.
    pub fn riscv_extensions(&self) -> &str {
        match self.isa.get("riscv32".len()..).unwrap_or_default() {
            "" if self.is_firmware() => "imac",
            "" | "a23" => "gc",
            letters => letters,
        }
    }

    fn is_microcontroller_arm(&self) -> bool {
        self.arm_version().is_some_and(|version| version.contains('m'))
    }

    fn is_apple_system(&self) -> bool {
        matches!(&*self.os, "macos" | "ios" | "tvos" | "watchos" | "visionos")
    }

    pub(super) fn is_windows_like(&self) -> bool {
        matches!(&*self.os, "windows" | "uefi")
    }

    pub(super) fn is_msvc(&self) -> bool {
        self.env == "msvc" || self.os == "uefi"
    }

    /// Whether it follows APCS, the Arm ABI that came before the EABI.
    fn is_apcs(&self) -> bool {
        let is_old = self.is_apple_system() || self.os == "netbsd";
        self.arch == Arch::Arm && is_old && self.abi.is_empty() && !self.is_microcontroller_arm()
    }

    pub(super) fn usual_format(&self) -> ObjectFormat {
        match (self.arch, &*self.os) {
            (Arch::Wasm32 | Arch::Wasm64, _) => ObjectFormat::Wasm,
            (Arch::Nvptx64, _) => ObjectFormat::Ptx,
            (_, "windows" | "cygwin" | "uefi") => ObjectFormat::Coff,
            (_, "aix") => ObjectFormat::Xcoff,
            (_, "zos") => ObjectFormat::Goff,
            (_, "unknown" | "none") if self.vendor == "apple" && self.abi.is_empty() => {
                ObjectFormat::MachO
            }
            _ if self.is_apple_system() => ObjectFormat::MachO,
            _ => ObjectFormat::Elf,
        }
    }

    pub(super) fn alignments(&self) -> Alignments {
        match self.arch {
            Arch::Avr => Alignments::UpTo1,
            Arch::Msp430 | Arch::M68k => Alignments::UpTo2,
            Arch::X86 if self.is_windows_like() || self.os == "cygwin" => Alignments::Natural,
            Arch::X86 | Arch::Csky => Alignments::UpTo4,
            Arch::Arm if self.is_apcs() && self.arm_version() != Some("v7k") => Alignments::UpTo4,
            _ => Alignments::Natural,
        }
    }

    pub(super) fn has_int128(&self) -> bool {
        self.arch == Arch::Wasm32 || self.arch.usual_pointer_width() == PointerWidth::Bits64
    }

    /// That of C's `__int128` where there is one, and otherwise that of Rust's `i128`.
    pub(super) fn int128_align(&self) -> u64 {
        match self.arch {
            Arch::S390x => 8,
            Arch::X86 | Arch::Sparc | Arch::Xtensa => 16,
            _ if self.has_int128() => 16,
            _ => self.alignments() as u64,
        }
    }

    pub(super) fn bit_fields(&self) -> BitFieldAbi {
        match self.arch {
            _ if self.is_windows_like() && self.format == ObjectFormat::Coff => {
                BitFieldAbi::Microsoft
            }
            _ if self.os == "zos" || self.is_apcs() => BitFieldAbi::AppleArm32,
            _ if self.os == "aix" => BitFieldAbi::Aapcs,
            Arch::Aarch64 if self.is_apple_system() => match self.pointer_width {
                PointerWidth::Bits64 => BitFieldAbi::SystemV,
                _ => BitFieldAbi::AppleArm32,
            },
            Arch::Arm | Arch::Aarch64 => BitFieldAbi::Aapcs,
            Arch::M68k => BitFieldAbi::Unaligned,
            _ => BitFieldAbi::SystemV,
        }
    }

    /// Whether its compilers make an enum as small as its values allow. `None` if they disagree.
    pub(super) fn has_short_enums(&self) -> Option<bool> {
        let is_firmware = self.is_firmware() && self.os != "solid_asp3";
        match self.arch {
            Arch::Arm if is_firmware && self.format == ObjectFormat::Elf => None,
            arch => Some(arch == Arch::Hexagon || self.os == "zos"),
        }
    }

    pub(super) fn is_char_signed(&self) -> bool {
        let is_exception = self.is_apple_system() || matches!(&*self.os, "windows" | "vita");
        is_exception || is_char_signed_on(self.arch)
    }

    /// The values of `target_has_atomic` that rustc gives the triple.
    pub(super) fn usual_atomics(&self) -> Vec<String> {
        let (widest, pointer) = (self.widest_atomic(), self.pointer_width.bits());
        let widths = [8, 16, 32, 64, 128].into_iter().filter(|&bits| bits <= widest);
        widths
            .map(|bits| bits.to_string())
            .chain((pointer <= widest).then(|| "ptr".into()))
            .collect()
    }

    /// The bits of the widest compare-and-swap, or 0 if it has none.
    fn widest_atomic(&self) -> u32 {
        let os = &*self.os;
        match self.arch {
            Arch::Avr | Arch::Bpf | Arch::Msp430 => 0,
            Arch::Aarch64 | Arch::Arm64ec | Arch::S390x => 128,
            Arch::X86_64 if self.is_apple_system() || os == "fuchsia" => 128,
            Arch::X86_64 if os == "windows" && self.vendor != "win7" => 128,
            Arch::X86 | Arch::X86_64 | Arch::Wasm32 | Arch::Mips64 | Arch::Mips64r6 => 64,
            Arch::Arm => self.widest_arm_atomic(),
            Arch::Riscv32 if os == "zkvm" => 64,
            Arch::Riscv32 | Arch::Riscv64
                if os == "none" && !self.riscv_extensions().contains(['a', 'g']) =>
            {
                0
            }
            Arch::Mips if os == "psx" => 0,
            _ => self.pointer_width.bits(),
        }
    }

    fn widest_arm_atomic(&self) -> u32 {
        let version = self.arm_version().unwrap_or_default();
        let is_before_v6 = version.starts_with("v4") || version.starts_with("v5");
        let has_no_exclusives = is_before_v6 || matches!(version, "" | "v6m" | "v6sm");
        match &*self.os {
            "none" if has_no_exclusives => 0,
            "android" if version.is_empty() => 32,
            "horizon" => 32,
            _ if is_before_v6 || self.is_microcontroller_arm() || self.isa == "thumbv6" => 32,
            _ => 64,
        }
    }

    /// The platform that Rust's `cfg` values describe, or the name of one that is missing or unknown.
    pub(super) fn from_cfg(cfg: &[(String, String)]) -> Result<Self, &'static str> {
        let all = |name: &str| {
            Vec::from_iter(cfg.iter().filter(|it| it.0 == name).map(|(_, value)| value.clone()))
        };
        let one = |name, default: &str| all(name).pop().unwrap_or_else(|| default.to_owned());
        let arch = Arch::from_name(&one("target_arch", "")).ok_or("target_arch")?;
        let mut platform = Self {
            arch,
            isa: isa_with(arch, &all("target_feature")),
            vendor: one("target_vendor", "unknown"),
            os: one("target_os", "none"),
            env: one("target_env", ""),
            abi: one("target_abi", ""),
            format: ObjectFormat::Elf,
            version: None,
            endian: match &*one("target_endian", "") {
                "little" => Endian::Little,
                "big" => Endian::Big,
                _ => return Err("target_endian"),
            },
            pointer_width: match &*one("target_pointer_width", "") {
                "16" => PointerWidth::Bits16,
                "32" => PointerWidth::Bits32,
                "64" => PointerWidth::Bits64,
                _ => return Err("target_pointer_width"),
            },
            families: all("target_family"),
            atomics: all("target_has_atomic"),
        };
        platform.format = platform.usual_format();
        Ok(platform)
    }
}

pub(super) fn is_char_signed_on(arch: Arch) -> bool {
    use Arch::*;
    let is_risc = matches!(arch, Aarch64 | Arm | PowerPc | PowerPc64 | Riscv32 | Riscv64);
    !(is_risc || matches!(arch, Csky | Hexagon | Msp430 | S390x | Xtensa))
}

/// The first word of a triple for a processor with these values of `target_feature`.
fn isa_with(arch: Arch, features: &[String]) -> String {
    let has = |feature: &str| features.iter().any(|it| it == feature);
    match arch {
        Arch::Riscv32 | Arch::Riscv64 if !features.is_empty() => {
            let is_present =
                |letter: &char| has(&letter.to_string()) || *letter == 'i' && !has("e");
            arch.name().chars().chain(RISCV_LETTERS.chars().filter(is_present)).collect()
        }
        Arch::Arm if has("mclass") => if has("v7") { "thumbv7m" } else { "thumbv6m" }.to_owned(),
        _ => arch.name().to_owned(),
    }
}
