//! Answers instance resolution's questions about traits, once all types are concrete.

use levare_eval::Diagnostic;

use super::conformance::missing;
use super::{Selection, TraitRef};
use crate::Reported;
use crate::check::{Checked, Checker, Env};
use crate::compiler::Compiler;
use crate::defs::{Alias, Def, Function, Trait};
use crate::layout::Use;
use crate::prelude::KnownTrait;
use crate::syntax::Origin;
use crate::syntax::ast::TypeId;
use crate::ty::{Head, Ty};

/// What a member of a trait means for some type.
#[derive(Clone, Copy)]
pub(crate) enum Implementation<'a> {
    /// A member of an `impl`, or the trait's default, with its generic arguments.
    Item(Def<'a>, &'a [Ty<'a>]),
    /// The slot of this index in the vtable of a `dyn`.
    Virtual(usize),
}

/// Resolves `member` of the trait `def`. `args` are those of the trait, and then the member's own.
pub(crate) fn resolve_member<'a>(
    compiler: &mut Compiler<'a>,
    (def, member): (Trait<'a>, Def<'a>),
    args: &'a [Ty<'a>],
    at: Use,
) -> Result<Implementation<'a>, Reported> {
    if let Some(&known) = compiler.traits.members.get(&(member, args)) {
        return Ok(known);
    }
    let found = checker(compiler, at).implementation(def, member, args, at)?;
    compiler.traits.members.insert((member, args), found);
    Ok(found)
}

/// The concrete type that the associated type `alias` is for `args`.
pub(crate) fn normalize<'a>(
    compiler: &mut Compiler<'a>,
    alias: Alias<'a>,
    args: &'a [Ty<'a>],
    at: Use,
) -> Ty<'a> {
    let mut checker = checker(compiler, at);
    let ty = checker.project(alias, args, at.span);
    checker.solve();
    checker.settled(ty)
}

/// If `function` is a trait's method that an `impl` overrides: the type that the `impl` returns
/// where the trait has the `impl Trait` `id`.
pub(crate) fn overriding_type<'a>(
    compiler: &mut Compiler<'a>,
    function: Function<'a>,
    id: TypeId<'a>,
    args: &'a [Ty<'a>],
    at: Use,
) -> Result<Option<Ty<'a>>, Reported> {
    let member = Def::Function(function);
    let Some(def) = member.declaring_trait() else { return Ok(None) };
    let (own, own_args) = match resolve_member(compiler, (def, member), args, at)? {
        Implementation::Item(Def::Function(own), args) if own != function => (own, args),
        _ => return Ok(None),
    };
    let mut checker = checker(compiler, at);
    let items = [(function, args), (own, own_args)]
        .map(|(it, args)| checker.function_type(it, args, at.span));
    checker.solve();
    let [declared, defined] = items.map(|item| checker.settled(item.args[0]).split_signature().1);
    let mut pairs = vec![(declared, defined)];
    while let Some((declared, defined)) = pairs.pop() {
        if declared.head == Head::Opaque(function, id) {
            return Ok(Some(defined));
        } else if declared.head == defined.head {
            pairs.extend(declared.args.iter().copied().zip(defined.args.iter().copied()));
        }
    }
    Err(checker.error(own.name.span, "this result does not have the form that the trait declares"))
}

/// Resolves the method `name` of `args[0]: known<args[1..]>`.
pub(crate) fn known_method<'a>(
    compiler: &mut Compiler<'a>,
    (known, name): (KnownTrait, &str),
    args: &[Ty<'a>],
    at: Use,
) -> Result<Implementation<'a>, Reported> {
    let (def, args) = (known.def(&compiler.defs), compiler.types.list(args));
    let member = compiler.defs.item(def.body, name).expect("the prelude's trait has the method");
    resolve_member(compiler, (def, member), args, at)
}

/// Whether one of the program's `impl`s proves `args[0]: known<args[1..]>`.
pub(crate) fn own_impl_applies<'a>(
    compiler: &mut Compiler<'a>,
    known: KnownTrait,
    args: &[Ty<'a>],
) -> bool {
    compiler.defs.implemented(known).is_some() && {
        let mut checker = Checker::new(compiler, None, Env::plain(compiler.prelude));
        matches!(checker.select(checker.known_goal(known, args)),
            Selection::Impl(choice) if choice.owner.home.origin == Origin::Program)
    }
}

pub(super) fn checker<'c, 'a>(compiler: &'c mut Compiler<'a>, at: Use) -> Checker<'c, 'a> {
    Checker::new(compiler, at.by, Env::plain(compiler.prelude))
}

impl<'a> Checker<'_, 'a> {
    fn implementation(
        &mut self,
        def: Trait<'a>,
        member: Def<'a>,
        args: &'a [Ty<'a>],
        at: Use,
    ) -> Checked<Implementation<'a>> {
        let (outer, own) = args.split_at(def.body.syntax.generics.params.len());
        let (goal, name) = (TraitRef { def, args: outer }, member.name());
        let choice = match self.select(goal) {
            Selection::Impl(choice) => self.choose_twin(goal, choice, name)?,
            Selection::Given => return self.object_member(goal, member, args, at.span),
            Selection::Ambiguous | Selection::None => {
                self.not_implemented(goal, at.span);
                return Err(Reported);
            }
        };
        let Some(defined) = self.compiler.defs.item(choice.owner, name.text) else {
            return match member.is_required() {
                true => Err(self.report(missing(choice.owner, &[name]))),
                false => Ok(Implementation::Item(member, args)),
            };
        };
        let Some(outer) = choice.args else {
            let message = "this `impl` has a generic parameter that its header does not determine";
            return Err(self.error(choice.owner.header(), message));
        };
        let found = self.types.list(&[outer, own].concat());
        if choice.owner.home.origin == Origin::Program {
            self.require_agreement((member, args), (defined, found))?;
        }
        Ok(Implementation::Item(defined, found))
    }

    /// Checks that an `impl`'s member has the type that the trait declares.
    fn require_agreement(
        &mut self,
        (member, args): (Def<'a>, &'a [Ty<'a>]),
        (defined, found): (Def<'a>, &'a [Ty<'a>]),
    ) -> Checked<()> {
        let name = defined.name();
        let [wanted, given] = match (member, defined) {
            (Def::Function(declared), Def::Function(own))
                if declared.syntax().0.generics.params.len()
                    == own.syntax().0.generics.params.len() =>
            {
                [(declared, args), (own, found)]
                    .map(|(it, args)| self.function_type(it, args, name.span).args[0])
            }
            (Def::Constant(declared), Def::Constant(own)) => {
                [(declared, args), (own, found)].map(|(it, args)| self.constant_type(it, args))
            }
            _ => {
                let message =
                    format!("`{}` does not have the form that the trait declares", name.text);
                return Err(self.error(name.span, message));
            }
        };
        self.solve();
        let [wanted, given] = [wanted, given].map(|ty| self.settled(ty));
        // An `impl Trait` in the trait's result stands for whatever the `impl` returns.
        let compared = |ty: Ty<'a>| match wanted.has_opaque && ty.head == Head::Signature {
            true => self.types.signature(ty.split_signature().0, self.types.unit()),
            false => ty,
        };
        if self.infer.unify(compared(wanted), compared(given)) {
            return if self.has_errors { Err(Reported) } else { Ok(()) };
        }
        let message =
            format!("`{}` has the type `{given}`, but the trait declares `{wanted}`", name.text);
        Err(self.report(Diagnostic::error(message).at(name.span)))
    }
}
