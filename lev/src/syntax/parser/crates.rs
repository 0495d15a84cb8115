//! Crates: parsing one when a path first names it, `extern crate`, and the start of a path.

use std::mem;

use levare_ir::{FileId, Span};

use super::attribute::Attributes;
use super::{Origin, Outcome, Parse, Parser};
use crate::crates::CrateId;
use crate::limits::{MAX_PASSES, ensure_stack};
use crate::modules::{Text, is_rust_file};
use crate::syntax::ast::{self, Dialect, ExprId, File, ItemKind, Parsed, Provenance};
use crate::syntax::expand::{Context, Outer};
use crate::syntax::lexer::TokenKind::*;
use crate::syntax::lexer::tokenize;
use crate::syntax::session::{PRELUDE_CRATE, Pass, Session};
use crate::{Edition, unsupported};
use levare_eval::Diagnostic;

/// The root file of a program, and the expression that is to be evaluated in its scope.
pub(crate) type Roots<'s> = (&'s File<'s>, Option<Parsed<'s, ExprId<'s>>>);

/// Parses the file `root` and all that it leads to.
pub(crate) fn parse_program<'s>(
    session: Box<Session<'s>>,
    root: FileId,
) -> (Box<Session<'s>>, Result<Roots<'s>, Vec<Diagnostic>>) {
    let mut parser = Parser::new("", Span::new(root, 0, 0), Origin::Program, Vec::new());
    parser.session = Some(session);
    let roots = parser.program(root);
    (parser.session.expect("every parser gives the session back"), roots)
}

fn is_library_crate(name: &str) -> bool {
    matches!(name, "std" | "core" | "alloc")
}

