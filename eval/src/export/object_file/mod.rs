//! An export as an object file: ELF, COFF, Mach-O or WebAssembly.

mod cpus;
mod header;
mod processor;
mod sections;
mod wasm;

use super::names::Names;
use super::{Export, Object, Symbol, Unwritable, WriteOptions};
use levare_ir::{ObjectFormat, Platform, Target, Type, TypeKind};
use object::write::{self, Comdat, SectionId, SymbolId, SymbolSection};
use object::{
    Architecture, BinaryFormat, ComdatKind, FileFlags, RelocationEncoding, RelocationFlags,
    RelocationKind, SectionFlags, SymbolFlags, SymbolKind, SymbolScope, elf, macho,
};
use processor::Processor;
use rustc_hash::FxHashMap;
use sections::{Place, Sections};
use std::borrow::Cow;

/// BPF's relocation for an address in data. `R_BPF_64_64` patches an instruction.
const R_BPF_64_ABS64: u32 = 2;

const MAX_COFF_ALIGN: u64 = 8192;

/// Checks the CPU and the ABI of the options.
pub(super) fn check_processor(target: &Target, options: &WriteOptions) -> Result<(), Unwritable> {
    if options.cpu.is_none() && options.abi.is_none() {
        return Ok(());
    }
    Processor::new(target, options).map(drop).map_err(Unwritable::new)
}

impl Export {
    /// Each result is a global symbol, and each import an undefined one.
    pub(super) fn to_object_file(&self, limit: u64) -> Result<Vec<u8>, Unwritable> {
        let target = self.types.target();
        let refuse = |why: String| {
            Unwritable::new(format!("cannot write an object file for `{}`: {why}", target.name()))
        };
        let processor = Processor::new(target, &self.options).map_err(refuse)?;
        // Even an object without bytes may ask for a great deal of padding.
        let padded = self.objects.iter().map(|it| (it.bytes.len() as u64).max(it.align));
        if padded.sum::<u64>() > limit {
            return Err(Unwritable::too_large(limit));
        }
        let names = Names::symbols(self);
        if processor.platform.format == ObjectFormat::Wasm {
            return wasm::write(self, &names).map_err(refuse);
        }
        let mut file = header::empty_file(target, &processor).map_err(refuse)?;
        self.fill(&mut file, &names, processor.platform).map_err(refuse)?;
        file.write().map_err(|error| refuse(error.to_string()))
    }

    fn fill(
        &self,
        file: &mut write::Object<'_>,
        names: &Names,
        platform: &Platform,
    ) -> Result<(), String> {
        if platform.isa == "arm64e" && self.functions().len() > 0 {
            return Err("its pointers to functions are signed, which only C can ask for".to_owned());
        }
        let mut sections = Sections::new(self, platform, file.format());
        let (mut symbols, mut by_name, mut places) =
            (FxHashMap::default(), FxHashMap::default(), Vec::new());
        for (id, object) in self.objects() {
            let name = names.object(id);
            if file.format() == BinaryFormat::Coff && object.align > MAX_COFF_ALIGN {
                return Err(format!(
                    "`{name}` needs more than COFF's alignment of {MAX_COFF_ALIGN}"
                ));
            }
            let place = sections.place(file, id, name)?;
            let (symbol, start) = define(file, name, object, &self.contents(object), &place);
            places.push((place.section, start));
            symbols.insert(Symbol::Object(id), symbol);
            by_name.extend(object.name.is_some().then_some((name, symbol)));
        }
        // Two declarations may name one symbol, which may also be that of a result.
        let mut declare = |name, kind| {
            *by_name
                .entry(name)
                .or_insert_with(|| add_symbol(file, name, kind, SymbolScope::Dynamic))
        };
        for &import in self.imports.keys() {
            let is_code = matches!(import, Symbol::Function(_));
            let kind = if is_code { SymbolKind::Text } else { SymbolKind::Data };
            symbols.insert(import, declare(names.of(import), kind));
        }
        sections.start_up.iter().for_each(|name| _ = declare(name, SymbolKind::Text));
        self.relocate(file, &places, &symbols).map_err(|error| error.to_string())
    }

