//! Resolves `use` declarations.

use rustc_hash::FxHashSet;

use super::collect::Pending;
use super::{
    Def, Definitions, Entry, Home, LookupError, Namespace, ScopeId, missing_feature, private,
};
use crate::limits::{MAX_ERRORS, Work};
use crate::suggest::with_suggestion;
use crate::syntax::Origin;
use crate::syntax::ast::{self, Ident, Item, ItemKind};
use crate::ty::Head;
use crate::{CRATES_HELP, unsupported};
use levare_eval::Diagnostic;

const NAMESPACES: [Namespace; 2] = [Namespace::Type, Namespace::Value];

/// The names that unresolved imports will add to their scopes.
type Awaited<'a> = FxHashSet<(ScopeId, &'a str)>;

/// The first name in the path of a `use`.
fn start<'a>(item: &Item<'a>) -> Option<&'a str> {
    let (ItemKind::Use(path) | ItemKind::UseAll(path)) = &item.kind else { return None };
    Some(path.first()?.text)
}

/// Where and why resolving a path failed.
#[derive(Clone, Copy)]
pub(super) struct UnresolvedPath<'a> {
    name: Ident<'a>,
    container: Option<Def<'a>>,
    cause: LookupError,
}

impl UnresolvedPath<'_> {
    /// Whether the rest of the path is a member of a type, which only the checker can find.
    pub(super) fn is_inside_type(self) -> bool {
        !matches!(self.container, None | Some(Def::Module(_)))
    }
}

impl<'a> Entry<'a> {
    /// Whether this name from a glob replaces an `earlier` one: it gives the same item more widely.
    fn improves_on(&self, earlier: &Self) -> bool {
        let reach = |entry: &Self| (entry.is_public, std::cmp::Reverse(entry.restriction));
        earlier.is_from_glob && self.def == earlier.def && reach(self) > reach(earlier)
    }
}

