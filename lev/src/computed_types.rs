//! Computed types: converts the `Type` values that guest code builds into compiler types, and
//! assigns type ids.
//!
//! `declare` and `define` only write records in guest memory. The compiler reads a type from those
//! records when a successful evaluation's result is used as a type. If reading fails, no part of
//! the type is registered.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use typed_arena::Arena;

use super::Reported;
use super::check::POINTER_STYLES;
use super::compiler::Compiler;
use super::defs::{Adt, Definitions, Home};
use super::hir::InstanceId;
use super::instance::Item;
use super::limits::{MAX_COMPUTED_DEPTH, Work, ensure_stack};
use super::prelude::KnownType;
use super::syntax::Origin;
use super::syntax::ast::{self, Ident, Shape};
use super::ty::{Head, Interner, Ty};
use levare_eval::{Value, View};

/// The guest's `declare` assigns the type ids from here on. The compiler assigns the lower ones.
const FIRST_DECLARED: u32 = 1 << 31;

pub(super) struct ComputedTypes<'a> {
    syntax: &'a Arena<ast::Adt<'a>>,
    /// The types that have a compiler-assigned id, which is their index.
    numbered: IndexSet<Ty<'a>, FxBuildHasher>,
    declared: FxHashMap<u32, Adt<'a>>,
    computed: FxHashMap<Adt<'a>, ComputedAdt<'a>>,
}

/// The id, field types and discriminants of a computed struct or enum. Its generated syntax has
/// only the names.
struct ComputedAdt<'a> {
    id: u32,
    variants: Vec<Variant<'a>>,
}

pub(super) struct Variant<'a> {
    pub discriminant: i128,
    pub fields: Vec<Ty<'a>>,
}

impl<'a> ComputedTypes<'a> {
    pub fn new(syntax: &'a Arena<ast::Adt<'a>>) -> Self {
        let (numbered, declared, computed) = Default::default();
        Self { syntax, numbered, declared, computed }
    }

    /// The unique id of `ty`.
    pub fn id_of(&mut self, ty: Ty<'a>) -> u32 {
        match ty.as_adt().and_then(|adt| self.computed.get(&adt)) {
            Some(computed) => computed.id,
            None => self.numbered.insert_full(ty).0 as u32,
        }
    }

    /// The variants of `adt`, if guest code has made it.
    pub fn variants(&self, adt: Adt<'a>) -> Option<&[Variant<'a>]> {
        self.computed.get(&adt).map(|computed| &computed.variants[..])
    }
}

impl<'a> Compiler<'a> {
    /// Runs the initialiser `instance` and converts its result to a type. `origin` is the
    /// `const { .. }` in `home` that it comes from.
    pub fn computed_type(
        &mut self,
        instance: InstanceId,
        home: Home<'a>,
        origin: ast::TypeId<'a>,
    ) -> Result<Ty<'a>, Reported> {
        self.build(instance)?;
        let global = self.instances[instance].global.expect("an initialiser has a global");
        let value = self.evaluator.global(global).map_err(|_| Reported)?;
        let (declared, pending) = Default::default();
        let mut reader = Reader {
            computed_types: &self.computed_types,
            defs: &mut self.defs,
            types: self.types,
            home,
            origin,
            declared,
            pending,
            depth: 0,
        };
        let read = reader.read_all(value);
        self.proceed(Some(instance), home.tree[origin].span)?;
        match read {
            Ok((ty, computed)) => {
                self.computed_types
                    .declared
                    .extend(computed.iter().map(|(adt, computed)| (computed.id, *adt)));
                self.computed_types.computed.extend(computed);
                Ok(ty)
            }
            Err(Unusable(message)) => {
                Err(self.error(Some(instance), home.tree[origin].span, message))
            }
        }
    }

    /// The build options, with whatever changes the program has made so far.
    pub fn final_options(&mut self) -> BTreeMap<String, String> {
        let is_options = |item| matches!(item, Item::Constant(it) if it.home.origin == Origin::Prelude && it.name.text == "BUILD_OPTIONS");
        let global = self
            .instances
            .values()
            .find(|instance| is_options(instance.item))
            .and_then(|instance| instance.global);
        let read = |entries| -> Read<_> {
            let mut options = BTreeMap::new();
            for entry in elements(entries)? {
                options
                    .insert(text(field(entry, 0)?)?.to_owned(), text(field(entry, 1)?)?.to_owned());
            }
            Ok(options)
        };
        let changed = global.and_then(|global| read(self.evaluator.global(global).ok()?).ok());
        changed.unwrap_or_else(|| self.options.build_options.clone())
    }
}

