//! Chooses the section of each object.
//!
//! An object gets a section of its own, as under `-fdata-sections`, so that a linker can drop it.

use crate::export::options::{is_in_family, is_zeroed_section};
use crate::export::{Export, Object, ObjectId};
use levare_ir::{Arch, Platform};
use object::write::{self, SectionId, StandardSection};
use object::{BinaryFormat, SectionFlags, SectionKind, elf, macho};
use rustc_hash::{FxHashMap, FxHashSet};

/// How many objects get sections of their own. With those for relocations, 16 bits number them all.
const MAX_OWN_SECTIONS: usize = 30_000;

pub(super) struct Sections<'a> {
    export: &'a Export,
    /// Whether a loader may have to write to pointers. If not, they can stay in ROM.
    is_relocatable: bool,
    /// The named sections that hold something that is written to.
    writable: FxHashSet<&'a str>,
    shared: FxHashMap<&'a str, SectionId>,
    /// The symbols that bring in the start-up code that the sections need.
    pub(super) start_up: Vec<&'static str>,
    arch: Arch,
}

/// Where an object goes.
pub(super) struct Place {
    pub(super) section: SectionId,
    pub(super) is_own: bool,
}

impl<'a> Sections<'a> {
    pub(super) fn new(export: &'a Export, platform: &Platform, format: BinaryFormat) -> Self {
        // Kernels and enclaves for x86-64 are position-independent, although they have no system.
        let is_relocatable = format != BinaryFormat::Coff
            && (!platform.is_firmware() || matches!(platform.arch, Arch::X86_64 | Arch::Hexagon));
        let writable = export
            .sections_with(|it| it.is_mutable || is_relocatable && !it.relocations.is_empty());
        let (shared, start_up) = Default::default();
        Self { export, is_relocatable, writable, shared, start_up, arch: platform.arch }
    }

    pub(super) fn place(
        &mut self,
        file: &mut write::Object<'_>,
        id: ObjectId,
        symbol: &str,
    ) -> Result<Place, String> {
        let object = &self.export[id];
        // What asks for a section by name stays together and in order, as it does in C.
        let is_own = id.index() < MAX_OWN_SECTIONS
            && object.section.is_none()
            && file.format() != BinaryFormat::MachO;
        let section = match self.export.section_of(id) {
            None if is_own => file.add_subsection(self.standard(object), symbol.as_bytes()),
            None => file.section_id(self.standard(object)),
            Some(name) if is_own => self.add_named(file, name)?,
            Some(name) => match self.shared.get(name) {
                Some(&section) => section,
                None => {
                    let section = self.add_named(file, name)?;
                    *self.shared.entry(name).or_insert(section)
                }
            },
        };
        let needed = start_up_symbol(self.arch, file.section(section).name().unwrap_or_default());
        self.start_up.extend(needed.filter(|symbol| !self.start_up.contains(symbol)));
        Ok(Place { section, is_own })
    }

    fn standard(&self, object: &Object) -> StandardSection {
        match object.is_mutable {
            true if object.is_zero() => StandardSection::UninitializedData,
            true => StandardSection::Data,
            false if self.is_relocatable && !object.relocations.is_empty() => {
                StandardSection::ReadOnlyDataWithRel
            }
            false => StandardSection::ReadOnlyData,
        }
    }

    fn add_named(&self, file: &mut write::Object<'_>, name: &str) -> Result<SectionId, String> {
        let is_in = |families: &[&str]| families.iter().any(|family| is_in_family(name, family));
        let kind = match name {
            _ if is_zeroed_section(name) => SectionKind::UninitializedData,
            _ if self.writable.contains(name) || is_in(&[".data", ".sdata"]) => SectionKind::Data,
            _ if is_in(&[".text"]) => SectionKind::Text,
            _ => SectionKind::ReadOnlyData,
        };
        let (segment, name, (kind, flags)) = match file.format() {
            BinaryFormat::MachO => {
                let parts = Vec::from_iter(name.split(','));
                (parts[0], parts[1], (kind, mach_o_flags(&parts, kind)?))
            }
            BinaryFormat::Elf => {
                ("", name, special_elf_section(name).unwrap_or((kind, SectionFlags::None)))
            }
            _ => ("", name, (kind, SectionFlags::None)),
        };
        let section = file.add_section(segment.into(), name.into(), kind);
        file.section_mut(section).flags = flags;
        Ok(section)
    }
}

/// The type and the flags that assemblers give a section for its name alone.
fn special_elf_section(name: &str) -> Option<(SectionKind, SectionFlags)> {
    let special = [
        (".init_array", elf::SHT_INIT_ARRAY, elf::SHF_WRITE),
        (".fini_array", elf::SHT_FINI_ARRAY, elf::SHF_WRITE),
        (".preinit_array", elf::SHT_PREINIT_ARRAY, elf::SHF_WRITE),
        (".note", elf::SHT_NOTE, 0),
    ];
    let (_, kind, flags) = special.into_iter().find(|it| is_in_family(name, it.0))?;
    Some((SectionKind::Elf(kind), SectionFlags::Elf { sh_flags: (elf::SHF_ALLOC | flags).into() }))
}

/// The flags for `SEGMENT,SECTION`, after which may come a type and attributes.
fn mach_o_flags(parts: &[&str], kind: SectionKind) -> Result<SectionFlags, String> {
    let mut flags = match parts[1] {
        _ if kind.is_bss() => macho::S_ZEROFILL,
        "__mod_init_func" => macho::S_MOD_INIT_FUNC_POINTERS,
        "__mod_term_func" => macho::S_MOD_TERM_FUNC_POINTERS,
        _ => macho::S_REGULAR,
    };
    for word in parts[2..].iter().flat_map(|part| part.split('+')) {
        flags |= match word {
            "regular" | "zerofill" => macho::S_REGULAR,
            "cstring_literals" => macho::S_CSTRING_LITERALS,
            "mod_init_funcs" => macho::S_MOD_INIT_FUNC_POINTERS,
            "mod_term_funcs" => macho::S_MOD_TERM_FUNC_POINTERS,
            "no_dead_strip" => macho::S_ATTR_NO_DEAD_STRIP,
            "live_support" => macho::S_ATTR_LIVE_SUPPORT,
            _ => return Err(format!("`{word}` is not a known type or attribute of a section")),
        };
    }
    Ok(SectionFlags::MachO { flags })
}

/// On these processors the C library's loops that fill RAM are linked only if a file names them.
fn start_up_symbol(arch: Arch, section: &str) -> Option<&'static str> {
    let is_in = |family| is_in_family(section, family);
    match arch {
        Arch::Avr if is_in(".data") || is_in(".rodata") => Some("__do_copy_data"),
        Arch::Avr if is_in(".bss") => Some("__do_clear_bss"),
        Arch::Msp430 if is_in(".data") => Some("__crt0_movedata"),
        Arch::Msp430 if is_in(".bss") => Some("__crt0_init_bss"),
        _ => None,
    }
}