impl<'a> Definitions<'a> {
    /// Resolves imports to a fixed point, since one may depend on another. An import whose first
    /// segment could still be shadowed waits until no other import makes progress.
    pub(super) fn import_all(&mut self, imports: Pending<'a>) {
        let (globs, mut named): (Pending<'a>, Pending<'a>) =
            imports.into_iter().partition(|(_, item)| matches!(item.kind, ItemKind::UseAll(_)));
        // A name that is found in one namespace may yet be imported into the other by its module.
        let mut partial = Pending::new();
        for is_cautious in [true, false] {
            let mut has_grown = true;
            while has_grown && !self.budget.is_spent() {
                let count = named.len();
                self.budget.spend(Work::Node, count + globs.len());
                let awaited = named.iter().filter(|(_, item)| start(item) != Some(item.name.text));
                let mut awaited: Awaited<'a> =
                    awaited.map(|(home, item)| (home.scope, item.name.text)).collect();
                awaited.retain(|_| is_cautious);
                let mut import = |home: Home<'a>, item: &'a Item<'a>| {
                    if is_cautious && self.must_wait(home, item, &awaited) {
                        return None;
                    }
                    let has_added = self.import(home, item, &awaited).ok()?;
                    awaited.remove(&(home.scope, item.name.text));
                    Some(has_added)
                };
                partial
                    .extend(named.extract_if(.., |&mut (home, item)| import(home, item).is_some()));
                has_grown = named.len() < count;
                for &(home, item) in &globs {
                    has_grown |= import(home, item).unwrap_or(false);
                }
                self.budget.spend(Work::Step, partial.len());
                has_grown |=
                    partial.extract_if(.., |&mut (home, item)| self.complete(home, item)).count()
                        > 0;
                // Alternate the direction, so that a chain of imports resolves quickly in either
                // source order.
                named.reverse();
            }
        }
        named.sort_by_key(|(_, item)| item.name.span);
        let mut has_kept = false;
        for &(home, item) in named.iter().chain(&globs) {
            if self.errors.len() > MAX_ERRORS || self.budget.is_spent() {
                break;
            } else if let Err(end) = self.import(home, item, &Awaited::default()) {
                has_kept |= self.refuse(home, item, end);
            }
        }
        // The names of failed imports reach other modules through globs too.
        while std::mem::take(&mut has_kept) {
            for &(home, item) in &globs {
                has_kept |= self.import(home, item, &Awaited::default()).unwrap_or(false);
            }
        }
    }

    /// Binds a resolved import in the namespace where it was not found before, if it is found there now.
    fn complete(&mut self, home: Home<'a>, item: &'a Item<'a>) -> bool {
        let ItemKind::Use(path) = &item.kind else { return false };
        NAMESPACES.into_iter().any(|namespace| {
            let own = self.scopes[home.scope].names.known.get(&(namespace, item.name.text));
            let is_free = item.name.text != "_"
                && path.len() > 1
                && own.is_none_or(|entry| entry.is_from_glob);
            match is_free.then(|| self.resolve(home, path, namespace)) {
                None | Some(Err(_) | Ok(Def::Broken(_))) => false,
                Some(Ok(def)) => {
                    self.bind(home, item, namespace, def);
                    true
                }
            }
        })
    }

    /// Reports an import that does not resolve, or else keeps its error under its name and returns true.
    /// The parser has dealt with an import that names only a macro.
    fn refuse(&mut self, home: Home<'a>, item: &Item<'a>, end: UnresolvedPath<'a>) -> bool {
        if self.imports_macro(item) {
            return false;
        }
        let error = self.describe(end, home);
        if !home.provenance().is_on_demand {
            self.report(error);
        } else if item.name.text != "_" {
            self.bind_broken(home, item, self.keep_error(error));
        }
        home.provenance().is_on_demand
    }

    fn imports_macro(&self, item: &Item<'a>) -> bool {
        self.crates.macros.as_ref().is_some_and(|macros| macros.is_imported(item.name.span))
    }

    /// Whether the first segment of a `use` could still be shadowed: an unresolved import will
    /// define it, or so far only the prelude does.
    fn must_wait(&self, home: Home<'a>, item: &Item<'a>, awaited: &Awaited<'a>) -> bool {
        let Some(name) = start(item).filter(|_| home.origin == Origin::Program) else {
            return false;
        };
        let is_own = |namespace| self.is_named_within(home, Self::RUNTIME, namespace, name);
        let is_settled = matches!(name, "crate" | "self" | "super" | "std" | "core")
            || name.starts_with('$')
            || NAMESPACES.into_iter().any(is_own);
        !is_settled || awaited.contains(&(home.scope, name))
    }

    /// Resolves one `use`. Returns whether it added a name.
    fn import(
        &mut self,
        home: Home<'a>,
        item: &'a Item<'a>,
        awaited: &Awaited<'a>,
    ) -> Result<bool, UnresolvedPath<'a>> {
        let path = match &item.kind {
            ItemKind::Use(path) => path,
            ItemKind::UseAll(path) if !self.budget.is_spent() => {
                return self.import_glob(home, item, path, awaited);
            }
            _ => return Ok(false),
        };
        let found = NAMESPACES.map(|namespace| self.resolve(home, path, namespace));
        if let [Err(as_type), Err(as_value)] = found {
            return Err(if matches!(as_type.cause, LookupError::Absent) {
                as_value
            } else {
                as_type
            });
        }
        for (namespace, def) in NAMESPACES.into_iter().zip(found) {
            match def {
                Ok(Def::Broken(_)) if self.imports_macro(item) => {}
                // What a program imports, it has reached.
                Ok(Def::Broken(error))
                    if !home.provenance().is_on_demand
                        && found.iter().all(|it| matches!(it, Ok(Def::Broken(_)) | Err(_))) =>
                {
                    self.report(error.clone().with_label(item.name.span, "it is imported here"));
                    break;
                }
                Ok(Def::Broken(_)) if item.name.text == "_" => {}
                Ok(def @ Def::Broken(_)) => self.bind_broken(home, item, def),
                Ok(def) => self.bind(home, item, namespace, def),
                Err(_) => {}
            }
        }
        Ok(true)
    }

    fn import_glob(
        &mut self,
        home: Home<'a>,
        item: &Item<'a>,
        path: &[Ident<'a>],
        awaited: &Awaited<'a>,
    ) -> Result<bool, UnresolvedPath<'a>> {
        let container = self.resolve(home, path, Namespace::Type)?;
        let mut has_added = false;
        if let Def::Module(module) = container {
            self.open(module);
            has_added = self.import_renamed_traits(module, home.scope);
        }
        let container = self.through_alias(container);
        let contents = self.contents(container, home);
        self.budget.spend(Work::Node, contents.as_ref().map_or(1, Vec::len));
        let end = UnresolvedPath {
            name: path[path.len() - 1],
            container: Some(container).filter(|it| matches!(it, Def::Broken(_))),
            cause: LookupError::Absent,
        };
        let restriction = self.restriction(home, item);
        let names = &mut self.scopes[home.scope].names.known;
        for (namespace, entry) in contents.ok_or(end)? {
            // An import by name will shadow this, so no other import may see it meanwhile.
            if awaited.contains(&(home.scope, entry.name.text)) {
                continue;
            }
            let is_public = entry.is_public && item.is_public;
            // Scopes are numbered after those around them, so the greater is the narrower.
            let restriction = entry.restriction.max(restriction);
            let entry = Entry { is_public, is_from_glob: true, restriction, ..entry };
            let key = (namespace, entry.name.text);
            if names.get(&key).is_none_or(|earlier| entry.improves_on(earlier)) {
                names.insert(key, entry);
                has_added = true;
            }
        }
        Ok(has_added)
    }

    /// Brings into `scope` the traits that `module` imports as `_`. Returns whether any is new there.
    fn import_renamed_traits(&mut self, module: ScopeId, scope: ScopeId) -> bool {
        let mut new = self.scopes[module].renamed_traits.clone();
        let own = &mut self.scopes[scope].renamed_traits;
        new.retain(|def| !own.contains(def));
        own.extend(&new);
        !new.is_empty()
    }

    /// The names that `use container::*` imports into `home`.
    fn contents(&self, container: Def<'a>, home: Home<'a>) -> Option<Vec<(Namespace, Entry<'a>)>> {
        Some(match container {
            Def::Module(scope) => self
                .entries(scope)
                .filter(|(_, entry)| self.is_open_to(entry, scope, home))
                .collect(),
            Def::Adt(adt) if adt.syntax.is_enum => (0..)
                .zip(&adt.syntax.variants)
                .map(|(index, &ast::Variant { name, .. })| {
                    (Namespace::Value, Entry::public(Def::Variant(adt, index), name))
                })
                .collect(),
            _ => return None,
        })
    }

    /// The enum that `def` names, if it is one of the prelude's aliases. Rust has a type in its place.
    fn through_alias(&mut self, def: Def<'a>) -> Def<'a> {
        match def {
            Def::Alias(alias)
                if alias.home.origin == Origin::Prelude
                    && let Some(Head::Adt(adt)) =
                        self.head_of_type(alias.home, alias.ty, alias.generics) =>
            {
                Def::Adt(adt)
            }
            def => def,
        }
    }

    /// Follows a path through modules and enums.
    pub(super) fn resolve(
        &mut self,
        home: Home<'a>,
        path: &[Ident<'a>],
        namespace: Namespace,
    ) -> Result<Def<'a>, UnresolvedPath<'a>> {
        let mut container = None;
        for (index, &name) in path.iter().enumerate() {
            let namespace = if index + 1 == path.len() { namespace } else { Namespace::Type };
            let next = match container.map(|def| self.through_alias(def)) {
                None => self.lookup(home, namespace, name.text).ok_or(LookupError::Absent),
                Some(Def::Module(scope)) => self.lookup_from(home, scope, namespace, name.text),
                Some(Def::Adt(adt)) if namespace == Namespace::Value => self
                    .variant(adt, name.text)
                    .map(|index| Def::Variant(adt, index))
                    .ok_or(LookupError::Absent),
                Some(broken @ Def::Broken(_)) => Ok(broken),
                Some(_) => Err(LookupError::Absent),
            };
            container = Some(next.map_err(|cause| UnresolvedPath { name, container, cause })?);
        }
        Ok(container.expect("a path has a segment"))
    }

    fn describe(
        &self,
        UnresolvedPath { name, container, cause }: UnresolvedPath<'a>,
        home: Home<'a>,
    ) -> Diagnostic {
        if let LookupError::Private(definition) = cause {
            return private(name, definition);
        } else if let Some(Def::Broken(error)) = container {
            return error.clone();
        } else if let Some(feature) = missing_feature(name.text) {
            return Diagnostic::error(unsupported(feature)).at(name.span);
        }
        let error =
            Diagnostic::error(format!("cannot find `{}` to import", name.text)).at(name.span);
        let scope = if let Some(Def::Module(scope)) = container { scope } else { home.scope };
        let error = self.with_gap(error, scope);
        // Most such errors in a dependency are never shown, so they are not worth a search.
        if home.provenance().is_dependency() {
            return error;
        }
        match container.and_then(|container| self.contents(container, home)) {
            Some(entries) => {
                with_suggestion(error, name.text, entries.iter().map(|(_, entry)| entry.name.text))
            }
            None => {
                let is_crate = container.is_none() && name.text.starts_with(char::is_lowercase);
                let error = if is_crate { error.with_help(CRATES_HELP) } else { error };
                with_suggestion(error, name.text, self.visible_names(home, Namespace::Type))
            }
        }
    }
}
