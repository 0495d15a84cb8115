//! Verifies an untrusted bytecode file, and declares its contents in a module.
//!
//! Afterwards every id is in range, every type in use has a layout, and every chunk has passed the
//! verifier and matches its function. Loading allocates in proportion to the file's length. Memory
//! for the sizes that the file declares is taken only later, from the guest's budget.

use super::format::{
    Code, Extension, File, Id, Linkage, Object, Referent, Start, StoredFunction, StoredGlobal,
};
use super::{Bytecode, Checked, LoadError, NamedItem, types};
use crate::Sources;
use crate::stack::with_room;
use crate::value::{PointerTypes, size_of};
use levare_bytecode::{Chunk, Compiler, FormatError, Number, Opcode, Site};
use levare_ir::sanitizer::ActiveMember;
use levare_ir::{Func, Global, GlobalDef, Init, Item, Module, Signature, Span, Type, Types};
use rustc_hash::FxHashMap;

/// What is wrong with a file.
pub(crate) type Flaw = String;

pub(crate) fn require(holds: bool, flaw: &str) -> Result<(), Flaw> {
    if holds { Ok(()) } else { Err(flaw.to_owned()) }
}

pub(crate) fn explain(error: FormatError) -> LoadError {
    match error {
        FormatError::Magic => LoadError::NotBytecode,
        FormatError::Version { found, known } => LoadError::Version { found, known },
        FormatError::InstructionSet => LoadError::InstructionSet,
        FormatError::Checksum => LoadError::Damaged("its checksum does not match".into()),
        _ => LoadError::Damaged(error.to_string()),
    }
}

pub(crate) fn check(file: File) -> Result<Bytecode, Flaw> {
    let limit = Bytecode::MAX_ITEMS;
    if file.types.len().max(file.functions.len()).max(file.globals.len()) > limit {
        return Err(format!("the program has more than {limit} types, functions or globals"));
    }
    with_room(|| declare_and_check(file)).map(|checked| Bytecode(checked.into()))
}

fn declare_and_check(mut file: File) -> Result<Checked, Flaw> {
    let mut module = Module::new(file.target.clone());
    types::restore(module.types_mut(), &file.types, &file.extensions)?;
    for function in &mut file.functions {
        declare_function(&mut module, function.as_deref())?;
        function.iter_mut().flat_map(|function| &mut function.code).try_for_each(complete_map)?;
    }
    let mut pointer_types = PointerTypes::default();
    let globals =
        file.globals.iter().map(|it| global_def(&module, it.as_deref(), &mut pointer_types));
    let mut globals = globals.collect::<Result<Vec<_>, _>>()?;
    let mut active_members = FxHashMap::default();
    for extension in &file.extensions {
        let (id, linkage) = match extension {
            Extension::Linkage(id, linkage) => (id, linkage),
            Extension::Notation(..) => continue,
            &Extension::Used(id) => {
                require(file.has(Id::Global(id)), "it marks a global that does not exist")?;
                globals[id as usize].is_used = true;
                continue;
            }
            Extension::ActiveMembers(global, members) => {
                let member =
                    |&(offset, ty, index)| ActiveMember { offset, ty: Type::from_u32(ty), index };
                active_members
                    .insert(Global::from_bits(*global), members.iter().map(member).collect());
                continue;
            }
        };
        require(file.has(*id), "it has attributes for an item that does not exist")?;
        let Linkage { symbol, section, align } = linkage.clone();
        match *id {
            Id::Func(id) => symbol.iter().for_each(|it| module.set_symbol(Func::from_bits(id), it)),
            Id::Global(id) => {
                let def = &mut globals[id as usize];
                (def.symbol, def.section, def.align) = (symbol, section, align);
            }
        }
    }
    globals.into_iter().for_each(|def| _ = module.add_global(def));
    let (checker, mut compiler) = (Checker { file: &file, module: &module }, Compiler::default());
    for item in
        module.functions().keys().map(Item::Func).chain(module.globals().keys().map(Item::Global))
    {
        let checked = match item {
            Item::Func(func) => checker.function(func, &mut compiler),
            Item::Global(global) => checker.global(global),
        };
        checked.map_err(|flaw| format!("in `{}`, {flaw}", module.name_of(item)))?;
    }
    file.objects.iter().try_for_each(|object| checker.object(object))?;
    let exports = checker.exports()?;
    let mut sources = Sources::new();
    file.sources.iter().for_each(|(name, text)| _ = sources.add(name, text));
    Ok(Checked { file, module, exports, sources, active_members })
}

fn declare_function(module: &mut Module, stored: Option<&StoredFunction>) -> Result<(), Flaw> {
    let Some(StoredFunction { name, span, params, result, is_host, .. }) = stored else {
        module.declare_function("", Signature::new(&[], Type::UNIT));
        return Ok(());
    };
    let params = params.iter().map(|&id| sized(module.types(), id));
    let params = params.collect::<Result<Vec<_>, _>>()?;
    let signature = Signature::new(&params, sized(module.types(), *result)?);
    if *is_host {
        module.declare_host_function(name, signature, *span).map_err(|error| error.to_string())?;
    } else {
        module.declare_function(name, signature);
    }
    Ok(())
}

