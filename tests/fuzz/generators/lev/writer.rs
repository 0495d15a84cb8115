//! Fills a hole by choosing a rule that fits its type, and expanding that.

use super::rules::{Nesting, Piece, Property, RULES, Rule};
use super::scope::{Place, Scope};
use super::ty::{Bindings, Class, FLOATS, SIGNED, Ty, UNSIGNED};
use super::{Program, Properties, StepId, numbers};
use fastrand::Rng;
use std::collections::HashSet;
use std::mem;

/// How much likelier an offered rule is than a fixed one of the same weight.
const OFFER_WEIGHT: u32 = 8;

/// The most names in a type that is made of others.
const MAX_TYPE_SIZE: usize = 4;

/// A rule, and what the item that offered it has bound.
type Choice = (&'static Rule, Bindings);

pub struct Writer<'a> {
    program: Program,
    omitted: &'a HashSet<StepId>,
    random: Rng,
    scope: Scope,
    offers: Vec<Choice>,
    /// Few, so that values of one type meet often.
    favourite_types: Vec<Ty>,
    /// The path of the present module's folder.
    folder: String,
    /// Each item numbers its variables from zero, so those of a macro clash with those of its caller.
    variables: u32,
    items: u32,
}

/// The state of one use of a rule.
struct Expansion {
    text: String,
    bindings: Bindings,
    /// The size for each [share](Piece::share), times 16.
    unit: u32,
    /// The owner of the places behind pointers that the rule declares.
    owner: u64,
    /// What to restore at each `end`.
    outer: Vec<Outer>,
}

struct Outer {
    nesting: Nesting,
    scope: Scope,
    folder: String,
    text_len: usize,
}

impl<'a> Writer<'a> {
    pub fn new(properties: Properties, omitted: &'a HashSet<StepId>, random: Rng) -> Self {
        let (root, files, steps, rules) = Default::default();
        let (scope, offers, favourite_types, folder) = Default::default();
        let program = Program { root, files, properties, steps, rules };
        Self {
            program,
            omitted,
            random,
            scope,
            offers,
            favourite_types,
            folder,
            variables: 0,
            items: 0,
        }
    }

    pub fn program(mut self, size: u32) -> Program {
        for class in [Class::Signed, Class::Unsigned, Class::Integer, Class::Value] {
            let ty = self.new_type(class);
            self.favourite_types.push(ty);
        }
        self.program.root = self.fill("program", &Ty::default(), size);
        self.program
    }

    /// Each hole has random numbers of its own, so that omitting one does not disturb the others.
    fn fill(&mut self, kind: &str, ty: &Ty, mut size: u32) -> String {
        let id = self.random.u64(..);
        if self.omitted.contains(&id) {
            size = 0;
        }
        self.program.steps.extend((size > 0).then_some(id));
        if ["item", "main"].contains(&kind) {
            self.variables = 0;
        }
        let outer = mem::replace(&mut self.random, Rng::with_seed(id));
        let mut choices = self.choices(kind, ty);
        if choices.iter().any(|((rule, _), _)| rule.is_leaf) {
            choices.retain(|((rule, _), _)| rule.is_leaf == (size == 0));
        }
        let text = loop {
            assert!(!choices.is_empty(), "no rule gives `{kind} {ty}`");
            let (rule, mut bindings) = self.draw(&mut choices);
            bindings.unify(&rule.pattern, ty);
            if let Some(text) = self.expand(rule, bindings, size) {
                break text;
            }
        };
        self.random = outer;
        let is_atom = text.chars().all(|it| it.is_alphanumeric() || it == '_');
        if kind == "expr" && !is_atom { format!("({text})") } else { text }
    }

    /// Every rule of that kind, with its weight.
    fn rules(&self, kind: &str) -> impl Iterator<Item = (Choice, u32)> {
        let fixed = RULES.iter().filter(move |rule| rule.kind == kind);
        let offered = self.offers.iter().filter(move |(rule, _)| rule.kind == kind);
        let fixed = fixed.map(|rule| ((rule, Bindings::default()), rule.weight));
        fixed.chain(offered.map(|offer| (offer.clone(), offer.0.weight * OFFER_WEIGHT)))
    }

    fn choices(&self, kind: &str, ty: &Ty) -> Vec<(Choice, u32)> {
        let mut choices: Vec<_> = self.rules(kind).collect();
        choices.retain_mut(|((rule, bindings), _)| bindings.fits(&rule.pattern, ty));
        choices
    }

    fn draw(&mut self, choices: &mut Vec<(Choice, u32)>) -> Choice {
        let mut point = self.random.u32(..choices.iter().map(|(_, weight)| weight).sum::<u32>());
        let index = choices.iter().position(|&(_, weight)| {
            let is_hit = point < weight;
            point = point.saturating_sub(weight);
            is_hit
        });
        choices.swap_remove(index.unwrap()).0
    }

