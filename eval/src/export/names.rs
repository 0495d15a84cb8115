//! Identifiers and symbols, made from names that may be any text and need not be unique.

use super::{Export, ObjectId, Symbol};
use levare_ir::{Type, Types};
use rustc_hash::{FxHashMap, FxHashSet};

/// The most bytes of a name that an identifier keeps.
const MAX_NAME: usize = 1024;
/// The most bytes of a result's name that are used as the prefix of the objects that it points to.
const MAX_STEM: usize = 64;

/// A scope, which hands out each identifier once.
pub(super) struct Scope {
    taken: FxHashSet<String>,
    /// The last number that was put after each stem.
    counts: FxHashMap<String, u64>,
    is_reserved: fn(&str) -> bool,
}

impl Scope {
    pub(super) fn new(is_reserved: fn(&str) -> bool) -> Self {
        Self { taken: FxHashSet::default(), counts: FxHashMap::default(), is_reserved }
    }

    /// Takes exactly `name`, if it is an identifier and free.
    pub(super) fn take(&mut self, name: &str) -> bool {
        is_identifier(name) && !(self.is_reserved)(name) && self.taken.insert(name.to_owned())
    }

    /// A new identifier that is `name`, or like it.
    pub(super) fn fresh(&mut self, name: &str) -> String {
        let mut stem = identifier(name);
        if (self.is_reserved)(&stem) {
            stem = if stem.starts_with('_') { format!("x{stem}") } else { stem + "_" };
        }
        if self.take(&stem) { stem } else { self.numbered(&stem, 2) }
    }

    fn numbered(&mut self, stem: &str, first: u64) -> String {
        let stem = if stem.starts_with('_') { format!("x{stem}") } else { stem.to_owned() };
        let last = self.counts.get(&stem).copied().unwrap_or(0);
        let (number, name) = (first.max(last + 1)..)
            .map(|number| (number, format!("{stem}_{number}")))
            .find(|(_, name)| self.take(name))
            .expect("no word is reserved for its number");
        self.counts.insert(stem, number);
        name
    }

    /// An identifier for each of `names`. Those that can stay as they are do.
    pub(super) fn all(&mut self, names: &[impl AsRef<str>]) -> Vec<String> {
        let names = names.iter().map(AsRef::as_ref);
        let is_kept: Vec<_> =
            names.clone().map(|name| name.len() <= MAX_NAME && self.take(name)).collect();
        names
            .zip(is_kept)
            .map(|(name, is_kept)| if is_kept { name.to_owned() } else { self.fresh(name) })
            .collect()
    }
}

pub(super) fn is_identifier(name: &str) -> bool {
    name.starts_with(|first| first == '_' || unicode_ident::is_xid_start(first))
        && name.chars().all(is_letter)
}

/// Whether an identifier may contain `char`. This is XID_Continue without the invisible characters,
/// and without those that rustc would normalise and C compilers warn about: combining marks and
/// compatibility duplicates.
fn is_letter(char: char) -> bool {
    let is_unseen = matches!(char, '\u{200c}' | '\u{200d}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}');
    let is_loose =
        matches!(char, '\u{300}'..='\u{36f}' | '\u{1100}'..='\u{11ff}' | '\u{3099}' | '\u{309a}');
    let is_twin = matches!(char, '\u{2126}' | '\u{212a}' | '\u{212b}' | '\u{f900}'..='\u{faff}');
    unicode_ident::is_xid_continue(char) && !(is_unseen || is_loose || is_twin)
}

fn cut(name: &str, len: usize) -> &str {
    &name[..name.floor_char_boundary(len)]
}

/// `name` as an identifier, with an underscore for each run of illegal characters.
pub(super) fn identifier(name: &str) -> String {
    let words = cut(name, MAX_NAME).split(|char| !is_letter(char)).filter(|word| !word.is_empty());
    match words.collect::<Vec<_>>().join("_") {
        joined if joined.is_empty() => "unnamed".to_owned(),
        joined if is_identifier(&joined) => joined,
        joined => format!("_{joined}"),
    }
}

/// The types that have names, in the order in which they choose identifiers. `Pair<u8>` and
/// `Pair<&u8>` want the same one, and the shorter name gets it, whichever type is used first.
pub(super) fn named_types(types: &Types) -> impl Iterator<Item = (Type, &str)> {
    let mut named = Vec::from_iter(types.iter().filter_map(|ty| Some((ty, types.name(ty)?))));
    named.sort_by_key(|&(_, name)| (!is_identifier(name)).then_some((name.len(), name)));
    named.into_iter()
}

/// A name for every object and import of an export.
pub(super) struct Names {
    objects: Vec<String>,
    imports: FxHashMap<Symbol, String>,
}

impl Names {
    /// The names that the linker sees, which are the same in every format.
    pub(super) fn symbols(export: &Export) -> Self {
        let roots = export.objects.iter().filter(|object| object.name.is_some());
        let roots = Vec::from_iter(roots.filter_map(|object| export.wanted_symbol(object)));
        let imports = export.undefined().map(|(_, name)| name);
        let wanted = Vec::from_iter(roots.iter().map(String::as_str).chain(imports));
        let mut names = Self::choose(export, &wanted, &mut Scope::new(|_| false));
        for (name, object) in names.objects.iter_mut().zip(&export.objects) {
            object.symbol.iter().for_each(|symbol| name.clone_from(symbol));
        }
        let exact = export.imports.iter().filter(|(_, import)| import.is_exact);
        names.imports.extend(exact.map(|(&symbol, import)| (symbol, import.name.clone())));
        names
    }

    /// The identifiers for these symbols in a source language. Each is the symbol itself if `scope`
    /// allows.
    pub(super) fn identifiers(&self, export: &Export, scope: &mut Scope) -> Self {
        let roots =
            export.objects().filter(|(_, it)| it.name.is_some()).map(|(id, _)| Symbol::Object(id));
        let imports = export.imports.keys().copied();
        let wanted: Vec<_> = roots.chain(imports).map(|symbol| self.of(symbol)).collect();
        Self::choose(export, &wanted, scope)
    }

    /// `wanted` has the names of the results and then of the imports. Every other object is named
    /// after a result that reaches it, with a number.
    fn choose(export: &Export, wanted: &[&str], scope: &mut Scope) -> Self {
        let mut roots = scope.all(wanted);
        let imports = roots.split_off(wanted.len() - export.imports.len());
        let mut owners: Vec<_> =
            (0..export.objects.len()).map(|id| (id < roots.len()).then_some(id)).collect();
        let mut objects = Vec::new();
        for (id, object) in export.objects() {
            let owner = owners[id.index()].unwrap_or(0);
            for relocation in &object.relocations {
                if let Symbol::Object(part) = relocation.symbol {
                    owners[part.index()].get_or_insert(owner);
                }
            }
            objects.push(if object.name.is_some() {
                roots[owner].clone()
            } else {
                scope.numbered(cut(&roots[owner], MAX_STEM), 1)
            });
        }
        Self { objects, imports: export.imports.keys().copied().zip(imports).collect() }
    }

    pub(super) fn of(&self, symbol: Symbol) -> &str {
        match symbol {
            Symbol::Object(id) => self.object(id),
            Symbol::Function(_) | Symbol::Extern(_) => &self.imports[&symbol],
        }
    }

    pub(super) fn object(&self, id: ObjectId) -> &str {
        &self.objects[id.index()]
    }
}
