//! What Lev's types are made of, and the IR types that represent them.
//!
//! An unsized type maps to the IR type of a pointer to it, since that is how it is always handled.

use levare_ir::{
    Collection, EnumDef, Field, FloatType, IntType, Layout, Notation, Signature, Span, StructDef,
    Type, TypeError, Types, UnionDef, Variant,
};
use rustc_hash::FxHashMap;

use super::Reported;
use super::check::{self, Env};
use super::compiler::Compiler;
use super::defs::{Adt, Function};
use super::hir::InstanceId;
use super::instance::{Anonymous, Item, Request};
use super::limits::{MAX_TYPE_WEIGHT, Work, ensure_stack};
use super::prelude::{KnownTrait, KnownType};
use super::syntax::Origin;
use super::syntax::ast::{self, FloatTy, IntTy, Spelled};
use super::ty::{Head, PointerKind, Ty, TyList};
use levare_eval::Diagnostic;
use levare_eval::export::enum_size_warning;

#[derive(Default)]
pub(super) struct Layouts<'a> {
    /// The IR type of every type met so far.
    types: FxHashMap<Ty<'a>, Result<Type, Reported>>,
    fields: FxHashMap<(Ty<'a>, u32), &'a [Ty<'a>]>,
    contents: FxHashMap<Ty<'a>, Contents>,
    revealed: FxHashMap<Ty<'a>, Option<Ty<'a>>>,
    /// The structs and enums whose fields are being lowered, each with the number of its instances
    /// in progress.
    open: FxHashMap<Adt<'a>, usize>,
    /// The IR type of each pointer to a `dyn Fn`, keyed by its function type.
    erased_closures: FxHashMap<Type, Type>,
    /// The program's own structs and enums.
    pub own: Vec<Type>,
}

/// Which kinds of pointer a value contains directly.
#[derive(Clone, Copy, Default)]
pub(super) struct Contents {
    /// A reference, which may point into a frame.
    pub borrows: bool,
    /// A `Box`, and so any collection, which `clone` must copy.
    pub owns_heap: bool,
    /// A `Cell` or a `RefCell`, which can be changed through a shared reference.
    pub has_cell: bool,
    /// A type for which the program implements `Clone`.
    pub has_own_clone: bool,
}

/// The place where a type is used. An error in its layout is reported there.
#[derive(Clone, Copy)]
pub(super) struct Use {
    pub by: Option<InstanceId>,
    pub span: Span,
}

/// The IR type of a type that instance resolution has laid out.
pub(super) fn ir_type_of(ty: Ty<'_>) -> Type {
    ty.laid_out.get().expect("an instance with a type that has no layout is not lowered")
}

pub(super) fn int_type(int: IntTy) -> IntType {
    match int {
        IntTy::I8 => IntType::I8,
        IntTy::I16 => IntType::I16,
        IntTy::I32 => IntType::I32,
        IntTy::I64 => IntType::I64,
        IntTy::Isize => IntType::Isize,
        IntTy::U8 => IntType::U8,
        IntTy::U16 => IntType::U16,
        IntTy::U32 => IntType::U32,
        IntTy::U64 => IntType::U64,
        IntTy::Usize => IntType::Usize,
        IntTy::I128 => IntType::I128,
        IntTy::U128 => IntType::U128,
    }
}

impl<'a> Layouts<'a> {
    /// As [`Compiler::fields`], for a type that has been laid out.
    pub fn known_fields(&self, ty: Ty<'a>, variant: u32) -> &'a [Ty<'a>] {
        match ty.head {
            Head::Tuple => ty.args,
            _ => self.fields.get(&(ty, variant)).copied().unwrap_or_default(),
        }
    }
}

impl<'a> Compiler<'a> {
    /// `ty` with each `impl Trait` replaced by the type that its function really returns.
    pub fn reveal(&mut self, ty: Ty<'a>, at: Use) -> Ty<'a> {
        let types = self.types;
        if !ty.has_opaque {
            return ty;
        } else if let Some(&known) = self.layouts.revealed.get(&ty) {
            return known.unwrap_or_else(|| {
                self.error(at.by, at.span, format!("`{ty}` contains itself; put the recursive part in a `Box<dyn Fn>` or a `Vec`"));
                types.error()
            });
        }
        self.layouts.revealed.insert(ty, None);
        let mut revealed = types.map_args(ty, |arg| self.reveal(arg, at));
        let hidden = match ty.head {
            Head::Opaque(function, id) => {
                Some(self.hidden_by(function, id, &revealed.args[1..], at))
            }
            Head::Projection(alias) => Some(Ok(check::normalize(self, alias, revealed.args, at))),
            _ => None,
        };
        if let Some(hidden) = hidden {
            revealed = self.reveal(hidden.unwrap_or(types.error()), at);
        }
        self.layouts.revealed.insert(ty, Some(revealed));
        revealed
    }

    /// The type behind the `impl Trait` `id` in the result of `function`.
    fn hidden_by(
        &mut self,
        function: Function<'a>,
        id: ast::TypeId<'a>,
        args: &'a [Ty<'a>],
        at: Use,
    ) -> Result<Ty<'a>, Reported> {
        if let Some(ty) = check::overriding_type(self, function, id, args, at)? {
            return Ok(ty);
        }
        let request = at.by.map(|by| Request { by, span: at.span });
        let instance = self.instance(Item::Function(function), args, request);
        self.hidden_type(instance, id)
    }

    /// The types of the fields of a tuple, a closure, a struct or a variant.
    pub fn fields(&mut self, ty: Ty<'a>, variant: u32) -> &'a [Ty<'a>] {
        if let Some(&fields) = self.layouts.fields.get(&(ty, variant)) {
            return fields;
        }
        let (fields, span) = match ty.head {
            Head::Tuple => return ty.args,
            Head::Adt(adt) => (check::field_types(self, adt, ty, variant), adt.name.span),
            Head::Closure(instance) => (
                self.instances[instance].captures.unwrap_or_default().into(),
                self.instances[instance].span,
            ),
            _ => return &[],
        };
        let fields: TyList<'a> =
            fields.into_iter().map(|field| self.reveal(field, Use { by: None, span })).collect();
        let fields = self.types.list(&fields);
        self.layouts.fields.insert((ty, variant), fields);
        fields
    }

    /// What a value of `ty` holds.
    pub fn contents(&mut self, ty: Ty<'a>) -> Contents {
        match ty.head {
            Head::Pointer(PointerKind::Reference(_) | PointerKind::Raw)
            | Head::Dyn
            | Head::Object(_) => {
                return Contents { borrows: true, ..Contents::default() };
            }
            Head::Pointer(PointerKind::Box) => {
                return Contents { owns_heap: true, ..Contents::default() };
            }
            // Which member is live is not known, so a union is copied as its bytes.
            _ if ty.is_union() => return Contents { borrows: true, ..Contents::default() },
            Head::Array | Head::Slice => return ensure_stack(|| self.contents(ty.args[0])),
            Head::Tuple | Head::Adt(_) | Head::Closure(_) => {}
            _ => return Contents::default(),
        }
        if let Some(&contents) = self.layouts.contents.get(&ty) {
            return contents;
        }
        // Insert the entry first, so that an infinitely recursive type, which is rejected later,
        // does not loop here.
        let mut all = *self.layouts.contents.entry(ty).or_default();
        all.has_cell = ty.is(KnownType::Cell) || ty.is(KnownType::RefCell);
        all.has_own_clone = check::own_impl_applies(self, KnownTrait::Clone, &[ty]);
        for variant in 0..ty.as_adt().map_or(1, |adt| adt.syntax.variants.len() as u32) {
            for &field in self.fields(ty, variant) {
                let Contents { borrows, owns_heap, has_cell, has_own_clone } =
                    ensure_stack(|| self.contents(field));
                all = Contents {
                    borrows: all.borrows | borrows,
                    owns_heap: all.owns_heap | owns_heap,
                    has_cell: all.has_cell | has_cell,
                    has_own_clone: all.has_own_clone | has_own_clone,
                };
            }
        }
        self.layouts.contents.insert(ty, all);
        all
    }

    /// The IR type of `ty`, which must be complete and fit the target.
    #[inline]
    pub fn lay_out(&mut self, ty: Ty<'a>, at: Use) -> Result<Type, Reported> {
        ty.laid_out.get().map_or_else(|| self.lay_out_anew(ty, at), Ok)
    }

    fn lay_out_anew(&mut self, ty: Ty<'a>, at: Use) -> Result<Type, Reported> {
        let lowered = self.ir_type(ty, at)?;
        let problem = match self.evaluator.module().types().layout(lowered) {
            Ok(_) => {
                ty.laid_out.set(Some(lowered));
                return Ok(lowered);
            }
            Err(TypeError::Incomplete) if !self.layouts.open.is_empty() => {
                "cycle in a type: its layout depends on itself".to_owned()
            }
            Err(TypeError::Incomplete) => {
                "it is recursive, so its size is infinite; put the recursive part in a `Box`"
                    .to_owned()
            }
            Err(error) => error.to_string(),
        };
        self.layouts.types.insert(ty, Err(Reported));
        let at = match ty.as_adt() {
            Some(adt) if ty.args.is_empty() => Use { by: None, span: adt.name.span },
            _ => at,
        };
        Err(self.error(at.by, at.span, format!("cannot lay out `{ty}`: {problem}")))
    }

    pub fn layout(&mut self, ty: Ty<'a>, at: Use) -> Result<&Layout, Reported> {
        let lowered = self.lay_out(ty, at)?;
        self.evaluator.module().types().layout(lowered).map_err(|_| Reported)
    }

    /// Warns that a size or an offset within `ty` depends on that of a C enum, if compilers disagree.
    pub fn warn_of_enum_size(&mut self, ty: Type, at: Use) {
        if let Some(warning) = enum_size_warning(self.evaluator.module().types(), [ty]) {
            self.report(at.by, warning.at(at.span));
        }
    }

    fn ir_types(&mut self) -> &mut Types {
        self.evaluator.module_mut().types_mut()
    }

    fn ir_type(&mut self, ty: Ty<'a>, at: Use) -> Result<Type, Reported> {
        if let Some(known) =
            ty.laid_out.get().map(Ok).or_else(|| self.layouts.types.get(&ty).copied())
        {
            return known;
        }
        self.types.budget.spend(Work::Node, 1);
        self.proceed(at.by, at.span)?;
        // Function items are exempt: they are zero-sized, however large their signature.
        if ty.weight > MAX_TYPE_WEIGHT
            && !matches!(ty.head, Head::Function(_) | Head::Constructor(..))
        {
            let note =
                format!("a type may have {MAX_TYPE_WEIGHT} names when it is written out in full");
            return Err(self.refuse_type(ty, at, note));
        }
        let lowered = ensure_stack(|| self.lower_type(ty, at));
        self.layouts.types.insert(ty, lowered);
        lowered
    }

    fn refuse_type(&mut self, ty: Ty<'a>, at: Use, note: String) -> Reported {
        let error =
            Diagnostic::error(format!("reached the limit while instantiating the type `{ty}`"));
        self.give_up(at.by, error.at(at.span).with_note(note))
    }

    /// The IR type of something that is held by value.
    pub fn sized(&mut self, ty: Ty<'a>, at: Use) -> Result<Type, Reported> {
        if ty.is_unsized() {
            return Err(self.error(
                at.by,
                at.span,
                format!("the size of `{ty}` is not known, so it must be behind `&` or in a `Box`"),
            ));
        }
        self.ir_type(ty, at)
    }

    fn all_sized(&mut self, types: &[Ty<'a>], at: Use) -> Result<Vec<Type>, Reported> {
        types.iter().map(|&ty| self.sized(ty, at)).collect()
    }

    fn lower_type(&mut self, ty: Ty<'a>, at: Use) -> Result<Type, Reported> {
        Ok(match ty.head {
            Head::Bool => Type::BOOL,
            Head::Char => Type::CHAR,
            Head::Int(int) => int_type(int).into(),
            Head::Float(FloatTy::F32) => FloatType::F32.into(),
            Head::Float(FloatTy::F64) => FloatType::F64.into(),
            Head::Str => Type::STR,
            Head::Never | Head::Function(_) | Head::Constructor(..) => Type::UNIT,
            Head::Pointer(_) if ty.args[0].is_unsized() => self.ir_type(ty.args[0], at)?,
            Head::Pointer(_) => {
                self.ir_type(ty.args[0], at).map(|pointee| self.ir_types().pointer(pointee))?
            }
            Head::Slice => {
                self.sized(ty.args[0], at).map(|element| self.ir_types().slice(element))?
            }
            Head::Array => {
                let (element, length) =
                    (self.sized(ty.args[0], at)?, ty.array_length().ok_or(Reported)?);
                self.ir_types().array(element, length)
            }
            Head::Tuple => {
                self.all_sized(ty.args, at).map(|fields| self.ir_types().tuple(&fields))?
            }
            Head::Signature => self.function_type(ty, &[], at)?,
            Head::Dyn => self.erased_closure(ty, at)?,
            Head::Object(_) => self.erased(ty, Type::BYTE_POINTER, at)?,
            Head::Closure(instance) if self.instances[instance].captures.is_none() => {
                return Err(self.error(
                    at.by,
                    at.span,
                    "a closure's layout is not known inside the function that makes it",
                ));
            }
            Head::Closure(_) => self.closure(ty, at)?,
            Head::Adt(_) if ty.is(KnownType::Option) => {
                self.sized(ty.args[0], at).map(|value| self.ir_types().optional(value))?
            }
            Head::Adt(_) if ty.is_unsized() => {
                let tail = *self.fields(ty, 0).last().expect("an unsized struct has a field");
                self.ir_type(tail, at)?
            }
            Head::Adt(adt) => self.nominal(adt, ty, at)?,
            Head::Opaque(..) | Head::Projection(_) => {
                let revealed = self.reveal(ty, at);
                self.ir_type(revealed, at)?
            }
            Head::Value(_) | Head::Binding(_) | Head::Var(..) | Head::Error => {
                return Err(Reported);
            }
        })
    }

    fn function_type(
        &mut self,
        signature: Ty<'a>,
        leading: &[Type],
        at: Use,
    ) -> Result<Type, Reported> {
        let (params, result) = signature.split_signature();
        let signature = Signature::new(
            &[leading, &self.all_sized(params, at)?].concat(),
            self.sized(result, at)?,
        );
        Ok(self.ir_types().function(signature))
    }

    /// A pointer to a `dyn Fn`: the address of the captures, and a function that takes that address
    /// first.
    fn erased_closure(&mut self, ty: Ty<'a>, at: Use) -> Result<Type, Reported> {
        let code = self.function_type(ty.args[0], &[Type::BYTE_POINTER], at)?;
        if let Some(&known) = self.layouts.erased_closures.get(&code) {
            return Ok(known);
        }
        let declared = self.erased(ty, code, at)?;
        self.layouts.erased_closures.insert(code, declared);
        Ok(declared)
    }

    /// A pointer to a `dyn`: the address of a value, and the `code` or the vtable that knows its type.
    fn erased(&mut self, ty: Ty<'a>, code: Type, at: Use) -> Result<Type, Reported> {
        let mut def = StructDef::new([Type::BYTE_POINTER, code].map(Field::positional).into());
        def.collection = Some(Collection::Erased);
        let declared = self.ir_types().declare(&ty.to_string());
        self.define_struct(declared, def, at)
    }

    /// A closure is a named struct rather than a tuple, because through an `impl Fn` it can capture
    /// a closure of its own type.
    fn closure(&mut self, ty: Ty<'a>, at: Use) -> Result<Type, Reported> {
        let declared = self.ir_types().declare("{closure}");
        self.layouts.types.insert(ty, Ok(declared));
        let captures = self.fields(ty, 0);
        let fields = self.all_sized(captures, at)?.into_iter().map(Field::positional).collect();
        self.define_struct(declared, StructDef::new(fields), at)
    }

    fn define_struct(&mut self, declared: Type, def: StructDef, at: Use) -> Result<Type, Reported> {
        let defined = self.ir_types().define_struct(declared, def);
        defined.map(|()| declared).map_err(|error| self.error(at.by, at.span, error.to_string()))
    }

    fn nominal(&mut self, adt: Adt<'a>, ty: Ty<'a>, at: Use) -> Result<Type, Reported> {
        let depth = self.layouts.open.get(&adt).copied().unwrap_or(0);
        let is_endless = depth > Types::MAX_DEPTH as usize
            && !ty.is(KnownType::Vec)
            && ty.weight as usize > depth / 2;
        if is_endless {
            let note =
                format!("at most {} of its instances may each hold the next", Types::MAX_DEPTH);
            return Err(self.refuse_type(ty, at, note));
        }
        let declared = self.ir_types().declare(&ty.to_string());
        self.layouts.types.insert(ty, Ok(declared));
        self.layouts.own.extend((adt.home.origin == Origin::Program).then_some(declared));
        self.layouts.open.insert(adt, depth + 1);
        let defined = self.define(adt, ty, declared, at);
        match depth {
            0 => self.layouts.open.remove(&adt),
            _ => self.layouts.open.insert(adt, depth),
        };
        defined.map(|()| declared)
    }

    fn define(
        &mut self,
        adt: Adt<'a>,
        ty: Ty<'a>,
        declared: Type,
        at: Use,
    ) -> Result<(), Reported> {
        let mut variants = Vec::new();
        for (index, variant) in (0..).zip(&adt.syntax.variants) {
            let fields =
                self.fields(ty, index).iter().zip(&variant.fields).map(|(&field, syntax)| {
                    let at = if ty.args.is_empty() {
                        Use { by: None, span: adt.home.tree[syntax.ty].span }
                    } else {
                        at
                    };
                    let field = self.sized(field, at)?;
                    Ok(syntax
                        .name
                        .map_or(Field::positional(field), |name| Field::named(name.text, field)))
                });
            variants.push(Variant::new(variant.name.text, 0, fields.collect::<Result<_, _>>()?));
        }
        let repr = adt.syntax.repr;
        let defined = if adt.syntax.is_union {
            let mut def = UnionDef::new(variants.remove(0).fields);
            (def.pack, def.align) = (repr.pack, repr.align);
            self.ir_types().define_union(declared, def)
        } else if adt.syntax.is_enum {
            let mut def = EnumDef::new(self.number_variants(adt, &mut variants)?, variants);
            (def.align, def.is_c_enum) = (repr.align, is_c_enum(adt));
            def.notation = notation(adt);
            self.ir_types().define_enum(declared, def)
        } else {
            let mut def = StructDef::new(variants.remove(0).fields);
            (def.pack, def.align, def.collection) = (repr.pack, repr.align, collection(adt));
            def.notation = notation(adt);
            self.ir_types().define_struct(declared, def)
        };
        defined.map_err(|error| {
            self.error(None, adt.name.span, format!("cannot lay out `{ty}`: {error}"))
        })
    }

    /// Gives each variant its discriminant, and chooses a tag that holds them all.
    fn number_variants(
        &mut self,
        adt: Adt<'a>,
        variants: &mut [Variant],
    ) -> Result<IntType, Reported> {
        let written = self.types.int(adt.syntax.repr.tag.unwrap_or(IntTy::Isize));
        let mut next = 0;
        for (index, (variant, syntax)) in variants.iter_mut().zip(&adt.syntax.variants).enumerate()
        {
            if let Some(computed) = self.computed_types.variants(adt) {
                next = computed[index].discriminant;
            } else if let Some(expr) = syntax.discriminant {
                let instance = self.anonymous(
                    Anonymous::Expr(expr),
                    Env::plain(adt.home),
                    Some(written),
                    None,
                );
                next = self.evaluate_integer(instance)?;
            }
            (variant.discriminant, next) = (next, next.wrapping_add(1));
        }
        let target = self.evaluator.module().target();
        let values = variants.iter().map(|variant| variant.discriminant);
        let (least, most) = (values.clone().min().unwrap_or(0), values.max().unwrap_or(0));
        if is_c_enum(adt)
            && target.short_enums() == Some(true)
            && let Some(tag) = target.c_enum_tag(least, most)
        {
            return Ok(tag);
        }
        let c_int = IntTy::from_name(target.c_int().name());
        let holds_all = |&tag: &IntTy| {
            variants.iter().all(|variant| self.int_range(tag).contains(&variant.discriminant))
        };
        let narrowest = c_int.into_iter().chain([IntTy::I32]).find(holds_all);
        Ok(int_type(adt.syntax.repr.tag.or(narrowest).unwrap_or(IntTy::I64)))
    }
}

/// Whether the target's C decides the size of the tag of `adt`.
fn is_c_enum(adt: Adt<'_>) -> bool {
    adt.home.origin == Origin::Program && adt.syntax.repr.tag.is_none()
}

fn collection(adt: Adt<'_>) -> Option<Collection> {
    match adt.known? {
        KnownType::Vec | KnownType::BinaryHeap => Some(Collection::List),
        KnownType::String => Some(Collection::Text),
        KnownType::HashMap | KnownType::BTreeMap => Some(Collection::Map),
        KnownType::Set => Some(Collection::Set),
        KnownType::VecDeque => Some(Collection::Queue),
        KnownType::CStr => Some(Collection::CText),
        KnownType::Any => Some(Collection::Erased),
        _ => None,
    }
}

/// The library's types that Rust's `{:?}` does not show by their fields.
fn notation(adt: Adt<'_>) -> Option<Notation> {
    Some(match adt.name.text {
        _ if adt.home.origin != Origin::Prelude => return None,
        "Wrapping" | "Saturating" | "NonZero" | "Cow" | "Pin" => Notation::Transparent,
        "Range" | "RangeFrom" | "RangeTo" | "RangeFull" => Notation::Range,
        "RangeInclusive" | "RangeToInclusive" => Notation::RangeInclusive,
        "Duration" => Notation::Duration,
        "CString" => Notation::CString,
        "PhantomData" => Notation::Marker,
        "Atomic" => Notation::Atomic,
        "Mutex" | "RwLock" => Notation::Lock,
        "OnceCell" | "OnceLock" => Notation::Once,
        "Weak" => Notation::Weak,
        _ => return None,
    })
}
