//! An export as an ELF, COFF or Mach-O object file.

use super::names::Names;
use super::{Export, Symbol, Unwritable};
use levare_ir::{Endian, PointerWidth, Target};
use object::write::{self, MachOBuildVersion, StandardSection, SymbolId, SymbolSection};
use object::{
    Architecture, BinaryFormat, Endianness, FileFlags, RelocationEncoding, RelocationFlags,
    RelocationKind, SectionKind, SymbolFlags, SymbolKind, SymbolScope, elf, macho,
};
use rustc_hash::FxHashMap;
use target_lexicon::{Architecture as Arch, Environment, OperatingSystem as Os, Triple};

impl Export {
    /// Each result is a global symbol, and each import an undefined one.
    pub(super) fn to_object_file(&self, limit: u64) -> Result<Vec<u8>, Unwritable> {
        let target = self.types.target();
        let refuse = |why: &dyn std::fmt::Display| {
            Unwritable::new(format!("cannot write an object file for `{}`: {why}", target.name()))
        };
        let mut file = empty_file(target).map_err(|why| refuse(&why))?;
        // Even an object without bytes may ask for a great deal of padding.
        let padded = self.objects.iter().map(|it| (it.bytes.len() as u64).max(it.align));
        if padded.sum::<u64>() > limit {
            return Err(Unwritable::too_large(limit));
        }
        self.fill(&mut file).and_then(|()| file.write()).map_err(|error| refuse(&error))
    }

    fn fill<'a>(&'a self, file: &mut write::Object<'a>) -> write::Result<()> {
        let names = Names::symbols(self);
        // Without a dynamic loader, pointers are final at link time, so they can stay in ROM.
        let has_loader = triple(self.types.target()).is_some_and(|triple| is_hosted(&triple));
        let (mut symbols, mut places) = (FxHashMap::default(), Vec::new());
        let mut by_name = FxHashMap::default();
        for (id, object) in self.objects() {
            let is_bss = object.is_mutable
                && object.relocations.is_empty()
                && object.bytes.iter().all(|&byte| byte == 0);
            let section = file.section_id(match object.relocations.len() {
                _ if is_bss => StandardSection::UninitializedData,
                _ if object.is_mutable => StandardSection::Data,
                1.. if has_loader => StandardSection::ReadOnlyDataWithRel,
                _ => StandardSection::ReadOnlyData,
            });
            let scope =
                if object.name.is_some() { SymbolScope::Dynamic } else { SymbolScope::Compilation };
            let symbol = add_symbol(file, names.object(id), SymbolKind::Data, scope);
            let start = match is_bss {
                true => {
                    file.add_symbol_bss(symbol, section, object.bytes.len() as u64, object.align)
                }
                false => file.add_symbol_data(symbol, section, &object.bytes, object.align),
            };
            places.push((section, start));
            symbols.insert(Symbol::Object(id), symbol);
            by_name.extend(object.name.is_some().then(|| (names.object(id), symbol)));
        }
        // Two declarations may name one symbol, which may also be that of a result.
        for &import in self.imports.keys() {
            let is_code = matches!(import, Symbol::Function(_));
            let (name, kind) =
                (names.of(import), if is_code { SymbolKind::Text } else { SymbolKind::Data });
            let declare = || add_symbol(file, name, kind, SymbolScope::Dynamic);
            symbols.insert(import, *by_name.entry(name).or_insert_with(declare));
        }
        let size = 8 * self.types.target().address().size() as u8;
        for (object, (section, start)) in self.objects.iter().zip(places) {
            for relocation in &object.relocations {
                let flags = match (relocation.symbol, file.architecture()) {
                    // AVR addresses its code in words.
                    (Symbol::Function(_), Architecture::Avr) => {
                        RelocationFlags::Elf { r_type: elf::R_AVR_16_PM }
                    }
                    _ => RelocationFlags::Generic {
                        kind: RelocationKind::Absolute,
                        encoding: RelocationEncoding::Generic,
                        size,
                    },
                };
                let (offset, symbol) = (start + relocation.offset, symbols[&relocation.symbol]);
                file.add_relocation(
                    section,
                    write::Relocation {
                        offset,
                        symbol,
                        addend: relocation.addend.cast_signed(),
                        flags,
                    },
                )?;
            }
        }
        Ok(())
    }
}

/// A symbol that is undefined until it is given data.
fn add_symbol(
    file: &mut write::Object<'_>,
    name: &str,
    kind: SymbolKind,
    scope: SymbolScope,
) -> SymbolId {
    let (section, flags) = (SymbolSection::Undefined, SymbolFlags::None);
    file.add_symbol(write::Symbol {
        name: name.into(),
        value: 0,
        size: 0,
        kind,
        scope,
        weak: false,
        section,
        flags,
    })
}

fn triple(target: &Target) -> Option<Triple> {
    let is_named = Target::from_triple(target.name()).as_ref() == Ok(target);
    target.name().parse().ok().filter(|_| is_named)
}

fn is_hosted(triple: &Triple) -> bool {
    !matches!(triple.operating_system, Os::None_ | Os::Unknown)
}

