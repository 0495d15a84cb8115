//! Conditional compilation: predicates, and leaving out what they disable.

use super::{Parse, Parser};
use crate::crates::CrateId;
use crate::syntax::ast;
use crate::syntax::lexer::TokenKind::*;
use levare_eval::Diagnostic;

/// The value of a predicate, or the name on which it depends if only a build script could tell.
pub(super) type Truth<'s> = Result<bool, ast::Ident<'s>>;

impl<'s> Parser<'s> {
    /// Parses a predicate whose value must be known.
    pub(super) fn decided_cfg(&mut self) -> Parse<bool> {
        self.cfg_predicate()?.map_err(|name| self.undecided(name))
    }

    pub(super) fn undecided(&mut self, name: ast::Ident<'s>) -> crate::Reported {
        let help = format!(
            "if you know what it would do, say so with `--cfg {0}` or `--cfg 'not({0})'`",
            name.text
        );
        let error = self.needs_build_script(&format!("`cfg({})`", name.text));
        self.report(error.at(name.span).with_help(help))
    }

    /// The error for `what`, which only the build script of the current crate could supply.
    pub(super) fn needs_build_script(&mut self, what: &str) -> Diagnostic {
        let description = self.current_crate();
        let message = format!(
            "{what} comes from the build script of `{}`, which Levare does not run",
            description.name
        );
        let script = description.build_script.as_deref().unwrap_or("build.rs");
        Diagnostic::error(message).with_note(format!("the script is `{script}`"))
    }

    pub(super) fn cfg_predicate(&mut self) -> Parse<Truth<'s>> {
        if matches!(self.peek(), True | False) {
            return Ok(Ok(self.token_as_ident().text == "true"));
        }
        let name = self.ident()?;
        if !self.eat(OpenParen) {
            let value = self.after(Eq, Self::constant_text)?;
            return Ok(self.cfg_holds(name.text, value.as_deref()).ok_or(name));
        }
        let operands = self.list(CloseParen, |parser| parser.nested(Self::cfg_predicate))?;
        // One operand with the value `decisive` settles the whole, whatever the others are.
        let combine = |decisive: bool| {
            let unknown = operands.iter().copied().find(Result::is_err);
            let is_settled = operands.iter().any(|it| it.is_ok_and(|value| value == decisive));
            if is_settled { Ok(decisive) } else { unknown.unwrap_or(Ok(!decisive)) }
        };
        match (name.text, &operands[..]) {
            ("all", _) => Ok(combine(false)),
            ("any", _) => Ok(combine(true)),
            ("not", [operand]) => Ok(operand.map(|value| !value)),
            ("not", _) => Err(self.error(name.span, "`not` takes one predicate")),
            (other, _) => {
                let message =
                    format!("unknown predicate `{other}`: expected `all`, `any` or `not`");
                Err(self.error(name.span, message))
            }
        }
    }

    /// Whether a setting holds for the current crate. None does for the prelude.
    pub(super) fn cfg_holds(&self, name: &str, value: Option<&str>) -> Option<bool> {
        let (Some(session), krate) = (&self.session, self.tree.provenance.krate) else {
            return Some(false);
        };
        session.cfg.holds(session.crates[krate].description, krate == CrateId::ROOT, name, value)
    }

    /// If the attributes that come next disable what follows them, skims over both by `rule`.
    /// Otherwise it takes nothing. Returns whether it did.
    pub(super) fn skip_if_disabled<T>(
        &mut self,
        rule: impl FnOnce(&mut Self) -> Parse<T>,
    ) -> Parse<bool> {
        if !self.at_attribute() || self.is_skimming {
            return Ok(false);
        }
        let (start, errors) = ((self.at, self.previous), self.errors.len());
        let is_disabled = self.attributes()?.is_disabled;
        self.errors.truncate(errors);
        if is_disabled {
            self.skimming(rule)?;
        } else {
            (self.at, self.previous) = start;
        }
        Ok(is_disabled)
    }
}
