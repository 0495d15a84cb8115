//! Reflection: generates the code that describes a type to the guest, and resolves `const { .. }`
//! types.

use levare_ir::{Member, Span, Tag};
use rustc_hash::FxHashSet;

use super::obligation::{Blocked, ObligationKind};
use super::{Checked, Checker, Env};
use crate::compiler::Compiler;
use crate::defs::{Adt, Def};
use crate::hir::{Code, ExprId, ExprKind};
use crate::instance::Anonymous;
use crate::layout::{Use, ir_type_of};
use crate::prelude::{KnownFunction, KnownType};
use crate::syntax::ast::{self, Ident, IntTy, Mutability, Spelled, Tree, TypeKind};
use crate::ty::{Head, PointerKind, Ty};

/// Evaluates the self type of each `impl` that is for a computed type, and registers the `impl`'s
/// members.
pub(crate) fn adopt_computed_impls(compiler: &mut Compiler<'_>) {
    for owner in std::mem::take(&mut compiler.defs.computed_impls) {
        let ty =
            Checker::new(compiler, None, Env::plain(owner.home)).lower_type(owner.syntax.self_type);
        if !ty.has_error {
            compiler.defs.add_impl(owner, Some(ty.head));
        }
    }
}

impl<'a> Checker<'_, 'a> {
    /// The type that `const { .. }` stands for. It is computed once the generic arguments are known.
    pub(super) fn computed_type(&mut self, id: ast::TypeId<'a>, span: Span) -> Ty<'a> {
        let result = self.fresh();
        let obligation =
            ObligationKind::Computed { env: self.types.arena.alloc(self.env), id, result };
        if self.fulfill_computed(self.env, id, result, span).is_err() {
            self.add_obligation(obligation, span);
        }
        self.infer.shallow(result)
    }

    pub(super) fn fulfill_computed(
        &mut self,
        env: Env<'a>,
        id: ast::TypeId<'a>,
        result: Ty<'a>,
        span: Span,
    ) -> Result<(), Blocked> {
        let Some(env) = self.within(env, |this| this.settled_env()) else {
            let mut open = env.args.iter().map(|&arg| self.infer.deep(arg)).find(|arg| arg.has_var);
            while let Some(ty) = open {
                if let Head::Var(var, _) = ty.head {
                    return Err(Blocked::On(var));
                }
                open = ty.args.iter().copied().find(|arg| arg.has_var);
            }
            unreachable!("an unsettled environment holds a variable")
        };
        let TypeKind::Computed(value) = env.home.tree[id].kind else {
            unreachable!("only a `const` block is computed")
        };
        let ty = self.known_type(KnownType::Type, &[]);
        let instance =
            self.compiler.anonymous(Anonymous::Expr(value), env, Some(ty), self.instance);
        let found =
            self.compiler.computed_type(instance, env.home, id).unwrap_or(self.types.error());
        self.has_errors |= found.has_error;
        self.demand(result, found, span);
        Ok(())
    }

    /// `offset_of!(ty, path)`
    pub(super) fn offset_of(
        &mut self,
        ty: ast::TypeId<'a>,
        path: &[Ident<'a>],
        span: Span,
    ) -> Checked<ExprId> {
        let (ty, mut offset) = (self.lower_type(ty), 0);
        let mut place = self.node(ExprKind::Zeroed, ty, span);
        for &name in path {
            let (whole, part) =
                (self.show(self.body.exprs[place].ty), self.field(place, name, span)?);
            match self.body.exprs[part].kind {
                ExprKind::Field { base, index, .. } if base == place && !whole.has_var => {
                    offset += self.members(whole, 0, span)?[index as usize].offset;
                    self.compiler
                        .warn_of_enum_size(ir_type_of(whole), Use { by: self.instance, span });
                }
                _ => {
                    return Err(self.error(
                        name.span,
                        format!("`{}` does not lie in `{whole}` itself", name.text),
                    ));
                }
            }
            place = part;
        }
        Ok(self.int(offset, IntTy::Usize, span))
    }

    fn layout(&mut self, ty: Ty<'a>, span: Span) -> Checked<levare_ir::Layout> {
        let layout = self.compiler.layout(ty, Use { by: self.instance, span }).cloned();
        layout.map_err(|_| self.already_reported())
    }

    fn members(&mut self, ty: Ty<'a>, variant: u32, span: Span) -> Checked<Box<[Member]>> {
        let layout = self.layout(ty, span)?;
        Ok(layout.variants.get(variant as usize).map_or(&layout.fields, |it| &it.fields).clone())
    }

    fn type_value(&mut self, ty: Ty<'a>, span: Span) -> ExprId {
        self.call_instance(KnownFunction::TypeOf, &[ty], &[], span)
    }

    fn record(&mut self, known: KnownType, fields: &[ExprId], span: Span) -> ExprId {
        self.construct(self.known_type(known, &[]), 0, fields, span)
    }

    fn variant_named(
        &mut self,
        known: KnownType,
        name: &'a str,
        fields: &[ExprId],
        span: Span,
    ) -> ExprId {
        let index = self.compiler.defs.variant(known.adt(&self.compiler.defs), name);
        self.construct(
            self.known_type(known, &[]),
            index.expect("the prelude has it"),
            fields,
            span,
        )
    }

    /// `fn() -> TypeInfo`
    pub(super) fn describer(&mut self, ty: Ty<'a>, span: Span) -> Code<'a> {
        let value = self.description(ty, span).unwrap_or_else(|_| self.unit(span));
        Code { params: &[], value }
    }

    fn description(&mut self, ty: Ty<'a>, span: Span) -> Checked<ExprId> {
        let layout = self.layout(ty, span)?;
        let (size, align) = match ty.head {
            Head::Slice => (0, self.layout(ty.args[0], span)?.align),
            _ if ty.is_unsized() => (0, 1),
            _ => (layout.size, layout.align),
        };
        let name = self.text(self.types.arena.alloc_str(&ty.to_string()), span);
        let [size, align] = [size, align].map(|bytes| self.int(bytes, IntTy::Usize, span));
        let (kind, details) = self.kind_of(ty, span)?;
        let kind = self.variant_named(KnownType::TypeKind, kind, &details, span);
        Ok(self.record(KnownType::TypeInfo, &[name, size, align, kind], span))
    }

    /// The variant of `TypeKind` for `ty`, and its fields.
    fn kind_of(&mut self, ty: Ty<'a>, span: Span) -> Checked<(&'static str, Vec<ExprId>)> {
        Ok(match ty.head {
            Head::Bool => ("Bool", Vec::new()),
            Head::Char => ("Char", Vec::new()),
            Head::Str => ("Str", Vec::new()),
            Head::Int(int) => (
                "Int",
                vec![
                    self.int(8 * self.compiler.int_size(int), IntTy::U32, span),
                    self.truth(int.is_signed(), span),
                ],
            ),
            Head::Float(_) => {
                let bits = 8 * self.layout(ty, span)?.size;
                ("Float", vec![self.int(bits, IntTy::U32, span)])
            }
            Head::Tuple => ("Tuple", vec![self.field_list(ty, 0, span)?]),
            Head::Array => (
                "Array",
                vec![
                    self.type_value(ty.args[0], span),
                    self.int(ty.array_length().unwrap_or(0), IntTy::Usize, span),
                ],
            ),
            Head::Slice => ("Slice", vec![self.type_value(ty.args[0], span)]),
            Head::Pointer(kind) => {
                let style =
                    POINTER_STYLES.iter().position(|&style| style == kind).unwrap_or(0) as u32;
                let style =
                    self.construct(self.known_type(KnownType::PointerStyle, &[]), style, &[], span);
                ("Pointer", vec![self.type_value(ty.args[0], span), style])
            }
            Head::Signature => {
                let (params, result) = ty.split_signature();
                let params: Vec<_> =
                    params.iter().map(|&param| self.type_value(param, span)).collect();
                (
                    "Function",
                    vec![
                        self.slice_of(self.known_type(KnownType::Type, &[]), &params, span),
                        self.type_value(result, span),
                    ],
                )
            }
            _ if ty.is(KnownType::Option) => ("Optional", vec![self.type_value(ty.args[0], span)]),
            _ if ty.is(KnownType::Vec) => ("Vec", vec![self.type_value(ty.args[0], span)]),
            Head::Adt(adt) if adt.syntax.is_enum => ("Enum", self.enum_details(adt, ty, span)?),
            Head::Adt(adt) if is_open(adt) && !adt.syntax.is_union => {
                ("Struct", vec![self.field_list(ty, 0, span)?])
            }
            _ => ("Opaque", Vec::new()),
        })
    }

    fn field_list(&mut self, ty: Ty<'a>, variant: u32, span: Span) -> Checked<ExprId> {
        let (members, types) =
            (self.members(ty, variant, span)?, self.compiler.fields(ty, variant));
        let fields = types.iter().zip(members).enumerate().map(|(index, (&field, member))| {
            let name = ty.as_adt().and_then(|adt| adt.variant(variant).fields[index].name);
            let parts = [
                self.text(name.map_or("", |name| name.text), span),
                self.type_value(field, span),
                self.int(member.offset, IntTy::Usize, span),
            ];
            self.record(KnownType::FieldInfo, &parts, span)
        });
        let fields: Vec<_> = fields.collect();
        Ok(self.slice_of(self.known_type(KnownType::FieldInfo, &[]), &fields, span))
    }

    fn enum_details(&mut self, adt: Adt<'a>, ty: Ty<'a>, span: Span) -> Checked<Vec<ExprId>> {
        let (layout, mut variants) = (self.layout(ty, span)?, Vec::new());
        for ((index, syntax), variant) in (0..).zip(&adt.syntax.variants).zip(&layout.variants) {
            let parts = [
                self.text(syntax.name.text, span),
                self.int(variant.tag as i64, IntTy::I64, span),
                self.field_list(ty, index, span)?,
            ];
            variants.push(self.record(KnownType::VariantInfo, &parts, span));
        }
        let types = self.compiler.evaluator.module().types();
        let tag =
            layout.tag.and_then(|tag| IntTy::from_name(&types.display(Tag::ty(tag)).to_string()));
        let tag = self.type_value(self.types.int(tag.expect("an enum's tag is an integer")), span);
        Ok(vec![tag, self.slice_of(self.known_type(KnownType::VariantInfo, &[]), &variants, span)])
    }

    /// `fn() -> &[(&str, Type)]`
    pub(super) fn type_list(&mut self, span: Span) -> Code<'a> {
        let (computed, mut entries) = (computed_names(&self.compiler.defs.declared), Vec::new());
        for (def, _) in self.compiler.defs.declared.clone() {
            if let Def::Adt(adt) = def
                && adt.syntax.generics.params.is_empty()
                && !computed.contains(adt.name.text)
            {
                let name =
                    self.types.arena.alloc_str(&format!("{}{}", adt.home.module, adt.name.text));
                let entry =
                    [self.text(name, span), self.type_value(self.types.atom(Head::Adt(adt)), span)];
                entries.push(self.tuple(&entry, span));
            }
        }
        self.table(self.known_type(KnownType::Type, &[]), &entries, span)
    }

    /// `fn() -> &[(&str, &str)]`
    pub(super) fn host_options(&mut self, span: Span) -> Code<'a> {
        let entries = self.compiler.options.build_options.iter().map(|(name, value)| {
            let entry = [self.text(name, span), self.text(value, span)];
            self.tuple(&entry, span)
        });
        let entries: Vec<_> = entries.collect();
        self.table(self.types.text(), &entries, span)
    }

    fn table(&mut self, value: Ty<'a>, entries: &[ExprId], span: Span) -> Code<'a> {
        let entry = self.types.apply(Head::Tuple, &[self.types.text(), value]);
        Code { params: &[], value: self.slice_of(entry, entries, span) }
    }
}

/// The variants of the prelude's `PointerStyle`.
pub(crate) const POINTER_STYLES: [PointerKind; 5] = [
    PointerKind::Reference(Mutability::Shared),
    PointerKind::Reference(Mutability::Mutable),
    PointerKind::Box,
    PointerKind::Rc,
    PointerKind::Raw,
];

/// Whether reflection shows the fields of a struct. It hides those of a prelude struct that has
/// private fields.
fn is_open(adt: Adt<'_>) -> bool {
    adt.home.origin == crate::syntax::Origin::Program
        || adt.variant(0).fields.iter().all(|field| field.is_public)
}

/// The names of the types that may contain a computed type. The list for `find_type` leaves them
/// out, because computing such a type may itself call `find_type`.
fn computed_names<'a, T>(declared: &[(Def<'a>, T)]) -> FxHashSet<&'a str> {
    let (mut users, mut pending) =
        (rustc_hash::FxHashMap::<&str, Vec<&str>>::default(), Vec::new());
    for (def, _) in declared {
        let (name, tree, mut parts): (_, &Tree<'a>, Vec<_>) = match *def {
            Def::Alias(alias) => (alias.name.text, alias.home.tree, vec![alias.ty]),
            Def::Adt(adt) => (
                adt.name.text,
                adt.home.tree,
                adt.syntax.variants.iter().flat_map(|it| &it.fields).map(|it| it.ty).collect(),
            ),
            _ => continue,
        };
        while let Some(part) = parts.pop() {
            match &tree[part].kind {
                TypeKind::Computed(_) => pending.push(name),
                TypeKind::Path(path) => {
                    users.entry(path.last().name.text).or_default().push(name);
                    parts.extend(&path.last().args);
                }
                TypeKind::Tuple(fields) => parts.extend(fields),
                TypeKind::Function(params, result) => parts.extend(params.iter().chain(result)),
                &(TypeKind::Array(inner, _)
                | TypeKind::Slice(inner)
                | TypeKind::Reference(_, inner)
                | TypeKind::RawPointer(inner)) => parts.push(inner),
                _ => {}
            }
        }
    }
    let mut computed = FxHashSet::default();
    while let Some(name) = pending.pop() {
        computed.insert(name);
        pending.extend(users.remove(name).into_iter().flatten());
    }
    computed
}
