//! A relocatable WebAssembly module, as the tool conventions' `Linking.md` defines it.
//!
//! Each object is a data segment with a symbol. A function that is pointed to is an import.

use crate::export::names::Names;
use crate::export::{Export, ObjectId, Symbol};
use crate::value::size_of;
use indexmap::IndexMap;
use levare_ir::scalar::Scalar;
use levare_ir::{PointerWidth, Signature, Tag, Type, TypeKind, Types};

const HEADER: &[u8] = b"\0asm\x01\0\0\0";
const PAGE_SIZE: u64 = 1 << 16;
const LINKING_VERSION: u64 = 2;

/// The ids of the sections, and of the parts of the section `linking`.
#[derive(Clone, Copy)]
enum Section {
    Custom = 0,
    Type = 1,
    Import = 2,
    SegmentInfo = 5,
    SymbolTable = 8,
    Data = 11,
}

/// The data section follows those of types and imports.
const DATA_SECTION_INDEX: u64 = 2;

#[derive(Clone, Copy)]
enum ValueType {
    I32 = 0x7f,
    I64 = 0x7e,
    F32 = 0x7d,
    F64 = 0x7c,
}

#[derive(Clone, Copy)]
enum RelocationType {
    TableIndex32 = 2,
    MemoryAddress32 = 5,
    MemoryAddress64 = 16,
    TableIndex64 = 19,
}

const SYMBOL_FUNCTION: u8 = 0;
const SYMBOL_DATA: u8 = 1;
const SYMBOL_LOCAL: u8 = 0x02;
const SYMBOL_UNDEFINED: u8 = 0x10;
const SYMBOL_NO_STRIP: u8 = 0x80;

pub(super) fn write(export: &Export, names: &Names) -> Result<Vec<u8>, String> {
    let mut symbols = IndexMap::new();
    for symbol in export.ids().map(Symbol::Object).chain(export.imports.keys().copied()) {
        symbols.entry(key(export, names, symbol)).or_insert(symbol);
    }
    let is_wide = export.types.target().pointer_width() == PointerWidth::Bits64;
    let module = Module { export, names, symbols, is_wide };
    let (data, starts, size) = module.data();
    let mut file = Bytes(HEADER.to_vec());
    file.section(Section::Type, &module.types()).section(Section::Import, &module.imports(size));
    file.section(Section::Data, &data).section(Section::Custom, &module.linking());
    file.section(Section::Custom, &module.relocations(&starts)?);
    Ok(file.0)
}

/// A symbol's name, and whether it is global. Declarations and results of one name are one symbol.
fn key<'a>(export: &Export, names: &'a Names, symbol: Symbol) -> (&'a str, bool) {
    (names.of(symbol), !matches!(symbol, Symbol::Object(id) if export[id].name.is_none()))
}

struct Module<'a> {
    export: &'a Export,
    names: &'a Names,
    /// The symbol table.
    symbols: IndexMap<(&'a str, bool), Symbol>,
    is_wide: bool,
}