fn global_def(
    module: &Module,
    stored: Option<&StoredGlobal>,
    pointer_types: &mut PointerTypes,
) -> Result<GlobalDef, Flaw> {
    let mut def = GlobalDef::constant("", Type::UNIT, Init::Zero, Span::default());
    if let Some(StoredGlobal { name, span, ty, mutable, start, .. }) = stored {
        let (types, ty) = (module.types(), sized(module.types(), *ty)?);
        let init = match start {
            Start::Zero | Start::Object | Start::TrackedObject => Init::Zero,
            Start::Extern => Init::Extern,
            // These may hold the addresses of functions, which in `Init::Bytes` would be plain ones.
            Start::Bytes(bytes)
                if bytes.len() as u64 == size_of(types, ty)
                    && pointer_types.includes(types, ty) =>
            {
                Init::Zero
            }
            Start::Bytes(bytes) => Init::Bytes(bytes[..].into()),
            Start::Computed(func) => Init::Computed(Func::from_bits(*func)),
        };
        def = GlobalDef::constant(name, ty, init, *span);
        def.mutable = *mutable;
    }
    Ok(def)
}

fn sized(types: &Types, id: u32) -> Result<Type, Flaw> {
    let ty = types::find(types, id)?;
    let flaw = |error| format!("it uses the type `{}`, but {error}", types.display(ty));
    types.layout(ty).map(|_| ty).map_err(flaw)
}

fn complete_map(Code { chunk, unmapped }: &mut Code) -> Result<(), Flaw> {
    let unmapped = std::mem::take(unmapped) as usize;
    require(unmapped <= chunk.code.len(), "a source map is longer than its code")?;
    chunk.source_map.extend(std::iter::repeat_n(Site::default(), unmapped));
    Ok(())
}

struct Checker<'a> {
    file: &'a File,
    module: &'a Module,
}

impl Checker<'_> {
    fn function(&self, func: Func, compiler: &mut Compiler) -> Result<(), Flaw> {
        let Some(stored) = self.file.function(func) else { return Ok(()) };
        stored.references.iter().try_for_each(|&id| self.reference(id))?;
        let Some(Code { chunk, .. }) = &stored.code else { return Ok(()) };
        let function = &self.module.functions()[func];
        let returns = compiler.passing(self.module.types(), function.signature.result);
        let suits = chunk.func == func && chunk.signature == function.ty.into();
        require(suits && chunk.returns == returns && !stored.is_host, "the code is another's")?;
        self.chunk(chunk)
    }

    fn chunk(&self, chunk: &Chunk) -> Result<(), Flaw> {
        for instruction in chunk.verify().map_err(|invalid| invalid.to_string())? {
            let id = instruction.x.cast_unsigned();
            match instruction.opcode.operands().x {
                Some(Number::Function) if instruction.opcode == Opcode::CallHost => {
                    let callee = self.file.function(Func::from_bits(id));
                    require(callee.is_some_and(|it| it.is_host), "a host call is of guest code")?;
                }
                Some(Number::Function) => self.callable(id)?,
                Some(Number::Hook) => return Err("the code has memory checks in it".into()),
                Some(Number::Global) => self.reference(Id::Global(id))?,
                Some(Number::Type) => _ = types::find(self.module.types(), id)?,
                _ => {}
            }
        }
        let is_known = |func| self.module.functions().is_valid(func);
        require(
            chunk.sites.values().all(|site| is_known(site.frame.func)),
            "a site is in no function",
        )
    }

    fn global(&self, global: Global) -> Result<(), Flaw> {
        let Some(stored) = self.file.global(global) else { return Ok(()) };
        stored.references.iter().try_for_each(|&id| self.reference(id))?;
        if let Start::Computed(func) = stored.start {
            self.callable(func)?;
            require(stored.references == [Id::Func(func)], "it does not wait for its initialiser")?;
        }
        self.module.verify_global(global).map_err(|errors| errors[0].message.clone())
    }

    fn object(&self, object: &Object) -> Result<(), Flaw> {
        let types = self.module.types();
        let element = size_of(types, sized(types, object.element)?);
        let size = element.checked_mul(object.count).ok_or("an object is too large")?;
        require(object.bytes.len() as u64 <= size, "an object has too many bytes")?;
        if let Some(global) = object.global {
            let suits = self.file.global(Global::from_bits(global)).is_some_and(|stored| {
                stored.start.is_object() && (stored.ty, 1) == (object.element, object.count)
            });
            require(suits, "an object does not suit its global")?;
        }
        let last_offset = size.checked_sub(types.target().address().size());
        object.relocations.iter().try_for_each(|relocation| {
            require(Some(relocation.offset) <= last_offset, "a pointer is outside its object")?;
            match relocation.referent {
                Referent::Global(id) => self.reference(Id::Global(id)),
                Referent::Function(id) => self.reference(Id::Func(id)),
                Referent::Absolute => Ok(()),
                Referent::Object(index) => {
                    require((index as usize) < self.file.objects.len(), "a pointer is to no object")
                }
            }
        })
    }

    fn exports(&self) -> Result<Vec<NamedItem>, Flaw> {
        let exports = self.file.exports.iter().map(|export| {
            match export.id {
                Id::Func(id) => self.callable(id)?,
                id => self.reference(id)?,
            }
            Ok(NamedItem {
                is_public: export.is_public,
                ..NamedItem::new(&export.name, export.id.item())
            })
        });
        exports.collect()
    }

    fn reference(&self, id: Id) -> Result<(), Flaw> {
        require(self.file.has(id), "it names a function or a global that does not exist")
    }

    fn callable(&self, id: u32) -> Result<(), Flaw> {
        let function = self.file.function(Func::from_bits(id));
        let has_code = function.is_some_and(|function| function.is_host || function.code.is_some());
        require(has_code, "it needs a function that has no code")
    }
}
