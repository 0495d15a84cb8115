//! Checks that an `impl` defines what its trait requires, and nothing else.

use levare_eval::Diagnostic;

use super::TraitRef;
use super::twins::has_synonyms;
use crate::check::obligation::Need;
use crate::check::{Checker, Env};
use crate::compiler::Compiler;
use crate::defs::{Def, Impl, Role, Trait};
use crate::suggest::with_suggestion;
use crate::syntax::ast::Ident;

/// Checks the program's `impl`s of traits. Those of dependencies are checked only as they are used.
pub(crate) fn check_impls(compiler: &mut Compiler<'_>) {
    for owner in compiler.defs.trait_impls().to_vec() {
        if !owner.home.is_dependency() {
            let mut checker = Checker::new(compiler, None, Env::plain(owner.home));
            checker.check_impl(owner);
            checker.solve();
        }
    }
}

/// The error for an `impl` that lacks the members `names`.
pub(super) fn missing(owner: Impl<'_>, names: &[Ident<'_>]) -> Diagnostic {
    let names: Vec<_> = names.iter().map(|name| format!("`{}`", name.text)).collect();
    let message = format!("this `impl` lacks {}, which the trait requires", names.join(", "));
    Diagnostic::error(message).at(owner.header())
}

impl<'a> Checker<'_, 'a> {
    fn check_impl(&mut self, owner: Impl<'a>) {
        let Some(path) = &owner.syntax.of_trait else { return };
        let Role::Implements(def) = owner.role() else {
            self.resolve_trait(path).ok();
            return;
        };
        self.check_members(owner, def);
        if !owner.syntax.generics.params.is_empty() {
            return;
        }
        let env = self.impl_env(owner, &[]);
        let header =
            env.self_type.and_then(|ty| self.within(env, |this| this.implemented_trait(owner, ty)));
        if let Some(header) = header.filter(|it| !it.args.iter().any(|arg| arg.has_error)) {
            self.check_header(owner, header);
        }
    }

    /// Checks the supertraits of an `impl` that is not generic, and that it has no twin.
    fn check_header(&mut self, owner: Impl<'a>, header: TraitRef<'a>) {
        let (body, span) = (header.def.body, owner.header());
        let env = self.impl_env(body, header.args);
        self.at_use(span, |this| this.require_bounds(env, &body.syntax.generics, span));
        self.require(header, Need::Guiding, span);

        let is_plain = |other: &&Impl<'a>| other.syntax.generics.params.is_empty();
        // An associated type may still be a variable, which any other `impl` would match.
        let mut args = header.args.iter().map(|&arg| self.infer.deep(arg));
        if !args.any(|arg| arg.has_var || has_synonyms(arg))
            && let Some(first) = self.own_candidates(header).iter().find(is_plain)
            && *first != owner
        {
            let ty = self.show(header.self_type());
            let error = Diagnostic::error(format!("`{ty}` implements `{header}` more than once"));
            self.report(error.at(span).with_label(first.header(), "first implemented here"));
        }
    }

    fn check_members(&mut self, owner: Impl<'a>, def: Trait<'a>) {
        let defs = &self.compiler.defs;
        let (declared, defined) = (defs.items(def.body), defs.items(owner));
        let is_absent = |(name, member): &&(Ident<'a>, Def<'a>)| {
            member.is_required() && defs.item(owner, name.text).is_none()
        };
        let absent: Vec<_> = declared.iter().filter(is_absent).map(|&(name, _)| name).collect();
        if !absent.is_empty() {
            self.report(missing(owner, &absent));
        }
        for (name, member) in defined {
            let found = declared.binary_search_by_key(&name.text, |it| it.0.text);
            if !found.is_ok_and(|at| {
                std::mem::discriminant(&declared[at].1) == std::mem::discriminant(&member)
            }) {
                let message =
                    format!("`{}` is not a member of the trait `{}`", name.text, def.name.text);
                let names = declared.iter().map(|it| it.0.text);
                self.report(with_suggestion(
                    Diagnostic::error(message).at(name.span),
                    name.text,
                    names,
                ));
            }
        }
    }
}