    /// `None` if the rule needs a place or a property that is missing.
    fn expand(&mut self, rule: &'static Rule, bindings: Bindings, size: u32) -> Option<String> {
        let shares: u32 = rule.pieces.iter().map(Piece::share).sum();
        let mut expansion = Expansion {
            text: String::new(),
            bindings,
            unit: size.saturating_sub(1) * 16 / shares.max(1),
            owner: self.random.u64(..),
            outer: Vec::new(),
        };
        let scope = self.scope.clone();
        let outcome = rule.pieces.iter().try_for_each(|piece| self.write(piece, &mut expansion));
        self.scope = scope;
        outcome?;
        self.program.rules.push(rule.text);
        for offer in &rule.offers {
            self.offers.push((offer, expansion.bindings.clone().without_locals()));
        }
        Some(expansion.text)
    }

    fn write(&mut self, piece: &Piece, it: &mut Expansion) -> Option<()> {
        let size =
            (it.unit * piece.share() * self.random.u32(2..=6) / 4 + self.random.u32(..16)) / 16;
        let bindings = &mut it.bindings;
        match piece {
            Piece::Text(text) => it.text += text,
            Piece::Name(name) => it.text += &self.resolve(name, bindings).to_string(),
            Piece::Hole(kind, ty) => {
                let ty = self.resolve(ty, bindings);
                it.text += &self.fill(kind, &ty, size);
            }
            Piece::Number(ty) => {
                it.text += &numbers::literal(&self.resolve(ty, bindings), &mut self.random)
            }
            Piece::Range(ty) => {
                it.text += &numbers::range(&self.resolve(ty, bindings), &mut self.random)
            }
            Piece::Declare { place, ty, is_mutable } => {
                let (is_direct, ty) = (place.len() == 1, self.resolve(ty, bindings));
                let owner = if is_direct { self.random.u64(..) } else { it.owner };
                let text = self.spell(place, bindings);
                self.declare(Place { text, ty, owner, is_direct }, *is_mutable);
            }
            Piece::Pick { name, ty, is_mutable, borrows } => {
                self.pick(name, ty, *is_mutable, *borrows, bindings)?
            }
            Piece::Begin(nesting) => self.begin(*nesting, it),
            Piece::End => self.end(it),
            Piece::If(property) => self.has(*property).then_some(())?,
            Piece::Offers => it.text += &self.use_offers(size),
        }
        Some(())
    }

    fn has(&mut self, property: Property) -> bool {
        let Properties { may_trap, checks_overflow, depends_on_target, is_constant, .. } =
            self.program.properties;
        match property {
            Property::MayTrap => may_trap,
            Property::MayOverflow => !checks_overflow || self.random.u8(..3) == 0,
            Property::DependsOnTarget => depends_on_target,
            Property::IsConstant => is_constant,
            Property::IsNotConstant => !is_constant,
        }
    }

    /// Brings a place into scope, with its fields and elements.
    fn declare(&mut self, place: Place, is_mutable: bool) {
        for ((rule, mut bindings), _) in self.choices("field", &place.ty) {
            bindings.unify(&rule.pattern, &place.ty);
            let [Piece::Text(suffix), Piece::Name(ty), _] = &rule.pieces[..] else {
                panic!("`{}` is no field", rule.text)
            };
            let text = format!("{}{}", place.text, suffix.trim_end());
            let ty = self.resolve(ty, &mut bindings);
            self.program.rules.push(rule.text);
            self.declare(Place { text, ty, ..place }, is_mutable);
        }
        self.scope.add(place, is_mutable);
    }

    fn pick(
        &mut self,
        name: &str,
        pattern: &Ty,
        is_mutable: bool,
        borrows: bool,
        bindings: &mut Bindings,
    ) -> Option<()> {
        let places =
            self.scope.places(is_mutable).filter(|place| bindings.fits(pattern, &place.ty));
        let place = self.random.choice(places.cloned().collect::<Vec<_>>())?;
        bindings.unify(pattern, &place.ty);
        bindings.set(name, Ty::named(&place.text));
        if borrows {
            self.scope.borrow(&place);
        }
        Some(())
    }

    fn begin(&mut self, nesting: Nesting, it: &mut Expansion) {
        let (scope, folder) = (self.scope.clone(), self.folder.clone());
        it.outer.push(Outer { nesting, scope, folder, text_len: it.text.len() });
        self.scope.enter(nesting);
        if let Nesting::Module | Nesting::File = nesting {
            self.folder += &format!("{}/", it.bindings.get("@m").expect("the module has a name"));
        }
    }

    fn end(&mut self, it: &mut Expansion) {
        let Outer { nesting, scope, folder, text_len } =
            it.outer.pop().expect("`end` follows `begin`");
        let inner = mem::replace(&mut self.folder, folder);
        self.scope = scope;
        if let Nesting::File = nesting {
            let path =
                if self.random.bool() { inner + "mod" } else { inner.trim_end_matches('/').into() };
            self.program.files.push((path, it.text.split_off(text_len)));
        }
    }