    /// An object's bytes in the file. A NUL follows what may be a string, as it follows a literal in C.
    fn contents<'a>(&self, object: &'a Object) -> Cow<'a, [u8]> {
        match (&object.name, self.types.kind(object.ty)) {
            (None, TypeKind::Array(Type::U8, _)) if object.section.is_none() => {
                [&object.bytes[..], &[0]].concat().into()
            }
            _ => Cow::Borrowed(&object.bytes),
        }
    }

    /// `places` has the section and the offset of each object.
    fn relocate(
        &self,
        file: &mut write::Object<'_>,
        places: &[(SectionId, u64)],
        symbols: &FxHashMap<Symbol, SymbolId>,
    ) -> write::Result<()> {
        let size = 8 * self.types.target().address().size() as u8;
        for (object, &(section, start)) in self.objects.iter().zip(places) {
            for relocation in &object.relocations {
                let (offset, symbol) = (start + relocation.offset, symbols[&relocation.symbol]);
                let mut addend = relocation.addend.cast_signed();
                let flags = match (relocation.symbol, file.architecture()) {
                    // AVR addresses its code in words.
                    (Symbol::Function(_), Architecture::Avr) => {
                        RelocationFlags::Elf { r_type: elf::R_AVR_16_PM }
                    }
                    (_, Architecture::Bpf) => {
                        // The addend belongs in the data, but `object` does not know this type.
                        let word =
                            &mut file.section_mut(section).data_mut()[offset as usize..][..8];
                        self.types.target().endian().write(word, relocation.addend);
                        addend = 0;
                        RelocationFlags::Elf { r_type: R_BPF_64_ABS64 }
                    }
                    _ => RelocationFlags::Generic {
                        kind: RelocationKind::Absolute,
                        encoding: RelocationEncoding::Generic,
                        size,
                    },
                };
                file.add_relocation(section, write::Relocation { offset, symbol, addend, flags })?;
            }
        }
        Ok(())
    }
}

/// Adds an object's bytes, and gives its symbol and its offset in the section.
fn define(
    file: &mut write::Object<'_>,
    name: &str,
    object: &Object,
    bytes: &[u8],
    &Place { section, is_own }: &Place,
) -> (SymbolId, u64) {
    // Microsoft's linker drops only COMDAT sections, whose own symbol must come first.
    let is_comdat = is_own && !object.is_used && file.format() == BinaryFormat::Coff;
    if is_comdat {
        file.section_symbol(section);
    }
    let scope = if object.name.is_some() { SymbolScope::Dynamic } else { SymbolScope::Compilation };
    let symbol = add_symbol(file, name, SymbolKind::Data, scope);
    if is_comdat {
        file.add_comdat(Comdat { kind: ComdatKind::NoDuplicates, symbol, sections: vec![section] });
    }
    if object.is_used {
        retain(file, section, symbol);
    }
    let start = match file.section(section).is_bss() {
        true => file.add_symbol_bss(symbol, section, bytes.len() as u64, object.align),
        false => file.add_symbol_data(symbol, section, bytes, object.align),
    };
    (symbol, start)
}

/// Keeps a symbol from `--gc-sections` and `-dead_strip`.
fn retain(file: &mut write::Object<'_>, section: SectionId, symbol: SymbolId) {
    if let SymbolFlags::MachO { n_desc } = file.symbol_flags(file.symbol(symbol)) {
        file.symbol_mut(symbol).flags =
            SymbolFlags::MachO { n_desc: n_desc | macho::N_NO_DEAD_STRIP };
    }
    if let SectionFlags::Elf { sh_flags } = file.section_flags_mut(section) {
        *sh_flags |= u64::from(elf::SHF_GNU_RETAIN);
    }
    // GNU ld ignores that flag in a file that claims no system's ABI.
    if let FileFlags::Elf { os_abi: os_abi @ elf::ELFOSABI_NONE, .. } = &mut file.flags {
        *os_abi = elf::ELFOSABI_GNU;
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
