//! An ELF, COFF or Mach-O file without data, but with the flags and notes that linkers expect.

use super::add_symbol;
use super::processor::{Attributes, Processor};
use levare_ir::{Arch, Endian, ObjectFormat, Platform, PointerWidth, Target};
use object::write::{MachOBuildVersion, Object, SymbolSection};
use object::{
    Architecture, BinaryFormat, Endianness, FileFlags, SectionKind, SubArchitecture, SymbolKind,
    SymbolScope, elf, macho,
};

/// The section type of Arm's build attributes, and of MSP430's.
const SHT_ATTRIBUTES: u32 = elf::SHT_ARM_ATTRIBUTES;

/// The guarded control stack, beside BTI and pointer authentication.
const GNU_PROPERTY_AARCH64_FEATURE_1_GCS: u32 = 4;

pub(super) fn empty_file<'a>(target: &Target, cpu: &Processor<'_>) -> Result<Object<'a>, String> {
    let platform = cpu.platform;
    let format = match platform.format {
        ObjectFormat::Elf => BinaryFormat::Elf,
        ObjectFormat::Coff => BinaryFormat::Coff,
        ObjectFormat::MachO => BinaryFormat::MachO,
        other => {
            return Err(format!(
                "its format, {}, is not supported",
                format!("{other:?}").to_uppercase()
            ));
        }
    };
    let architecture = architecture(platform.arch, target.pointer_width())
        .ok_or_else(|| format!("the relocations of {} are not known", platform.arch.name()))?;
    let endian = if target.endian() == Endian::Big { Endianness::Big } else { Endianness::Little };
    let mut file = Object::new(format, architecture, endian);
    match format {
        BinaryFormat::Coff => describe_coff(&mut file, platform),
        BinaryFormat::MachO => describe_mach_o(&mut file, platform),
        _ => describe_elf(&mut file, cpu, target.endian()),
    }
    Ok(file)
}

fn architecture(arch: Arch, width: PointerWidth) -> Option<Architecture> {
    let either = |wide, narrow| if width == PointerWidth::Bits64 { wide } else { narrow };
    Some(match arch {
        Arch::Aarch64 | Arch::Arm64ec => either(Architecture::Aarch64, Architecture::Aarch64_Ilp32),
        Arch::Arm => Architecture::Arm,
        Arch::Avr => Architecture::Avr,
        Arch::Bpf => Architecture::Bpf,
        Arch::Csky => Architecture::Csky,
        Arch::Hexagon => Architecture::Hexagon,
        Arch::LoongArch32 => Architecture::LoongArch32,
        Arch::LoongArch64 => Architecture::LoongArch64,
        Arch::M68k => Architecture::M68k,
        Arch::Mips | Arch::Mips32r6 => Architecture::Mips,
        Arch::Mips64 | Arch::Mips64r6 => either(Architecture::Mips64, Architecture::Mips64_N32),
        Arch::Msp430 => Architecture::Msp430,
        Arch::PowerPc => Architecture::PowerPc,
        Arch::PowerPc64 => Architecture::PowerPc64,
        Arch::Riscv32 => Architecture::Riscv32,
        Arch::Riscv64 => Architecture::Riscv64,
        Arch::S390x => Architecture::S390x,
        Arch::Sparc => Architecture::Sparc,
        Arch::Sparc64 => Architecture::Sparc64,
        Arch::X86 => Architecture::I386,
        Arch::X86_64 => either(Architecture::X86_64, Architecture::X86_64_X32),
        Arch::Xtensa => Architecture::Xtensa,
        Arch::Amdgpu | Arch::Nvptx64 | Arch::Wasm32 | Arch::Wasm64 => return None,
    })
}

fn describe_elf(file: &mut Object<'_>, cpu: &Processor<'_>, endian: Endian) {
    let platform = cpu.platform;
    let os_abi = match (platform.arch, platform.os.as_str()) {
        // GNU ld tells the two numberings of MSP430's relocations apart by this.
        (Arch::Msp430, _) => elf::ELFOSABI_STANDALONE,
        (_, "freebsd") => elf::ELFOSABI_FREEBSD,
        _ => elf::ELFOSABI_NONE,
    };
    file.flags = FileFlags::Elf { os_abi, abi_version: 0, e_flags: cpu.flags() };
    // GNU ld warns of an executable stack if only some files have this note, and the GCCs for
    // microcontrollers leave it out.
    if !platform.is_firmware() || matches!(platform.arch, Arch::X86 | Arch::X86_64) {
        file.add_section(Vec::new(), b".note.GNU-stack".into(), SectionKind::Other);
    }
    // A program loses its control-flow protection unless every file claims it. Data suits all kinds.
    match platform.arch {
        Arch::X86 | Arch::X86_64 => file.add_elf_gnu_property_u32(
            elf::GNU_PROPERTY_X86_FEATURE_1_AND,
            elf::GNU_PROPERTY_X86_FEATURE_1_IBT | elf::GNU_PROPERTY_X86_FEATURE_1_SHSTK,
        ),
        Arch::Aarch64 => file.add_elf_gnu_property_u32(
            elf::GNU_PROPERTY_AARCH64_FEATURE_1_AND,
            elf::GNU_PROPERTY_AARCH64_FEATURE_1_BTI
                | elf::GNU_PROPERTY_AARCH64_FEATURE_1_PAC
                | GNU_PROPERTY_AARCH64_FEATURE_1_GCS,
        ),
        _ => {}
    }
    if let Some(attributes) = cpu.attributes() {
        let kind = SectionKind::Elf(SHT_ATTRIBUTES);
        let section = file.add_section(Vec::new(), attributes.section.into(), kind);
        file.set_section_data(section, encode(&attributes, endian), 1);
    }
}