/// Why a value cannot be made a type.
struct Unusable(String);

type Read<T> = Result<T, Unusable>;

/// Reads the prelude's `Type`, `TypeInfo` and their parts, by the positions of their fields.
struct Reader<'r, 'a> {
    computed_types: &'r ComputedTypes<'a>,
    defs: &'r mut Definitions<'a>,
    types: &'a Interner<'a>,
    home: Home<'a>,
    origin: ast::TypeId<'a>,
    declared: FxHashMap<u32, Adt<'a>>,
    /// The new structs and enums whose field types have not been read yet.
    pending: Vec<(u32, Vec<Written<'r>>)>,
    /// The current recursion depth.
    depth: usize,
}

/// A variant in guest memory.
struct Written<'r> {
    name: &'r str,
    discriminant: i128,
    fields: Vec<Value<'r>>,
}

impl<'r, 'a> Reader<'r, 'a> {
    fn read_all(&mut self, value: Value<'r>) -> Read<(Ty<'a>, Vec<(Adt<'a>, ComputedAdt<'a>)>)> {
        let (ty, mut computed) = (self.ty(value)?, Vec::new());
        while let Some((id, written)) = self.pending.pop() {
            let variants = written.into_iter().map(|Written { discriminant, fields, .. }| {
                let fields =
                    fields.into_iter().map(|it| self.ty(field(it, 1)?)).collect::<Read<_>>()?;
                Ok(Variant { discriminant, fields })
            });
            let variants = variants.collect::<Read<_>>()?;
            computed.push((self.declared[&id], ComputedAdt { id, variants }));
        }
        Ok((ty, computed))
    }