    /// A statement for each expression and statement that an item has offered.
    fn use_offers(&mut self, size: u32) -> String {
        let mut offers = self.offers.clone();
        offers.retain(|(rule, _)| ["expr", "stmt"].contains(&rule.kind));
        let (mut text, size) = (String::new(), size / offers.len().max(1) as u32);
        for (rule, mut bindings) in offers {
            let id = self.random.u64(..);
            if self.omitted.contains(&id) {
                continue;
            }
            self.program.steps.push(id);
            let outer = mem::replace(&mut self.random, Rng::with_seed(id));
            let ty = self.resolve(&rule.pattern, &mut bindings);
            text += &match (rule.kind, self.expand(rule, bindings, size)) {
                ("expr", Some(expr)) => {
                    format!("{{ let it: {ty} = {expr}; see({}); }}\n", self.fill("hash", &ty, 0))
                }
                (_, stmt) => stmt.unwrap_or_default() + "\n",
            };
            self.random = outer;
        }
        text
    }

    /// Replaces each letter that stands alone in `place` with the variable that it names.
    fn spell(&mut self, place: &str, bindings: &mut Bindings) -> String {
        let parts = place.split_inclusive(|it: char| !it.is_alphanumeric());
        let spell = |part: &str| match part.trim_end_matches(|it: char| !it.is_alphanumeric()) {
            word if word.len() == 1 && word.starts_with(char::is_lowercase) => {
                format!("{}{}", self.resolve(&Ty::named(word), bindings), &part[1..])
            }
            _ => part.into(),
        };
        parts.map(spell).collect()
    }

    /// Substitutes into `pattern`, after choosing whatever it leaves open.
    fn resolve(&mut self, pattern: &Ty, bindings: &mut Bindings) -> Ty {
        if bindings.get(&pattern.name).is_none()
            && let Some(new) = self.invent(pattern)
        {
            bindings.set(&pattern.name, new);
        }
        let mut ty =
            bindings.get(&pattern.name).cloned().unwrap_or_else(|| Ty::named(&pattern.name));
        ty.args.extend(pattern.args.iter().map(|arg| self.resolve(arg, bindings)));
        ty
    }

    /// A type for a type variable, or a fresh name. `None` if `pattern` stands for itself.
    fn invent(&mut self, pattern: &Ty) -> Option<Ty> {
        if let Some(class) = pattern.class() {
            return Some(self.some_type(class));
        }
        let name = match pattern.name.strip_prefix('@') {
            Some(stem) => {
                self.items += 1;
                format!("{stem}_{}", self.items)
            }
            None if pattern.name.len() == 1 && pattern.name.starts_with(char::is_lowercase) => {
                self.variables += 1;
                format!("v{}", self.variables)
            }
            None => return None,
        };
        Some(Ty::named(&name))
    }

    /// Usually a type that is already in use.
    fn some_type(&mut self, class: Class) -> Ty {
        let known: Vec<_> = match self.random.u8(..5) {
            0 | 1 => self.scope.places(false).map(|place| &place.ty).collect(),
            2 | 3 => self.favourite_types.iter().collect(),
            _ => Vec::new(),
        };
        let suitable =
            known.into_iter().filter(|ty| class.admits(ty) && ty.size() <= MAX_TYPE_SIZE);
        let known = self.random.choice(suitable.collect::<Vec<_>>()).cloned();
        known.unwrap_or_else(|| self.new_type(class))
    }

    fn new_type(&mut self, class: Class) -> Ty {
        let names = match class {
            Class::Value => return self.value_type(),
            Class::Integer | Class::Word => &[SIGNED, UNSIGNED].concat(),
            Class::Signed => SIGNED,
            Class::Unsigned => UNSIGNED,
            Class::Float => FLOATS,
            Class::Key => &[SIGNED, UNSIGNED, &["bool", "char"]].concat(),
            Class::Length => &["1", "2", "3", "5"],
        };
        let suits =
            |name: &&&str| self.program.properties.depends_on_target || !name.ends_with("size");
        let names: Vec<_> = names.iter().filter(suits).collect();
        let types = names.into_iter().map(|name| Ty::named(name)).filter(|ty| class.admits(ty));
        self.random.choice(types.collect::<Vec<_>>()).unwrap()
    }

    fn value_type(&mut self) -> Ty {
        loop {
            let (rule, mut bindings) = self.draw(&mut self.rules("type").collect());
            let ty = self.resolve(&rule.pattern, &mut bindings);
            if ty.size() <= MAX_TYPE_SIZE {
                self.program.rules.push(rule.text);
                return ty;
            }
        }
    }
}
