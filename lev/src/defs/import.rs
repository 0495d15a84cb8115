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
use crate::unsupported;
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

impl<'a> Definitions<'a> {
    /// Resolves imports to a fixed point, since one may depend on another. An import whose first
    /// segment could still be shadowed waits until no other import makes progress.
    pub(super) fn import_all(&mut self, imports: Pending<'a>) {
        let (globs, mut named): (Pending<'a>, Pending<'a>) =
            imports.into_iter().partition(|(_, item)| matches!(item.kind, ItemKind::UseAll(_)));
        for is_cautious in [true, false] {
            let mut has_grown = true;
            while has_grown && !self.budget.is_spent() {
                let count = named.len();
                self.budget.spend(Work::Node, count + globs.len());
                let awaited = named.iter().filter(|(_, item)| start(item) != Some(item.name.text));
                let mut awaited: Awaited<'a> =
                    awaited.map(|(home, item)| (home.scope, item.name.text)).collect();
                let mut import = |home: Home<'a>, item: &'a Item<'a>| {
                    if is_cautious && self.must_wait(home, item, &awaited) {
                        return None;
                    }
                    let has_added = self.import(home, item).ok()?;
                    awaited.remove(&(home.scope, item.name.text));
                    Some(has_added)
                };
                named.retain(|&(home, item)| import(home, item).is_none());
                has_grown = named.len() < count;
                for &(home, item) in &globs {
                    has_grown |= import(home, item).unwrap_or(false);
                }
                // Alternate the direction, so that a chain of imports resolves quickly in either
                // source order.
                named.reverse();
            }
        }
        named.sort_by_key(|(_, item)| item.name.span);
        for (home, item) in named.into_iter().chain(globs) {
            if self.errors.len() > MAX_ERRORS || self.budget.is_spent() {
                break;
            } else if let Err(end) = self.import(home, item) {
                self.report(self.describe(end, home));
            }
        }
    }

    /// Whether the first segment of a `use` could still be shadowed: an unresolved import will
    /// define it, or so far only the prelude does.
    fn must_wait(&self, home: Home<'a>, item: &Item<'a>, awaited: &Awaited<'a>) -> bool {
        let Some(name) = start(item).filter(|_| home.origin == Origin::Program) else {
            return false;
        };
        let is_own = |namespace| self.is_named_within(home, Self::RUNTIME, namespace, name);
        let is_settled = matches!(name, "crate" | "self" | "super" | "std")
            || NAMESPACES.into_iter().any(is_own);
        !is_settled || awaited.contains(&(home.scope, name))
    }

    /// Resolves one `use`. Returns whether it added a name.
    fn import(&mut self, home: Home<'a>, item: &'a Item<'a>) -> Result<bool, UnresolvedPath<'a>> {
        let path = match &item.kind {
            ItemKind::Use(path) => path,
            ItemKind::UseAll(path) if !self.budget.is_spent() => {
                return self.import_glob(home, item, path);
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
            def.into_iter().for_each(|def| self.bind(home, item, namespace, def));
        }
        Ok(true)
    }

    fn import_glob(
        &mut self,
        home: Home<'a>,
        item: &Item<'a>,
        path: &[Ident<'a>],
    ) -> Result<bool, UnresolvedPath<'a>> {
        let container = self.resolve(home, path, Namespace::Type)?;
        if let Def::Module(module) = container {
            self.open(module);
        }
        let contents = self.contents(container, home);
        self.budget.spend(Work::Node, contents.as_ref().map_or(1, Vec::len));
        let end = UnresolvedPath {
            name: path[path.len() - 1],
            container: None,
            cause: LookupError::Absent,
        };
        let names = &mut self.scopes[home.scope].names.known;
        let count = names.len();
        for (namespace, entry) in contents.ok_or(end)? {
            let is_public = entry.is_public && item.is_public;
            names.entry((namespace, entry.name.text)).or_insert(Entry {
                is_public,
                is_from_glob: true,
                ..entry
            });
        }
        Ok(names.len() > count)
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
                    let def = Def::Variant(adt, index);
                    (
                        Namespace::Value,
                        Entry { def, name, is_visible: true, is_public: true, is_from_glob: true },
                    )
                })
                .collect(),
            _ => return None,
        })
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
            let next = match container {
                None => self.lookup(home, namespace, name.text).ok_or(LookupError::Absent),
                Some(Def::Module(scope)) => self.lookup_from(home, scope, namespace, name.text),
                Some(Def::Adt(adt)) if namespace == Namespace::Value => self
                    .variant(adt, name.text)
                    .map(|index| Def::Variant(adt, index))
                    .ok_or(LookupError::Absent),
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
        } else if let Some(feature) = missing_feature(name.text) {
            return Diagnostic::error(unsupported(feature)).at(name.span);
        }
        let error =
            Diagnostic::error(format!("cannot find `{}` to import", name.text)).at(name.span);
        match container.and_then(|container| self.contents(container, home)) {
            Some(entries) => {
                with_suggestion(error, name.text, entries.iter().map(|(_, entry)| entry.name.text))
            }
            None => with_suggestion(error, name.text, self.visible_names(home, Namespace::Type)),
        }
    }
}