    fn ty(&mut self, value: Value<'r>) -> Read<Ty<'a>> {
        self.types.budget.spend(Work::Node, 1);
        if self.depth == MAX_COMPUTED_DEPTH || self.types.budget.is_spent() {
            return Err(Unusable(format!(
                "this type is nested too deeply: the limit is {MAX_COMPUTED_DEPTH} levels"
            )));
        }
        self.depth += 1;
        let ty = ensure_stack(|| self.read_type(value));
        self.depth -= 1;
        ty
    }

    fn read_type(&mut self, value: Value<'r>) -> Read<Ty<'a>> {
        let id = int(field(value, 0)?)? as u32;
        if let Some(&adt) = self.computed_types.declared.get(&id).or(self.declared.get(&id)) {
            return Ok(self.types.atom(Head::Adt(adt)));
        }
        let View::Optional(Some(made)) = view(field(value, 2)?)? else {
            return self
                .computed_types
                .numbered
                .get_index(id as usize)
                .copied()
                .ok_or_else(damaged);
        };
        let View::Pointer(Some(info)) = view(made)? else { return Err(damaged()) };
        let View::Variant { name: kind, fields, .. } = view(field(info, 3)?)? else {
            return Err(damaged());
        };
        let details: Vec<_> = fields.map(|(_, detail)| detail).collect();
        match id {
            FIRST_DECLARED.. => self.nominal(id, text(field(info, 0)?)?, kind, &details),
            _ => self.structural(kind, &details),
        }
    }

    fn structural(&mut self, kind: &str, details: &[Value<'r>]) -> Read<Ty<'a>> {
        let known = |known: KnownType| Head::Adt(known.adt(self.defs));
        let (head, parts) = match (kind, details) {
            ("Tuple", &[fields]) => (
                Head::Tuple,
                elements(fields)?.into_iter().map(|it| field(it, 1)).collect::<Read<_>>()?,
            ),
            ("Array", &[element, len]) => {
                return Ok(self.types.apply(
                    Head::Array,
                    &[self.ty(element)?, self.types.atom(Head::Value(int(len)?))],
                ));
            }
            ("Slice", &[element]) => (Head::Slice, vec![element]),
            ("Optional", &[value]) => (known(KnownType::Option), vec![value]),
            ("Vec", &[element]) => (known(KnownType::Vec), vec![element]),
            ("Pointer", &[pointee, style]) if let View::Variant { index, .. } = view(style)? => {
                (Head::Pointer(POINTER_STYLES[index as usize]), vec![pointee])
            }
            _ => return Err(damaged()),
        };
        let parts = parts.into_iter().map(|part| self.ty(part)).collect::<Read<Vec<_>>>()?;
        Ok(self.types.apply(head, &parts))
    }

    fn nominal(
        &mut self,
        id: u32,
        name: &'r str,
        kind: &str,
        details: &[Value<'r>],
    ) -> Read<Ty<'a>> {
        let variant = |it| {
            Ok(Written {
                name: text(field(it, 0)?)?,
                discriminant: int(field(it, 1)?)?,
                fields: elements(field(it, 2)?)?,
            })
        };
        let (tag, written) = match (kind, details) {
            ("Struct", &[fields]) => {
                (None, vec![Written { name, discriminant: 0, fields: elements(fields)? }])
            }
            ("Enum", &[tag, variants]) if let Head::Int(tag) = self.ty(tag)?.head => {
                (Some(tag), elements(variants)?.into_iter().map(variant).collect::<Read<_>>()?)
            }
            _ => return Err(Unusable(format!("the type `{name}` is declared, but never defined"))),
        };
        let variants = written
            .iter()
            .map(|variant| self.variant_syntax(variant, tag.is_none()))
            .collect::<Read<_>>()?;
        let repr = ast::Repr { tag, ..ast::Repr::default() };
        let syntax = ast::Adt { is_enum: tag.is_some(), repr, variants, ..ast::Adt::default() };
        let adt = self.defs.add_computed(
            self.ident(name),
            self.home,
            self.computed_types.syntax.alloc(syntax),
        );
        self.declared.insert(id, adt);
        self.pending.push((id, written));
        Ok(self.types.atom(Head::Adt(adt)))
    }

    fn variant_syntax(&self, variant: &Written<'r>, is_struct: bool) -> Read<ast::Variant<'a>> {
        let fields = variant.fields.iter().map(|&it| {
            let name = Some(text(field(it, 0)?)?).filter(|name| !name.is_empty());
            Ok(ast::Field {
                name: name.map(|name| self.ident(name)),
                ty: self.origin,
                is_public: true,
            })
        });
        let fields = fields.collect::<Read<Vec<_>>>()?;
        let shape = fields
            .first()
            .map_or(Shape::Unit, |first| first.name.map_or(Shape::Tuple, |_| Shape::Record));
        Ok(ast::Variant {
            name: self.ident(variant.name),
            shape,
            fields,
            discriminant: None,
            is_default: is_struct,
        })
    }

    fn ident(&self, name: &str) -> Ident<'a> {
        Ident { text: self.types.arena.alloc_str(name), span: self.home.tree[self.origin].span }
    }
}

fn damaged() -> Unusable {
    Unusable("this is not a valid `Type`".to_owned())
}

fn view(value: Value<'_>) -> Read<View<'_>> {
    value.read().map_err(|_| damaged())
}

fn field(record: Value<'_>, index: usize) -> Read<Value<'_>> {
    let View::Fields(mut fields) = view(record)? else { return Err(damaged()) };
    fields.nth(index).map(|(_, field)| field).ok_or_else(damaged)
}

fn elements(list: Value<'_>) -> Read<Vec<Value<'_>>> {
    if let View::Elements(elements) = view(list)? { Ok(elements.collect()) } else { Err(damaged()) }
}

fn int(value: Value<'_>) -> Read<i128> {
    if let View::Int(value) = view(value)? { Ok(value) } else { Err(damaged()) }
}

fn text(value: Value<'_>) -> Read<&str> {
    if let View::Str(text) = view(value)? { Ok(text) } else { Err(damaged()) }
}