impl Module<'_> {
    fn functions(&self) -> Vec<Symbol> {
        self.symbols.values().copied().filter(|it| matches!(it, Symbol::Function(_))).collect()
    }

    /// One type for each function.
    fn types(&self) -> Bytes {
        let (types, functions, mut out) = (&self.export.types, self.functions(), Bytes::default());
        out.number(functions.len() as u64);
        for function in functions {
            let TypeKind::Function(signature) = types.kind(self.export.imports[&function].ty)
            else {
                unreachable!("a function has a function type")
            };
            out.byte(0x60);
            for list in c_signature(types, signature) {
                out.sized(&Vec::from_iter(list.into_iter().map(|ty| ty as u8)));
            }
        }
        out
    }

    /// The memory, and the functions with the table that pointers to them index.
    fn imports(&self, data_size: u64) -> Bytes {
        const FUNCTION: u8 = 0;
        const TABLE: u8 = 1;
        const MEMORY: u8 = 2;
        const FUNCREF: u8 = 0x70;
        let (functions, mut out) = (self.functions(), Bytes::default());
        let limits = if self.is_wide { 0x04 } else { 0x00 };
        out.number(functions.len() as u64 + if functions.is_empty() { 1 } else { 2 });
        out.name("env").name("__linear_memory").byte(MEMORY);
        out.byte(limits).number(data_size.div_ceil(PAGE_SIZE));
        for (index, &function) in (0..).zip(&functions) {
            out.name("env").name(self.names.of(function)).byte(FUNCTION).number(index);
        }
        if !functions.is_empty() {
            out.name("env").name("__indirect_function_table").byte(TABLE).byte(FUNCREF);
            out.byte(limits).number(0);
        }
        out
    }

    /// The section, where each object's bytes start in it, and the size of the memory that they fill.
    fn data(&self) -> (Bytes, Vec<u64>, u64) {
        const END: u8 = 0x0b;
        let constant = if self.is_wide { 0x42 } else { 0x41 };
        let (mut out, mut starts, mut address) = (Bytes::default(), Vec::new(), 0u64);
        out.number(self.export.objects.len() as u64);
        for object in &self.export.objects {
            address = address.next_multiple_of(object.align);
            let bytes = self.export.contents(object);
            out.byte(0).byte(constant).signed(self.word(address)).byte(END).sized(&bytes);
            starts.push((out.0.len() - bytes.len()) as u64);
            address += bytes.len() as u64;
        }
        (out, starts, address)
    }

    /// `value` as the signed integer of an address's size.
    fn word(&self, value: u64) -> i64 {
        if self.is_wide { value.cast_signed() } else { (value as i32).into() }
    }

    fn linking(&self) -> Bytes {
        let (mut table, mut segments, mut out) = <(Bytes, Bytes, Bytes)>::default();
        let mut functions = 0..;
        table.number(self.symbols.len() as u64);
        for (&(name, is_global), &symbol) in &self.symbols {
            match symbol {
                Symbol::Object(id) => {
                    let binding = if is_global { 0 } else { SYMBOL_LOCAL };
                    let kept = if self.export[id].is_used { SYMBOL_NO_STRIP } else { 0 };
                    table.byte(SYMBOL_DATA).number((binding | kept).into()).name(name);
                    table
                        .number(id.index() as u64)
                        .number(0)
                        .number(self.export[id].bytes.len() as u64)
                }
                Symbol::Extern(_) => table.byte(SYMBOL_DATA).byte(SYMBOL_UNDEFINED).name(name),
                Symbol::Function(_) => {
                    let index = functions.next().expect("the range has no end");
                    table.byte(SYMBOL_FUNCTION).byte(SYMBOL_UNDEFINED).number(index)
                }
            };
        }
        segments.number(self.export.objects.len() as u64);
        for (id, object) in self.export.objects() {
            segments.name(&self.segment_name(id)).number(object.align.ilog2().into()).number(0);
        }
        out.name("linking").number(LINKING_VERSION);
        out.section(Section::SymbolTable, &table).section(Section::SegmentInfo, &segments);
        out
    }

    fn segment_name(&self, id: ObjectId) -> String {
        let family = match &self.export[id] {
            object if !object.is_mutable => ".rodata",
            object if object.is_zero() => ".bss",
            _ => ".data",
        };
        let own = || format!("{family}.{}", self.names.object(id));
        self.export.section_of(id).map_or_else(own, str::to_owned)
    }

    fn relocations(&self, starts: &[u64]) -> Result<Bytes, String> {
        let (objects, mut out) = (&self.export.objects, Bytes::default());
        out.name("reloc.DATA").number(DATA_SECTION_INDEX);
        out.number(objects.iter().map(|object| object.relocations.len() as u64).sum());
        for (object, start) in objects.iter().zip(starts) {
            for relocation in &object.relocations {
                let key = key(self.export, self.names, relocation.symbol);
                let (index, _, symbol) = self.symbols.get_full(&key).expect("each has an entry");
                let is_code = matches!(symbol, Symbol::Function(_));
                let ty = match (is_code, self.is_wide) {
                    (true, false) => RelocationType::TableIndex32,
                    (true, true) => RelocationType::TableIndex64,
                    (false, false) => RelocationType::MemoryAddress32,
                    (false, true) => RelocationType::MemoryAddress64,
                };
                out.byte(ty as u8).number(start + relocation.offset).number(index as u64);
                if !is_code {
                    out.signed(self.word(relocation.addend));
                } else if relocation.addend != 0 {
                    return Err(format!("nothing can be added to the address of `{}`", key.0));
                }
            }
        }
        Ok(out)
    }
}

