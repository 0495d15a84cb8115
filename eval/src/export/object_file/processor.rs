//! What an ELF file says about its processor and calling convention.
//!
//! Linkers refuse to mix these, even where a file has no code.

use super::cpus::{ARM_SETS, MIPS_SETS, instruction_set};
use crate::export::WriteOptions;
use levare_ir::{Arch, Platform, PointerWidth, Target};
use object::elf;

/// A target's processor and calling convention, with the options applied.
pub(super) struct Processor<'a> {
    target: &'a Target,
    pub(super) platform: &'a Platform,
    /// The instruction set of the CPU that was asked for.
    set: Option<String>,
    abi: Option<&'a str>,
}

/// A section of build attributes, which GNU ld compares between files.
pub(super) struct Attributes {
    pub(super) section: &'static str,
    pub(super) vendor: &'static str,
    /// Tags and their values. All are below 128, so each takes one byte.
    pub(super) tags: Vec<[u8; 2]>,
}

impl<'a> Processor<'a> {
    pub(super) fn new(target: &'a Target, options: &'a WriteOptions) -> Result<Self, String> {
        let platform = target.platform().ok_or("it is a custom target")?;
        let set = options.cpu.as_deref().map(|cpu| instruction_set(platform.arch, cpu));
        let abi = options.abi.as_deref().map(|abi| check_abi(target, platform.arch, abi));
        Ok(Self { target, platform, set: set.transpose()?, abi: abi.transpose()? })
    }

    /// The header's `e_flags`.
    pub(super) fn flags(&self) -> u32 {
        let set = self.set.as_deref();
        match self.platform.arch {
            Arch::Arm => elf::EF_ARM_EABI_VER5,
            Arch::Avr => avr_number(set.unwrap_or("avr2")) | elf::EF_AVR_LINKRELAX_PREPARED,
            Arch::Csky => elf::EF_CSKY_ABIV2 | self.csky_number(),
            // The version's decimal digits are the flags' hexadecimal ones.
            Arch::Hexagon => {
                set.and_then(|it| u32::from_str_radix(&it[1..], 16).ok()).unwrap_or(0x60)
            }
            Arch::LoongArch32 | Arch::LoongArch64 => elf::EF_LARCH_OBJABI_V1 | self.loongarch_abi(),
            Arch::Mips | Arch::Mips32r6 | Arch::Mips64 | Arch::Mips64r6 => self.mips_flags(),
            Arch::PowerPc64 if self.abi == Some("elfv1") => 1,
            Arch::PowerPc64 if self.abi.unwrap_or(&self.platform.abi) == "elfv2" => 2,
            Arch::Riscv32 | Arch::Riscv64 => self.riscv_flags(),
            // Both code and literals have their property tables, since it has neither.
            Arch::Xtensa => 0x300,
            _ => 0,
        }
    }

    fn csky_number(&self) -> u32 {
        let usual = if self.platform.abi == "abiv2hf" { "ck860" } else { "ck810" };
        match self.set.as_deref().unwrap_or(usual) {
            "ck807" => 0x6,
            "ck860" => 0xb,
            _ => 0x8,
        }
    }

    fn loongarch_abi(&self) -> u32 {
        let usual = match &*self.platform.abi {
            "softfloat" => "s",
            "f32" => "f",
            _ => "d",
        };
        match self.abi.unwrap_or(usual).chars().last() {
            Some('s') => elf::EF_LARCH_ABI_SOFT_FLOAT,
            Some('f') => elf::EF_LARCH_ABI_SINGLE_FLOAT,
            _ => elf::EF_LARCH_ABI_DOUBLE_FLOAT,
        }
    }

    fn mips_flags(&self) -> u32 {
        let Platform { arch, os, .. } = self.platform;
        let usual = match (arch, os.as_str()) {
            (Arch::Mips, "psx") => "mips1",
            (Arch::Mips, "psp") => "mips2",
            (Arch::Mips, "netbsd") => "mips32",
            (Arch::Mips, _) => "mips32r2",
            (Arch::Mips64, _) => "mips64r2",
            _ => arch.name(),
        };
        let set = MIPS_SETS.iter().find(|it| it.0 == self.set.as_deref().unwrap_or(usual));
        let abi = match (arch, self.target.pointer_width()) {
            (Arch::Mips | Arch::Mips32r6, _) => elf::EF_MIPS_ABI_O32,
            (_, PointerWidth::Bits32) => elf::EF_MIPS_ABI2,
            _ => 0,
        };
        let calls =
            if self.platform.is_firmware() { 0 } else { elf::EF_MIPS_PIC | elf::EF_MIPS_CPIC };
        set.map_or(0, |it| it.1) | abi | calls
    }

