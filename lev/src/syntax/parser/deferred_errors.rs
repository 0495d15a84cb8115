//! Errors that count only if their code is reached, as in a dependency or under test.
//!
//! A body or an initialiser with an error becomes an expression that reports it, and any other item
//! with an error becomes [`ItemKind::Broken`].

use super::attribute::Attributes;
use super::{Parse, Parser};
use crate::crates::CrateId;
use crate::syntax::ast::{self, ConstantKind, ExprId, Item, ItemKind, Macro, TypeKind};
use crate::syntax::lexer::TokenKind::{self, *};
use crate::syntax::session::{TestAttributes, TestItem};
use levare_eval::{Diagnostic, Severity};

impl<'s> Parser<'s> {
    pub(super) fn defers_errors(&self) -> bool {
        self.tree.provenance.is_on_demand && !self.is_skimming
    }

    /// Takes back the errors after the first `count`, and returns the earliest.
    fn take_error(&mut self, count: usize, has_failed: bool) -> Option<Diagnostic> {
        let first = self.errors.drain(count.min(self.errors.len())..).next();
        // Once a limit has been reported, parsing fails with no further errors.
        let limit =
            || Diagnostic::error("this was not parsed, because a limit was reached earlier");
        first.or_else(|| has_failed.then(|| limit().at(self.span())))
    }