impl<'s> Parser<'s> {
    fn program(&mut self, root: FileId) -> Result<Roots<'s>, Vec<Diagnostic>> {
        let session = self.session();
        let text = session.files.admit(root).map_err(|error| vec![*error])?;
        let expression = session.options.expression.map(|file| session.files.admit(file));
        let expression = expression.transpose().map_err(|error| vec![*error])?;
        let path = session.files.path_of(Span::new(root, 0, 0)).to_owned();
        let as_rust = self.parse_crate(CrateId::ROOT, text, &path, expression);
        let Err(errors) = &as_rust else { return as_rust };
        if !is_rust_file(&path) {
            return as_rust;
        }
        // A `.rs` file that is not Rust may be Lev.
        self.session().root_rs_dialect = Dialect::Lev;
        match self.parse_crate(CrateId::ROOT, text, &path, expression) {
            Err(others) if others.len() >= errors.len() => as_rust,
            as_lev => as_lev,
        }
    }

    /// Parses a crate, and again for as long as that finds other macros for its paths.
    fn parse_crate(
        &mut self,
        krate: CrateId,
        text: Text<'s>,
        path: &str,
        expression: Option<Text<'s>>,
    ) -> Result<Roots<'s>, Vec<Diagnostic>> {
        let Session { crates, macros, .. } = self.session();
        let module = crates[krate].root_module;
        for (name, &other) in &crates[krate].extern_prelude {
            macros.add_extern(module, name, crates[other].global_name);
        }
        let provenance = self.session().provenance(krate, path);
        for _ in 0..MAX_PASSES {
            let session = self.session();
            (session.pass, session.macros.pass) = (Pass::new(module, path), Default::default());
            self.expansion = Default::default();
            let file = self.parse_file(text, provenance, |parser| Ok(parser.items()));
            let expression = expression.filter(|_| file.is_ok()).map(|text| {
                let provenance = Provenance { krate, ..Provenance::default() };
                self.parse_file(text, provenance, |parser| {
                    parser.may_load_modules = false;
                    parser.expr()
                })
            });
            let session = self.session();
            if session.macros.is_settled() {
                let roots = (&*session.trees.alloc(file?), expression.transpose()?);
                session.crates[krate].root = Some(Ok(roots.0));
                session.parsed.push(krate);
                return Ok(roots);
            }
        }
        let message = format!(
            "the paths of macros depend on other macros too deeply: the limit is {MAX_PASSES} levels"
        );
        Err(vec![Diagnostic::error(message).at(Span::new(text.file, 0, 0))])
    }

    /// Parses a file by `rule` into a tree of its own.
    pub(super) fn parse_file<T>(
        &mut self,
        Text { file, text }: Text<'s>,
        provenance: Provenance,
        rule: impl FnOnce(&mut Self) -> Parse<T>,
    ) -> Outcome<'s, T> {
        let context =
            Context { text, provenance, outer: Outer::None, has_local_inner_macros: false };
        self.session().contexts.insert(file, context);
        let whole = Span::new(file, 0, text.len() as u32);
        let mut parser = Parser::new(text, whole, Origin::Program, tokenize(text, whole)?);
        (parser.session, parser.expansion) = (self.session.take(), self.expansion);
        parser.tree.provenance = provenance;
        parser.tree.allows_overflowing_literals = self.tree.allows_overflowing_literals;
        let root = ensure_stack(|| parser.whole(rule));
        (self.session, self.expansion) = (parser.session.take(), parser.expansion);
        self.session().needs_runtime |= parser.tree.needs_runtime;
        self.session().has_capabilities |= parser.tree.has_capabilities;
        parser.finish(root)
    }

    /// Parses a dependency, unless that has been done.
    fn load_crate(&mut self, krate: CrateId, named_at: Span) {
        let session = self.session();
        let state = &session.crates[krate];
        let (description, module) = (state.description, state.root_module);
        if krate <= CrateId::ROOT || state.root.is_some() {
            return;
        }
        let name = &description.name;
        let failure = |message| Some(Err(Diagnostic::error(message).at(named_at).into()));
        if description.is_procedural_macro {
            let feature = format!("procedural macros, such as those of the crate `{name}`");
            return session.crates[krate].root = failure(unsupported(&feature));
        }
        session.crates[krate].root = failure(format!("the crate `{name}` depends on itself"));
        let root = match session.files.open(krate, &description.root) {
            Ok(Some(text)) => {
                let pass = mem::replace(&mut session.pass, Pass::new(module, ""));
                let (macros, expansion) = (mem::take(&mut session.macros.pass), self.expansion);
                let outcome = self.parse_crate(krate, text, &description.root, None);
                (self.session().pass, self.session().macros.pass) = (pass, macros);
                self.expansion = expansion;
                Some(outcome.map(|(file, _)| file).map_err(|mut errors| errors.remove(0).into()))
            }
            Ok(None) => {
                failure(format!("cannot find `{}`, the root of `{name}`", description.root))
            }
            Err(error) => Some(Err(super::placed(*error, named_at).into())),
        };
        self.session().crates[krate].root = root;
    }

    /// The crate that `name` means in the extern prelude. It is loaded if it was not.
    pub(super) fn extern_crate_named(&mut self, name: ast::Ident<'s>) -> Option<CrateId> {
        let crates = &self.session.as_ref().filter(|_| !self.is_skimming)?.crates;
        let found = crates[self.tree.provenance.krate].extern_prelude.get(name.text).copied();
        let found = found.or(is_library_crate(name.text).then_some(CrateId::PRELUDE))?;
        self.load_crate(found, name.span);
        Some(found)
    }

    /// Notes the name that has just been read at the start of a path. It may be a crate that is not
    /// loaded yet, or need the runtime files.
    pub(super) fn mention(&mut self, name: ast::Ident<'s>) {
        self.mention_runtime(name);
        if self.is(PathSep) {
            self.extern_crate_named(name);
        }
    }

    /// Resolves the `first` name of a path that starts with `::`, or of a `use` in the 2015 edition.
    /// Returns a segment to put before it, if it needs one.
    pub(super) fn anchor(&mut self, first: &mut ast::Ident<'s>) -> Option<ast::Ident<'s>> {
        let is_anchored = matches!(first.text, "self" | "super" | "crate");
        if is_anchored || first.text.starts_with('$') || self.session.is_none() {
            return None;
        }
        let is_old = self.provenance_of(first.span).edition == Edition::E2015;
        if is_old && !matches!(first.text, "std" | "core") {
            return Some(ast::Ident { text: "crate", ..*first });
        }
        let krate = self.extern_crate_named(*first)?;
        first.text = self.session().crates[krate].global_name;
        None
    }

    pub(super) fn at_extern_crate(&self) -> bool {
        self.is(Extern) && self.spelling(self.token(1)) == "crate"
    }

    /// `extern crate name as alias;`, which becomes a `use` of the crate's global name.
    pub(super) fn extern_crate(
        &mut self,
        attributes: &Attributes<'s>,
    ) -> Parse<(ast::Ident<'s>, ItemKind<'s>)> {
        self.bump();
        self.bump();
        let name = self.ident()?;
        let alias = self.after(As, Self::name_or_underscore)?.unwrap_or(name);
        self.expect(Semi)?;
        let own = self.tree.provenance.krate;
        let krate = if name.text == "self" { Some(own) } else { self.extern_crate_named(name) };
        let Some(krate) = krate else {
            let error = Diagnostic::error(format!("cannot find the crate `{}`", name.text));
            return Err(self.report(error.at(name.span).with_help(crate::CRATES_HELP)));
        };
        let is_at_root = self.blocks == 0 && self.session().pass.module_path.is_empty();
        let Session { crates, macros, pass, .. } = self.session();
        let module = pass.position.module;
        let text =
            if krate == CrateId::PRELUDE { PRELUDE_CRATE } else { crates[krate].global_name };
        if is_at_root {
            crates[own].extern_prelude.insert(alias.text, krate);
            macros.add_extern(module, alias.text, text);
        }
        if let Some(listed) = &attributes.macro_use {
            macros.add_macro_use(module, text, (!listed.is_empty()).then(|| listed.clone()));
        }
        let path = vec![ast::Ident { text, ..name }];
        self.note_import(alias, &path);
        Ok((alias, ItemKind::Use(path)))
    }
}
