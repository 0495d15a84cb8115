//! `macro_rules!`: from the tokens of a call to those of its expansion.
//!
//! The parser expands each call where it meets it, and parses the result in its place. `scope` finds
//! the macro, `matcher` chooses a rule from those that `rules` has read, and `transcribe` fills in
//! the rule's template.
//!
//! Each expansion has a `FileId` of its own, which the tokens from the template carry in their
//! spans. That id is the syntax context by which `hygiene` tells variables of one name apart, and it
//! leads a diagnostic to the call.

mod fragment;
mod hygiene;
mod matcher;
mod rules;
mod scope;
mod stringify;
mod transcribe;

pub(super) use self::fragment::{Fragment, flatten};
pub(crate) use self::hygiene::{Context, Contexts, Outer};
pub(super) use self::matcher::{Mismatch, Reader, Skimmed, match_rule};
pub(crate) use self::rules::MacroRules;
pub(crate) use self::scope::{MacroPath, MacroScopes, Meaning, ModuleId};
pub(super) use self::stringify::stringify;
pub(super) use self::transcribe::transcribe;
