//! Two `impl`s for types that differ in Rust and are one type in Lev: `Rc` and `Arc`, `*const T` and
//! `*mut T`, `dyn Trait` and `dyn Trait + Send`, a guard and a reference.
//!
//! Crates often implement a trait for both in the same words, and then either will do. Or one
//! forwards to the other, which is then the one to use. Otherwise Lev cannot know which is meant, and
//! says so.

use levare_eval::Diagnostic;

use super::TraitRef;
use super::select::Choice;
use crate::check::{Checked, Checker};
use crate::defs::{Def, Impl};
use crate::syntax::ast::Ident;
use crate::ty::{Head, PointerKind, Ty};

/// The words that tell such types apart, each with the word of its counterpart.
const SYNONYMS: [(&str, &str); 5] =
    [("Arc", "Rc"), ("arc", "rc"), ("RefMut", "Ref"), ("mut", "const"), ("null_mut", "null")];

/// Whether `ty` may stand for several of Rust's types.
pub(super) fn has_synonyms(ty: Ty<'_>) -> bool {
    let mut parts = vec![ty];
    std::iter::from_fn(|| parts.pop().inspect(|part| parts.extend(part.args))).any(
        |part| match part.head {
            Head::Pointer(kind) => kind != PointerKind::Box,
            head => matches!(head, Head::Object(_) | Head::Dyn),
        },
    )
}

impl<'a> Checker<'_, 'a> {
    /// The `impl` to take the member `name` from: `choice`, or its twin.
    pub(super) fn choose_twin(
        &mut self,
        goal: TraitRef<'a>,
        choice: Choice<'a>,
        name: Ident<'a>,
    ) -> Checked<Choice<'a>> {
        let has_twin = |_: &_| goal.args.iter().any(|&arg| has_synonyms(arg));
        let Some(twin) = choice.twin.filter(has_twin) else { return Ok(choice) };
        let twins = [choice.owner, twin];
        let texts = twins.map(|owner| self.words_of(owner, name.text));
        let forwards = |text: &Option<Vec<&str>>| text.as_ref().map(|it| it.contains(&name.text));
        match texts.each_ref().map(forwards) {
            _ if texts[0] == texts[1] => return Ok(choice),
            [Some(false), Some(true)] => return Ok(choice),
            [Some(true), Some(false)] => return Ok(self.choice_of(goal, twin).unwrap_or(choice)),
            _ => {}
        }
        let (ty, name) = (goal.self_type(), name.text);
        let message = format!("two `impl`s of `{goal}` fit `{ty}`, and they differ in `{name}`");
        let note = "Lev does not tell `Arc` from `Rc`, `*mut` from `*const`, a guard from a \
            reference, or `dyn T + Send` from `dyn T`";
        let error = Diagnostic::error(message).at(twins[1].header()).with_note(note);
        Err(self.report(error.with_label(twins[0].header(), "the other is here")))
    }

    /// The text that defines the member `name` of `owner`, without what tells twins apart.
    fn words_of(&self, owner: Impl<'a>, name: &str) -> Option<Vec<&'a str>> {
        let (home, value) = match self.compiler.defs.item(owner, name)? {
            Def::Function(function) => (function.syntax().1, function.syntax().0.body?),
            Def::Constant(constant) => (constant.home, constant.syntax.value?),
            _ => return None,
        };
        let span = home.tree[value].span;
        let file = self.compiler.sources.get(span.file)?;
        let text = file.text().get(span.start as usize..span.end as usize)?;
        let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
        let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        let pieces =
            code.flat_map(|line| line.split_inclusive(|c| !is_in_word(c))).flat_map(|piece| {
                <[_; 2]>::from(piece.split_at(piece.trim_end_matches(|c| !is_in_word(c)).len()))
            });
        let plain = |word| SYNONYMS.iter().find(|it| it.0 == word).map_or(word, |it| it.1);
        Some(pieces.map(plain).filter(|word| !word.trim().is_empty()).collect())
    }
}