    fn riscv_flags(&self) -> u32 {
        let of_cpu = self.set.as_deref().map(|set| &set["rv32".len()..]);
        let is_open = self.platform.isa.len() <= "riscv32".len() && self.platform.is_firmware();
        // A linker compresses the whole program if one file allows it, so that is never assumed.
        let of_triple =
            if is_open { of_cpu.unwrap_or("i") } else { self.platform.riscv_extensions() };
        let usual = [('e', "e"), ('g', "d"), ('d', "d"), ('f', "f")]
            .into_iter()
            .find_map(|(extension, abi)| of_triple.contains(extension).then_some(abi));
        let abi = match self.abi.or(usual).and_then(|abi| abi.chars().last()) {
            Some('e') => elf::EF_RISCV_RVE,
            Some('f') => elf::EF_RISCV_FLOAT_ABI_SINGLE,
            Some('d') => elf::EF_RISCV_FLOAT_ABI_DOUBLE,
            _ => elf::EF_RISCV_FLOAT_ABI_SOFT,
        };
        abi | if of_cpu.unwrap_or(of_triple).contains('c') { elf::EF_RISCV_RVC } else { 0 }
    }

    pub(super) fn attributes(&self) -> Option<Attributes> {
        match self.platform.arch {
            Arch::Arm => self.arm_attributes(),
            Arch::Msp430 => {
                let isa = if self.set.as_deref() == Some("msp430x") { 2 } else { 1 };
                // The instruction set, and the small models for code and for data.
                let tags = vec![[4, isa], [6, 1], [8, 1]];
                Some(Attributes { section: ".MSP430.attributes", vendor: "mspabi", tags })
            }
            _ => None,
        }
    }

    /// Without a CPU there are none, since such a file links with code for every Arm processor.
    fn arm_attributes(&self) -> Option<Attributes> {
        const CPU_ARCH: u8 = 6;
        const CPU_ARCH_PROFILE: u8 = 7;
        const FP_NUMBER_MODEL: u8 = 23;
        const ALIGN_PRESERVED: u8 = 25;
        const ENUM_SIZE: u8 = 26;
        const VFP_ARGS: u8 = 28;
        let &(_, arch, profile) = ARM_SETS.iter().find(|it| Some(it.0) == self.set.as_deref())?;
        let is_hard = match self.abi {
            Some("hard") => Some(true),
            Some("soft" | "softfp") => Some(false),
            _ => (self.platform.abi == "eabihf").then_some(true),
        };
        let tags = [
            Some([CPU_ARCH, arch]),
            (profile != 0).then_some([CPU_ARCH_PROFILE, profile]),
            is_hard.map(|_| [FP_NUMBER_MODEL, 3]),
            Some([ALIGN_PRESERVED, 1]),
            self.target.short_enums().map(|are_short| [ENUM_SIZE, if are_short { 1 } else { 2 }]),
            is_hard.map(|is_hard| [VFP_ARGS, is_hard.into()]),
        ];
        let tags = tags.into_iter().flatten().collect();
        Some(Attributes { section: ".ARM.attributes", vendor: "aeabi", tags })
    }
}

/// The number by which ELF and `__AVR_ARCH__` know an instruction set such as `avr5` or `avrxmega7`.
fn avr_number(set: &str) -> u32 {
    let number = set.trim_start_matches(char::is_alphabetic).parse().unwrap_or(0);
    if set == "avrtiny" || set.starts_with("avrxmega") { 100 + number } else { number }
}

fn check_abi<'a>(target: &Target, arch: Arch, abi: &'a str) -> Result<&'a str, String> {
    let is_wide = target.pointer_width() == PointerWidth::Bits64;
    let known: &[&str] = match arch {
        Arch::Aarch64 if is_wide => &["lp64", "aapcs"],
        Arch::Aarch64 => &["ilp32"],
        Arch::Arm => &["soft", "softfp", "hard", "aapcs", "aapcs-linux"],
        Arch::LoongArch32 => &["ilp32s", "ilp32f", "ilp32d"],
        Arch::LoongArch64 => &["lp64s", "lp64f", "lp64d"],
        Arch::Mips | Arch::Mips32r6 => &["o32", "32"],
        Arch::Mips64 | Arch::Mips64r6 if is_wide => &["n64", "64"],
        Arch::Mips64 | Arch::Mips64r6 => &["n32"],
        Arch::PowerPc64 => &["elfv1", "elfv2"],
        Arch::Riscv32 => &["ilp32", "ilp32f", "ilp32d", "ilp32e"],
        Arch::Riscv64 => &["lp64", "lp64f", "lp64d", "lp64e"],
        Arch::Xtensa => &["windowed", "call0"],
        _ => &[],
    };
    let problem = format!("`{abi}` is not an ABI of `{}`", target.name());
    match known {
        _ if known.contains(&abi) => Ok(abi),
        [] => Err(format!("{problem}; leave it out, since the triple settles the ABI")),
        _ => Err(format!("{problem}; choose from {}, or another target", known.join(", "))),
    }
}
