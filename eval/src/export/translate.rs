//! The exported form of each type: itself, but with every collection made a slice.

use crate::Problem;
use crate::value::{element_type, record_type};
use levare_ir::{Collection, Field, Signature, StructDef, Type, TypeKind, Types};
use rustc_hash::{FxHashMap, FxHashSet};

pub(super) struct Translation<'a> {
    source: &'a Types,
    pub(super) types: Types,
    known: FxHashMap<Type, Type>,
    /// The struct that stands for a map's entries, by the types of its key and value.
    entries: FxHashMap<[Type; 2], Type>,
    /// Exported types that are declared but not yet defined, each with its definition in the
    /// module.
    undefined: Vec<(Type, TypeKind)>,
    containment: FxHashMap<Type, Containment>,
}

/// What a type contains by value.
#[derive(Clone, Copy, Default)]
pub(super) struct Containment {
    pub(super) has_pointer: bool,
    /// If false, the exported layout is the same as the guest's.
    pub(super) has_collection: bool,
}

impl<'a> Translation<'a> {
    pub(super) fn new(source: &'a Types) -> Self {
        let (known, entries, undefined, containment) = Default::default();
        Self {
            source,
            types: Types::new(source.target().clone()),
            known,
            entries,
            undefined,
            containment,
        }
    }

    /// The exported form of `ty`, with all that it mentions defined.
    pub(super) fn of(&mut self, ty: Type) -> Result<Type, Problem> {
        let exported = self.declare(ty)?;
        while let Some((declared, definition)) = self.undefined.pop() {
            self.define(declared, definition)?;
        }
        Ok(exported)
    }

    /// The exported form of a sized type. Fails if that form is too large to have a layout.
    pub(super) fn sized(&mut self, ty: Type) -> Result<Type, Problem> {
        let exported = self.of(ty)?;
        self.types.layout(exported).map(|_| exported).map_err(|_| Problem::TooLarge)
    }

    /// The struct of a key and a value.
    pub(super) fn entry(&mut self, [key, value]: [Type; 2]) -> Type {
        *self.entries.entry([key, value]).or_insert_with(|| {
            let name =
                format!("Entry<{}, {}>", self.source.display(key), self.source.display(value));
            let declared = self.types.declare(&name);
            let fields = vec![Field::named("key", key), Field::named("value", value)];
            self.undefined.push((declared, TypeKind::Struct(StructDef::new(fields))));
            declared
        })
    }

    /// Pointer types can nest without limit, so this uses a work list instead of recursion.
    fn declare(&mut self, root: Type) -> Result<Type, Problem> {
        if let Some(&known) = self.known.get(&root) {
            return Ok(known);
        }
        let (mut stack, mut open) = (vec![root], FxHashSet::default());
        while let Some(ty) = stack.pop() {
            if self.known.contains_key(&ty) {
                continue;
            }
            let mut missing = self.mentioned(ty)?;
            missing.retain(|part| !self.known.contains_key(part));
            if missing.is_empty() {
                let exported = self.make(ty)?;
                self.known.insert(ty, exported);
            } else if open.insert(ty) {
                stack.push(ty);
                stack.extend(missing.iter().rev());
            } else {
                // A list of itself would become an infinite slice type.
                return Err(Problem::Collection);
            }
        }
        Ok(self.known[&root])
    }

