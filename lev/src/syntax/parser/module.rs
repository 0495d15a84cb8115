//! Modules and imports. A module's file is parsed where it is declared, since it sees the macros
//! that are defined above that.

use std::mem;
use std::rc::Rc;

use levare_ir::Span;

use super::attribute::Attributes;
use super::item::Named;
use super::{Parse, Parser, placed};
use crate::limits::{MAX_ERRORS, MAX_IMPORT_PATH, MAX_MODULE_DEPTH};
use crate::modules::{Folders, Text, is_rust_file};
use crate::syntax::ast::{self, Dialect, File, ItemKind};
use crate::syntax::expand::MacroRules;
use crate::syntax::lexer::TokenKind::*;
use crate::syntax::session::{Position, SharedFile};
use crate::{Edition, Reported};
use levare_eval::Diagnostic;

impl<'s> Parser<'s> {
    pub(super) fn module(&mut self, attributes: &Attributes<'s>) -> Parse<Named<'s>> {
        self.bump();
        let name = self.ident()?;
        if self.session.is_none() {
            return Ok((name, ItemKind::Module(self.braced_items()?)));
        }
        let (path, mut is_macro_use) = (attributes.path.as_deref(), attributes.macro_use.is_some());
        let (kind, macros) = if self.eat(Semi) {
            let SharedFile { file, macros, .. } = self.module_file(name, path)?;
            is_macro_use |= file.tree.is_macro_use;
            (ItemKind::ModuleFile(file), macros)
        } else {
            let folders = self.session().pass.position.folders.inline(name.text, path);
            let outer = (mem::take(&mut self.blocks), mem::take(&mut self.tree.is_macro_use));
            let (items, macros) = self.inside_module(name, folders, Self::braced_items);
            is_macro_use |= self.tree.is_macro_use;
            (self.blocks, self.tree.is_macro_use) = outer;
            (ItemKind::Module(items?), macros)
        };
        if is_macro_use {
            macros.into_iter().for_each(|rules| self.session().macros.define(rules));
        }
        Ok((name, kind))
    }

    /// Parses the contents of the module `name`. Also returns the macros that they define.
    fn inside_module<T>(
        &mut self,
        name: ast::Ident<'s>,
        folders: Folders,
        contents: impl FnOnce(&mut Self) -> T,
    ) -> (T, Vec<Rc<MacroRules<'s>>>) {
        let session = self.session();
        let module = session.macros.child(session.pass.position.module, name.text);
        let outer = mem::replace(&mut session.pass.position, Position { module, folders });
        let depth = session.macros.depth();
        session.pass.module_path.push(name.text);
        let parsed = contents(self);
        let session = self.session();
        session.pass.module_path.pop();
        session.pass.position = outer;
        (parsed, session.macros.leave(depth))
    }

    fn module_file(&mut self, name: ast::Ident<'s>, path: Option<&str>) -> Parse<SharedFile<'s>> {
        if !self.may_load_modules {
            let error = Diagnostic::error("an expression cannot load a module from a file");
            return Err(self.report(error.at(name.span).with_help("declare it in the file")));
        } else if self.errors.len() > MAX_ERRORS || self.session().files.is_full() {
            return Err(Reported);
        } else if self.session().pass.open_files.len() > MAX_MODULE_DEPTH {
            let limit = MAX_MODULE_DEPTH;
            let message = format!("module files are nested too deeply: the limit is {limit}");
            return Err(self.error(name.span, message));
        }
        let provenance = self.tree.provenance;
        let candidates =
            self.session().pass.position.folders.candidates(name.text, path, provenance);
        for candidate in &candidates {
            self.refuse_cycle(candidate, name.span)?;
            let session = self.session();
            if let Some(shared) = session.pass.shared_files.get(candidate) {
                session.macros.add_child(session.pass.position.module, name.text, shared.module);
                return Ok(shared.clone());
            }
            match session.files.open(provenance.krate, candidate) {
                Ok(None) => {}
                Ok(Some(text)) => return self.parse_module(name, text, candidate, path.is_some()),
                Err(error) => return Err(self.report(placed(*error, name.span))),
            }
        }
        let tried: Vec<_> = candidates.iter().map(|path| format!("`{path}`")).collect();
        let error =
            Diagnostic::error(format!("cannot find the file of the module `{}`", name.text));
        Err(self
            .report(error.at(name.span).with_note(format!("it is none of {}", tried.join(", ")))))
    }

    fn refuse_cycle(&mut self, path: &String, span: Span) -> Parse<()> {
        let open = &self.session().pass.open_files;
        let Some(start) = open.get_index_of(path) else { return Ok(()) };
        let cycle: Vec<_> =
            open[start..].iter().chain([path]).map(|it| format!("`{it}`")).collect();
        Err(self.error(span, format!("cycle of modules: {}", cycle.join(" -> "))))
    }

    fn parse_module(
        &mut self,
        name: ast::Ident<'s>,
        text: Text<'s>,
        path: &str,
        is_named_by_path: bool,
    ) -> Parse<SharedFile<'s>> {
        let krate = self.tree.provenance.krate;
        let provenance = self.session().provenance(krate, path);
        if provenance.dialect == Dialect::Rust {
            // Each declaration of a Rust file parses it anew, which can multiply as macros do.
            self.spend_tokens(text.text.len() / 4, name.span)?;
        }
        let is_beside = is_named_by_path && is_rust_file(path);
        let folders = if is_beside { Folders::beside(path) } else { Folders::of_file(path) };
        self.session().pass.open_files.insert(path.to_owned());
        let ((outcome, module), macros) = self.inside_module(name, folders, |parser| {
            let outcome = parser.parse_file(text, provenance, |parser| Ok(parser.items()));
            (outcome, parser.session().pass.position.module)
        });
        let (file, errors) = match outcome {
            Ok(file) => (file, Vec::new()),
            Err(errors) => (File { tree: Default::default(), root: Vec::new() }, errors),
        };
        errors.into_iter().for_each(|error| _ = self.report(error));
        let session = self.session();
        session.pass.open_files.pop();
        let parsed = SharedFile { file: session.trees.alloc(file), module, macros };
        if provenance.dialect == Dialect::Lev {
            session.pass.shared_files.insert(path.to_owned(), parsed.clone());
        }
        Ok(parsed)
    }

    /// Flattens `a::{b, c::*}` into one import for each leaf.
    pub(super) fn use_tree(
        &mut self,
        mut path: Vec<ast::Ident<'s>>,
        is_global: bool,
        add: &mut dyn FnMut(Named<'s>),
    ) -> Parse<()> {
        let is_global = self.eat(PathSep) || is_global;
        let mut last = path.last().copied();
        loop {
            if self.eat(OpenBrace) {
                let branch = |p: &mut Self| p.nested(|p| p.use_tree(path.clone(), is_global, add));
                return self.list(CloseBrace, branch).map(drop);
            }
            let is_global = is_global || self.provenance_of(self.span()).edition == Edition::E2015;
            if self.is(Star) && (!path.is_empty() || is_global) {
                let star = self.token_as_ident();
                path.extend(path.is_empty().then_some(ast::Ident { text: "crate", ..star }));
                self.note_import(star, &path);
                add((star, ItemKind::UseAll(path)));
                return Ok(());
            }
            let mut segment = self.ident()?;
            self.mention_import(segment, path.is_empty());
            if segment.text != "self" || path.is_empty() {
                last = Some(segment);
                if path.is_empty() && is_global {
                    path.extend(self.anchor(&mut segment));
                }
                path.push(segment);
            }
            if path.len() > MAX_IMPORT_PATH {
                let message =
                    format!("this path is too long: the limit is {MAX_IMPORT_PATH} names");
                return Err(self.error(segment.span, message));
            }
            if !self.eat(PathSep) {
                break;
            }
        }
        let name = self.after(As, Self::name_or_underscore)?.or(last).expect("a name was read");
        self.note_import(name, &path);
        add((name, ItemKind::Use(path)));
        Ok(())
    }

    fn mention_import(&mut self, segment: ast::Ident<'s>, is_first: bool) {
        self.mention_runtime(segment);
        if is_first {
            self.extern_crate_named(segment);
        }
    }

    pub(super) fn name_or_underscore(&mut self) -> Parse<ast::Ident<'s>> {
        if self.is(Underscore) { Ok(self.token_as_ident()) } else { self.ident() }
    }

    /// Lets macro calls see each `use` among the statements that start here, even one below them.
    /// It takes no tokens, and leaves errors to be found when the statements are parsed.
    pub(super) fn note_block_imports(&mut self) {
        if self.session.is_none() {
            return;
        }
        let (start, errors) = ((self.at, self.previous), self.errors.len());
        while !self.peek().ends_group() {
            let statement = self.at;
            while self.is(Pound) && self.peek_at(1) == OpenBracket {
                self.bump();
                self.skip_group();
            }
            if self.eat(Use) {
                let tree = mem::replace(&mut self.at, statement);
                if self.attributes().is_ok_and(|attributes| !attributes.is_disabled) {
                    self.at = tree;
                    self.use_tree(Vec::new(), false, &mut drop).ok();
                }
                self.at = tree;
            } else if self.at == statement {
                self.skip_group();
            }
        }
        (self.at, self.previous) = start;
        self.errors.truncate(errors);
    }

    /// Lets macro calls see an import.
    pub(super) fn note_import(&mut self, name: ast::Ident<'s>, path: &[ast::Ident<'s>]) {
        if let Some(session) = &mut self.session {
            let (module, path) = (session.pass.position.module, path.iter().map(|it| it.text));
            session.macros.import(module, (name.text, name.span), path.collect(), self.blocks > 0);
        }
    }
}