/// An empty file with the flags and notes that the target's linkers expect.
fn empty_file<'a>(target: &Target) -> Result<write::Object<'a>, String> {
    let triple = triple(target).ok_or("it is a custom target")?;
    let (architecture, format) = match triple.operating_system {
        _ if matches!(triple.architecture, Arch::Wasm32 | Arch::Wasm64) => {
            return Err("WebAssembly uses none of ELF, COFF and Mach-O".to_owned());
        }
        Os::Windows | Os::Cygwin | Os::Uefi => (architecture(&triple, target), BinaryFormat::Coff),
        os if os.is_like_darwin() => (architecture(&triple, target), BinaryFormat::MachO),
        _ => (architecture(&triple, target), BinaryFormat::Elf),
    };
    let architecture = architecture
        .ok_or_else(|| format!("the relocations of {} are not known", triple.architecture))?;
    let endian = if target.endian() == Endian::Big { Endianness::Big } else { Endianness::Little };
    let mut file = write::Object::new(format, architecture, endian);
    match format {
        BinaryFormat::MachO => file.set_macho_build_version(build_version(&triple)),
        BinaryFormat::Coff if architecture == Architecture::I386 => {
            // Declares that the file has no unregistered exception handlers, as /SAFESEH requires.
            let features = add_symbol(&mut file, "", SymbolKind::Data, SymbolScope::Compilation);
            let symbol = file.symbol_mut(features);
            (symbol.name, symbol.value, symbol.section) =
                (b"@feat.00".into(), 1, SymbolSection::Absolute);
        }
        BinaryFormat::Elf => {
            file.flags = FileFlags::Elf {
                os_abi: elf::ELFOSABI_NONE,
                abi_version: 0,
                e_flags: elf_flags(&triple),
            };
            // Without this, the program that it is linked into would get an executable stack.
            file.add_section(Vec::new(), b".note.GNU-stack".into(), SectionKind::Other);
        }
        _ => {}
    }
    Ok(file)
}

fn architecture(triple: &Triple, target: &Target) -> Option<Architecture> {
    let is_wide = target.pointer_width() == PointerWidth::Bits64;
    Some(match triple.architecture {
        Arch::Aarch64(_) if is_wide => Architecture::Aarch64,
        Arch::Arm(_) => Architecture::Arm,
        Arch::Avr => Architecture::Avr,
        Arch::LoongArch64 => Architecture::LoongArch64,
        Arch::Msp430 => Architecture::Msp430,
        Arch::Powerpc => Architecture::PowerPc,
        Arch::Powerpc64 | Arch::Powerpc64le => Architecture::PowerPc64,
        Arch::Riscv32(_) => Architecture::Riscv32,
        Arch::Riscv64(_) => Architecture::Riscv64,
        Arch::S390x => Architecture::S390x,
        Arch::X86_32(_) => Architecture::I386,
        Arch::X86_64 | Arch::X86_64h if is_wide => Architecture::X86_64,
        Arch::X86_64 => Architecture::X86_64_X32,
        _ => return None,
    })
}

/// Linkers refuse to mix calling conventions, even where a file has no code.
fn elf_flags(triple: &Triple) -> u32 {
    match triple.architecture {
        Arch::Arm(_) => elf::EF_ARM_EABI_VER5,
        // The baseline AVR architecture.
        Arch::Avr => elf::EF_AVR_ARCH_AVR2 | elf::EF_AVR_LINKRELAX_PREPARED,
        Arch::LoongArch64 => elf::EF_LARCH_OBJABI_V1 | elf::EF_LARCH_ABI_DOUBLE_FLOAT,
        Arch::Riscv32(_) | Arch::Riscv64(_) => {
            let name = triple.architecture.to_string();
            let extensions = &name["riscv32".len()..];
            let float = if extensions.contains(['g', 'd'])
                || (extensions.is_empty() && is_hosted(triple))
            {
                elf::EF_RISCV_FLOAT_ABI_DOUBLE
            } else if extensions.contains('f') {
                elf::EF_RISCV_FLOAT_ABI_SINGLE
            } else {
                elf::EF_RISCV_FLOAT_ABI_SOFT
            };
            float | if extensions.contains('c') { elf::EF_RISCV_RVC } else { 0 }
        }
        _ => 0,
    }
}

/// The platform, and an old version of it, so that the file links for any newer.
fn build_version(triple: &Triple) -> MachOBuildVersion {
    let is_simulator =
        triple.environment == Environment::Sim || !matches!(triple.architecture, Arch::Aarch64(_));
    let either = |device, simulator| if is_simulator { simulator } else { device };
    let (platform, major) = match triple.operating_system {
        Os::IOS(_) if triple.environment == Environment::Macabi => {
            (macho::PLATFORM_MACCATALYST, 14)
        }
        Os::IOS(_) => (either(macho::PLATFORM_IOS, macho::PLATFORM_IOSSIMULATOR), 10),
        Os::TvOS(_) => (either(macho::PLATFORM_TVOS, macho::PLATFORM_TVOSSIMULATOR), 10),
        Os::WatchOS(_) => (either(macho::PLATFORM_WATCHOS, macho::PLATFORM_WATCHOSSIMULATOR), 5),
        Os::VisionOS(_) | Os::XROS(_) => {
            (either(macho::PLATFORM_XROS, macho::PLATFORM_XROSSIMULATOR), 1)
        }
        _ => (macho::PLATFORM_MACOS, either(11, 10)),
    };
    let mut version = MachOBuildVersion::default();
    (version.platform, version.minos) = (platform, major << 16);
    version
}