/// A version, and one vendor's attributes for the whole file. Each length counts itself.
fn encode(Attributes { vendor, tags, .. }: &Attributes, endian: Endian) -> Vec<u8> {
    const TAG_FILE: u8 = 1;
    let length = |bytes: usize| {
        let mut word = [0; 4];
        endian.write(&mut word, bytes as u64);
        word
    };
    let of_file = [&[TAG_FILE], &length(5 + 2 * tags.len())[..], tags.as_flattened()].concat();
    [b"A", &length(5 + vendor.len() + of_file.len())[..], vendor.as_bytes(), &[0], &of_file]
        .concat()
}

fn describe_coff(file: &mut Object<'_>, platform: &Platform) {
    match platform.arch {
        Arch::Arm64ec => file.set_sub_architecture(Some(SubArchitecture::Arm64EC)),
        Arch::X86 => {
            // Declares that the file has no unregistered exception handlers, as /SAFESEH requires.
            let features = add_symbol(file, "", SymbolKind::Data, SymbolScope::Compilation);
            let symbol = file.symbol_mut(features);
            (symbol.name, symbol.value, symbol.section) =
                (b"@feat.00".into(), 1, SymbolSection::Absolute);
        }
        _ => {}
    }
}

fn describe_mach_o(file: &mut Object<'_>, platform: &Platform) {
    // This lets `-dead_strip` drop each symbol apart.
    file.set_subsections_via_symbols();
    let subtype = match platform.arm_version().unwrap_or(&platform.isa) {
        "arm64e" => Some(macho::CPU_SUBTYPE_ARM64E | macho::CPU_SUBTYPE_PTRAUTH_ABI),
        "x86_64h" => Some(macho::CPU_SUBTYPE_X86_64_H),
        "v6" => Some(macho::CPU_SUBTYPE_ARM_V6),
        "v6m" => Some(macho::CPU_SUBTYPE_ARM_V6M),
        "v7" | "v7a" => Some(macho::CPU_SUBTYPE_ARM_V7),
        "v7em" => Some(macho::CPU_SUBTYPE_ARM_V7EM),
        "v7k" => Some(macho::CPU_SUBTYPE_ARM_V7K),
        "v7m" => Some(macho::CPU_SUBTYPE_ARM_V7M),
        "v7s" => Some(macho::CPU_SUBTYPE_ARM_V7S),
        _ => None,
    };
    subtype.into_iter().for_each(|subtype| file.set_macho_cpu_subtype(subtype));
    if !platform.is_firmware() {
        file.set_macho_build_version(build_version(platform));
    }
}

/// The system, with the triple's version or else an old one, so that the file links for any newer.
fn build_version(platform: &Platform) -> MachOBuildVersion {
    let either = |device, simulator| if platform.env == "sim" { simulator } else { device };
    let (system, oldest) = match platform.os.as_str() {
        "ios" if platform.env == "macabi" => (macho::PLATFORM_MACCATALYST, 14),
        "ios" => (either(macho::PLATFORM_IOS, macho::PLATFORM_IOSSIMULATOR), 10),
        "tvos" => (either(macho::PLATFORM_TVOS, macho::PLATFORM_TVOSSIMULATOR), 10),
        "watchos" => (either(macho::PLATFORM_WATCHOS, macho::PLATFORM_WATCHOSSIMULATOR), 5),
        "visionos" => (either(macho::PLATFORM_XROS, macho::PLATFORM_XROSSIMULATOR), 1),
        _ => (macho::PLATFORM_MACOS, if platform.arch == Arch::Aarch64 { 11 } else { 10 }),
    };
    let (major, minor) = platform.version.unwrap_or((oldest, 0));
    let mut version = MachOBuildVersion::default();
    (version.platform, version.minos) = (system, u32::from(major) << 16 | u32::from(minor) << 8);
    version
}
