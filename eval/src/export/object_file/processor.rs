//! What an ELF file says about its processor and calling convention.
//!
//! Linkers refuse to mix these, even where a file has no code.

use crate::export::WriteOptions;
use levare_ir::{Arch, Platform, PointerWidth, Target, nearest};
use object::elf;

const CPUS: &str = include_str!("cpus.txt");

/// Arm's instruction sets, each with its `Tag_CPU_arch` and its profile.
#[rustfmt::skip]
const ARM_SETS: &[(&str, u8, u8)] = &[
    ("armv4", 1, 0), ("armv4t", 2, 0), ("armv5t", 3, 0), ("armv5te", 4, 0), ("armv5tej", 5, 0),
    ("armv6", 6, 0), ("armv6j", 6, 0), ("armv6kz", 7, 0), ("armv6t2", 8, 0), ("armv6k", 9, 0),
    ("armv6-m", 11, b'M'), ("armv6s-m", 12, b'M'), ("armv7", 10, 0), ("armv7-a", 10, b'A'),
    ("armv7ve", 10, b'A'), ("armv7-r", 10, b'R'), ("armv7-m", 10, b'M'), ("armv7e-m", 13, b'M'),
    ("armv8-a", 14, b'A'), ("armv8.1-a", 14, b'A'), ("armv8.2-a", 14, b'A'),
    ("armv8.3-a", 14, b'A'), ("armv8.4-a", 14, b'A'), ("armv8.5-a", 14, b'A'),
    ("armv8.6-a", 14, b'A'), ("armv8-r", 15, b'R'), ("armv8-m.base", 16, b'M'),
    ("armv8-m.main", 17, b'M'), ("armv8.1-m.main", 21, b'M'), ("armv9-a", 22, b'A'),
];

#[rustfmt::skip]
const MIPS_SETS: &[(&str, u32)] = &[
    ("mips1", elf::EF_MIPS_ARCH_1), ("mips2", elf::EF_MIPS_ARCH_2), ("mips3", elf::EF_MIPS_ARCH_3),
    ("mips4", elf::EF_MIPS_ARCH_4), ("mips5", elf::EF_MIPS_ARCH_5), ("mips32", elf::EF_MIPS_ARCH_32),
    ("mips32r2", elf::EF_MIPS_ARCH_32R2), ("mips32r3", elf::EF_MIPS_ARCH_32R2),
    ("mips32r5", elf::EF_MIPS_ARCH_32R2), ("mips64", elf::EF_MIPS_ARCH_64),
    ("mips64r2", elf::EF_MIPS_ARCH_64R2), ("mips64r3", elf::EF_MIPS_ARCH_64R2),
    ("mips64r5", elf::EF_MIPS_ARCH_64R2),
    ("mips32r6", elf::EF_MIPS_ARCH_32R6 | elf::EF_MIPS_NAN2008),
    ("mips64r6", elf::EF_MIPS_ARCH_64R6 | elf::EF_MIPS_NAN2008),
];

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
        let usual = if self.platform.abi == "softfloat" { "s" } else { "d" };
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

/// Every CPU of an architecture, with its instruction set.
fn cpus(arch: Arch) -> Vec<(&'static str, &'static str)> {
    let family = match arch {
        Arch::Arm64ec => "aarch64",
        Arch::LoongArch32 | Arch::LoongArch64 => "loongarch",
        Arch::Mips32r6 | Arch::Mips64 | Arch::Mips64r6 => "mips",
        Arch::PowerPc64 => "powerpc",
        Arch::Sparc64 => "sparc",
        Arch::Wasm32 | Arch::Wasm64 => "wasm",
        Arch::X86_64 => "x86",
        _ => arch.name(),
    };
    let mut cpus = Vec::new();
    for line in CPUS.lines().filter_map(|line| line.strip_prefix(family)?.strip_prefix(' ')) {
        let set = line.split(' ').next().unwrap_or(line);
        cpus.extend(line.split(' ').map(|cpu| (cpu, set)));
    }
    cpus.extend(ARM_SETS.iter().filter(|_| family == "arm").map(|it| (it.0, it.0)));
    cpus.extend(MIPS_SETS.iter().filter(|_| family == "mips").map(|it| (it.0, it.0)));
    cpus
}

fn instruction_set(arch: Arch, cpu: &str) -> Result<String, String> {
    let (cpus, lowercase) = (cpus(arch), cpu.to_ascii_lowercase());
    let find = |name: &str| cpus.iter().find(|it| it.0 == name).map(|it| it.1.to_owned());
    // Extensions, as in `cortex-m4+nofp`, mean nothing to data.
    let base = lowercase.split('+').next().unwrap_or_default();
    find(&lowercase).or_else(|| find(base)).or_else(|| riscv_set(arch, base)).ok_or_else(|| {
        let problem = format!("`{cpu}` is not a known CPU of {}", arch.name());
        if let Some(other) = nearest(base, cpus.iter().map(|it| it.0)) {
            return format!("{problem}; did you mean `{other}`?");
        }
        let mut sets = Vec::from_iter(cpus.iter().map(|it| it.1));
        sets.sort_unstable();
        sets.dedup();
        match sets[..] {
            [] | ["generic"] => format!("{problem}; leave it out, since data suits all of them"),
            _ => format!("{problem}; name its instruction set, such as {}", sets.join(", ")),
        }
    })
}

/// The base and the single-letter extensions of a string such as `rv32imac_zicsr` or `rv64i2p1_m2p0`.
fn riscv_set(arch: Arch, cpu: &str) -> Option<String> {
    let base = arch.name().strip_prefix("riscv").map(|bits| format!("rv{bits}"))?;
    let parts = cpu.strip_prefix(&base)?.split('_');
    let short = parts.flat_map(|part| part.chars().take_while(|char| !"zsx".contains(*char)));
    let letters = String::from_iter(short.filter(|&char| !char.is_ascii_digit() && char != 'p'));
    let is_valid = letters.starts_with(['i', 'e', 'g'])
        && letters.chars().all(|letter| "iegmafdqcbvh".contains(letter));
    is_valid.then(|| base + &letters)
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