/// The parameters and the results that WebAssembly's C ABI gives a function.
fn c_signature(types: &Types, signature: &Signature) -> [Vec<ValueType>; 2] {
    let pointer = value_type(types.target().address());
    let (mut params, mut results) = (Vec::new(), Vec::new());
    if size_of(types, signature.result) > 0 {
        match only_scalar(types, signature.result) {
            Some(scalar) => results.push(value_type(scalar)),
            None => params.push(pointer),
        }
    }
    for &ty in signature.params.iter().filter(|&&ty| size_of(types, ty) > 0) {
        match only_scalar(types, ty) {
            Some(scalar) => params.push(value_type(scalar)),
            None if matches!(types.kind(ty), TypeKind::Int(_)) => {
                params.extend([ValueType::I64; 2])
            }
            None => params.push(pointer),
        }
    }
    [params, results]
}

/// The scalar that is all of `ty`, however deep it is wrapped. Any other value is passed by pointer.
fn only_scalar(types: &Types, mut ty: Type) -> Option<Scalar> {
    let size = size_of(types, ty);
    while types.scalar(ty).is_none() {
        let layout = types.layout(ty).ok()?;
        ty = match (types.kind(ty), layout.tag) {
            (&TypeKind::Array(element, 1), _) => element,
            (_, Some(Tag::NonNull)) => Type::USIZE,
            (_, Some(Tag::Stored(tag))) => tag.ty,
            _ => layout.fields.iter().find(|field| size_of(types, field.ty) > 0)?.ty,
        };
    }
    types.scalar(ty).filter(|scalar| scalar.size() == size)
}

fn value_type(scalar: Scalar) -> ValueType {
    match (scalar.is_float(), scalar.size()) {
        (true, 8) => ValueType::F64,
        (true, _) => ValueType::F32,
        (false, 8) => ValueType::I64,
        (false, _) => ValueType::I32,
    }
}

/// Bytes in WebAssembly's encoding, where numbers are LEB128.
#[derive(Default)]
struct Bytes(Vec<u8>);

impl Bytes {
    fn byte(&mut self, byte: u8) -> &mut Self {
        self.0.push(byte);
        self
    }

    fn number(&mut self, mut number: u64) -> &mut Self {
        while number >= 0x80 {
            self.byte(number as u8 | 0x80);
            number >>= 7;
        }
        self.byte(number as u8)
    }

    fn signed(&mut self, mut number: i64) -> &mut Self {
        while !(-0x40..0x40).contains(&number) {
            self.byte(number as u8 | 0x80);
            number >>= 7;
        }
        self.byte(number as u8 & 0x7f)
    }

    fn sized(&mut self, bytes: &[u8]) -> &mut Self {
        self.number(bytes.len() as u64).0.extend_from_slice(bytes);
        self
    }

    fn name(&mut self, name: &str) -> &mut Self {
        self.sized(name.as_bytes())
    }

    fn section(&mut self, id: Section, contents: &Self) -> &mut Self {
        self.byte(id as u8).sized(&contents.0)
    }
}