    /// Parses a function's body, or by `rule` a constant's value. `last` is the kind of the token tree
    /// that ends it.
    pub(super) fn body(
        &mut self,
        last: TokenKind,
        rule: impl FnOnce(&mut Self) -> Parse<ExprId<'s>>,
    ) -> Parse<ExprId<'s>> {
        if !self.defers_errors() || last == OpenBrace && !self.is(OpenBrace) {
            return rule(self);
        }
        let (at, start, errors) = (self.at, self.span(), self.errors.len());
        let body = rule(self);
        let Some(error) = self.take_error(errors, body.is_err()) else { return body };
        self.at = at;
        while !self.is(last) && !self.peek().ends_group() {
            self.skip_group();
        }
        if self.is(OpenBrace) {
            self.skip_group();
        }
        Ok(self.add_expr(start, Macro::Broken(error).into()))
    }

    /// Parses an item by `rule`. If it or its attributes have an error, the item holds that instead.
    pub(super) fn item_or_error(
        &mut self,
        attributes: &Attributes<'s>,
        items: &mut Vec<Item<'s>>,
        rule: impl FnOnce(&mut Self, &mut Vec<Item<'s>>) -> Parse<()>,
    ) {
        let (start, count) = (self.at, items.len());
        let has_failed = rule(self, items).is_err();
        let Some(error) = self.take_error(attributes.earlier_errors, has_failed) else { return };
        let end = std::mem::replace(&mut self.at, start);
        let visibility = self.visibility();
        let (keyword, name) = self.item_name();
        if has_failed {
            self.at = start;
            self.skip_item();
            if items.len() == count {
                let name = if keyword == Not { ast::Ident { text: "_", ..name } } else { name };
                items.push(Item::new(name, visibility, ItemKind::Module(Vec::new())));
            }
        } else {
            self.at = end;
        }
        for item in &mut items[count..] {
            match &mut item.kind {
                ItemKind::Function(function) if function.body.is_some() && !attributes.is_test => {
                    function.body =
                        Some(self.add_expr(name.span, Macro::Broken(error.clone()).into()));
                    continue;
                }
                ItemKind::Impl(_) | ItemKind::UseAll(_) => item.name.text = "_",
                _ => {}
            }
            item.kind = match keyword {
                Fn | Const | Type if self.is_in_members => {
                    self.broken_member(keyword, name, &error)
                }
                _ => ItemKind::Broken(error.clone().into()),
            };
        }
        if self.tree.provenance.krate == CrateId::ROOT && !attributes.is_test {
            let hides_tests = keyword == Mod || self.has_test_attribute(start..self.at);
            self.tell_of_untested(name, error, hides_tests);
        }
    }

    pub(super) fn braced_members(&mut self) -> Parse<Vec<Item<'s>>> {
        let outer = std::mem::replace(&mut self.is_in_members, true);
        let members = self.braced_items();
        self.is_in_members = outer;
        members
    }

    /// A member whose type reports `error`. It is still found, so that no default takes its place.
    fn broken_member(
        &mut self,
        keyword: TokenKind,
        name: ast::Ident<'s>,
        error: &Diagnostic,
    ) -> ItemKind<'s> {
        let value = self.add_expr(name.span, Macro::Broken(error.clone()).into());
        let ty = self.add_type(name.span, TypeKind::Broken(error.clone().into()));
        match keyword {
            Type => ItemKind::Alias(Default::default(), ty),
            Const => ItemKind::Constant(ast::Constant {
                kind: ConstantKind::Const,
                is_capability: false,
                ty,
                value: Some(value),
                placement: Default::default(),
            }),
            _ => {
                let pattern = self.add_pattern(name.span, ast::PatternKind::Wildcard);
                ItemKind::Function(Box::new(ast::Function {
                    name,
                    generics: Default::default(),
                    has_self: true,
                    params: vec![ast::Param { pattern, ty, default: None }],
                    result: Some(ty),
                    guard: None,
                    body: Some(value),
                    is_memoized: false,
                    is_variadic: false,
                    is_unsafe: false,
                    symbol: None,
                }))
            }
        }
    }

    /// Removes the macro calls among `members` that failed. In the `impl` of a trait, one fails the whole,
    /// since it may have overridden a default.
    pub(super) fn drop_broken_members(
        &mut self,
        members: &mut Vec<Item<'s>>,
        is_fatal: bool,
    ) -> Parse<()> {
        let broken = members.extract_if(.., |member| matches!(member.kind, ItemKind::Broken(_)));
        match broken.last().map(|member| member.kind) {
            Some(ItemKind::Broken(error)) if is_fatal => Err(self.report(*error)),
            _ => Ok(()),
        }
    }

    /// The keyword and the name of the item that starts here. For a macro call, they are `!` and the
    /// macro's name. An item without a name is called `_`.
    fn item_name(&mut self) -> (TokenKind, ast::Ident<'s>) {
        let start = self.span();
        while !matches!(self.peek(), Semi | Impl | Use) && self.token(0).width == 1 {
            let keyword = if self.is_word("union") { Struct } else { self.peek() };
            let is_named =
                matches!(keyword, Fn | Struct | Enum | Trait | Type | Mod | Static | Mut)
                    || keyword == Const && self.peek_at(2) == Colon
                    || self.is_word("crate") && self.peek_at(1) == Ident;
            if self.peek_at(1) == Not
                && let Ok(name) = self.ident()
            {
                return (Not, name);
            } else if self.peek().ends_group() {
                break;
            }
            self.bump();
            if is_named
                && self.is(Ident)
                && let Ok(name) = self.ident()
            {
                return (keyword, name);
            }
        }
        (End, ast::Ident { text: "_", span: start })
    }

    fn has_test_attribute(&self, tokens: std::ops::Range<usize>) -> bool {
        self.tokens[tokens].windows(3).any(|three| {
            (three[0].kind, three[1].kind) == (Pound, OpenBracket)
                && self.spelling(three[2]) == "test"
        })
    }

    /// Makes sure that an error in the crate under test is seen, even if no test reaches it.
    fn tell_of_untested(&mut self, name: ast::Ident<'s>, mut error: Diagnostic, hides_tests: bool) {
        if hides_tests {
            return self.add_test(name, TestAttributes::default(), Some(error));
        }
        error.severity = Severity::Warning;
        let warning = error.with_note("this item is left out, and a test that needs it fails");
        self.session().pass.warnings.push(warning);
    }

    pub(super) fn add_test(
        &mut self,
        name: ast::Ident<'s>,
        attributes: TestAttributes,
        error: Option<Diagnostic>,
    ) {
        // As in Rust, a function inside another is not a test.
        if self.blocks == 0
            && let Some(session) = &mut self.session
        {
            let modules = session.pass.module_path.clone();
            session.pass.tests.push(TestItem { modules, name, attributes, error });
        }
    }
}