    /// The types whose exported form is needed to name that of `ty`.
    fn mentioned(&self, ty: Type) -> Result<Vec<Type>, Problem> {
        use TypeKind::{Array, Function, Optional, Pointer, Slice, Struct, Tuple};
        Ok(match self.source.kind(ty) {
            &Pointer(part) | &Slice(part) | &Optional(part) | &Array(part, _) => vec![part],
            Tuple(fields) => fields.to_vec(),
            Function(signature) => [&signature.params[..], &[signature.result]].concat(),
            Struct(def) => match def.collection {
                Some(Collection::List | Collection::Queue) => vec![element_type(self.source, ty)?],
                Some(Collection::Set) => vec![self.key_and_value(ty)?[0]],
                _ => Vec::new(),
            },
            _ => Vec::new(),
        })
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn make(&mut self, ty: Type) -> Result<Type, Problem> {
        let parts: Vec<_> = self.mentioned(ty)?.iter().map(|part| self.known[part]).collect();
        let kind = self.source.kind(ty);
        Ok(match kind {
            TypeKind::Struct(def) if let Some(role) = slice_role(def) => match role {
                Collection::List | Collection::Queue | Collection::Set => {
                    self.types.slice(parts[0])
                }
                Collection::Text => Type::STR,
                Collection::Map => {
                    let entry = self.entry(self.key_and_value(ty)?);
                    self.types.slice(entry)
                }
                Collection::CText | Collection::Erased => unreachable!("these stay structs"),
                _ => unreachable!("the lint above sees that each has its arm"),
            },
            TypeKind::Slice(_) => self.types.slice(parts[0]),
            TypeKind::Pointer(_) => self.types.pointer(parts[0]),
            TypeKind::Optional(_) => self.types.optional(parts[0]),
            TypeKind::Array(_, len) => self.types.array(parts[0], *len),
            TypeKind::Tuple(_) => self.types.tuple(&parts),
            TypeKind::Function(_) => {
                let (&result, params) = parts.split_last().expect("a function has a result");
                self.types.function(Signature::new(params, result))
            }
            TypeKind::Struct(_) | TypeKind::Union(_) | TypeKind::Enum(_) | TypeKind::Declared => {
                let declared = self.types.declare(self.source.name(ty).unwrap_or_default());
                self.undefined
                    .extend(self.source.layout(ty).is_ok().then(|| (declared, kind.clone())));
                declared
            }
            TypeKind::Bool
            | TypeKind::Char
            | TypeKind::Int(_)
            | TypeKind::Float(_)
            | TypeKind::Str => ty,
            _ => unreachable!("the lint above sees that each has its arm"),
        })
    }

    fn define(&mut self, declared: Type, definition: TypeKind) -> Result<(), Problem> {
        let mut translate = |field: &mut Field| self.declare(field.ty).map(|ty| field.ty = ty);
        let defined = match definition {
            TypeKind::Struct(mut def) => {
                def.fields.iter_mut().try_for_each(translate)?;
                self.types.define_struct(declared, def)
            }
            TypeKind::Union(mut def) => {
                def.fields.iter_mut().try_for_each(translate)?;
                self.types.define_union(declared, def)
            }
            TypeKind::Enum(mut def) => {
                def.variants
                    .iter_mut()
                    .flat_map(|it| &mut it.fields)
                    .try_for_each(&mut translate)?;
                self.types.define_enum(declared, def)
            }
            _ => unreachable!("only structs, unions and enums have definitions"),
        };
        defined.map_err(|_| Problem::TooLarge)
    }

    fn key_and_value(&self, map: Type) -> Result<[Type; 2], Problem> {
        let record = record_type(self.source, element_type(self.source, map)?)?;
        let field = |index| self.source.member(record, index).ok_or(Problem::Collection);
        Ok([field(0)?.ty, field(1)?.ty])
    }

    pub(super) fn containment(&mut self, ty: Type) -> Containment {
        if let Some(&known) = self.containment.get(&ty) {
            return known;
        }
        let Ok(layout) = self.source.layout(ty) else { return Containment::default() };
        let containment = match *self.source.kind(ty) {
            TypeKind::Pointer(_) | TypeKind::Function(_) => {
                Containment { has_pointer: true, has_collection: false }
            }
            TypeKind::Struct(ref def) if slice_role(def).is_some() => {
                Containment { has_pointer: true, has_collection: true }
            }
            TypeKind::Array(element, _) => self.containment(element),
            _ => {
                let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
                layout.fields.iter().chain(payloads).fold(Containment::default(), |all, member| {
                    let Containment { has_pointer, has_collection } = self.containment(member.ty);
                    Containment {
                        has_pointer: all.has_pointer || has_pointer,
                        has_collection: all.has_collection || has_collection,
                    }
                })
            }
        };
        self.containment.insert(ty, containment);
        containment
    }
}

/// The role of a struct that is exported as a slice or a string.
pub(super) fn slice_role(def: &StructDef) -> Option<Collection> {
    def.collection.filter(|role| !matches!(role, Collection::CText | Collection::Erased))
}
