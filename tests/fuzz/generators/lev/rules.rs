//! Reads the grammar. `grammar/README.md` describes its notation.

use super::ty::Ty;
use std::sync::LazyLock;

pub static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| {
    let files = [
        include_str!("grammar/types.txt"),
        include_str!("grammar/expressions.txt"),
        include_str!("grammar/statements.txt"),
        include_str!("grammar/library.txt"),
        include_str!("grammar/items.txt"),
    ];
    files.into_iter().flat_map(read).collect()
});

pub struct Rule {
    pub kind: &'static str,
    pub pattern: Ty,
    pub weight: u32,
    /// Whether this is a rule for when no size is left.
    pub is_leaf: bool,
    pub text: &'static str,
    pub pieces: Vec<Piece>,
    /// The rules that each use of this one adds to the grammar, such as the call of a function.
    pub offers: Vec<Rule>,
}

pub enum Piece {
    Text(&'static str),
    /// A type variable, or the name of a variable or an item.
    Name(Ty),
    Hole(&'static str, Ty),
    /// An integer or a float of that type, with a suffix.
    Number(Ty),
    /// A range pattern for that integer type.
    Range(Ty),
    Declare {
        place: &'static str,
        ty: Ty,
        is_mutable: bool,
    },
    /// Names a place that is in scope. A borrowed one is then out of scope.
    Pick {
        name: &'static str,
        ty: Ty,
        is_mutable: bool,
        borrows: bool,
    },
    Begin(Nesting),
    End,
    /// Abandons the rule unless the program has that property.
    If(Property),
    /// Uses each rule that items have offered.
    Offers,
}

#[derive(Clone, Copy)]
pub enum Nesting {
    Block,
    /// Cannot jump out.
    Closure,
    /// Cannot jump out, or assign to what is outside.
    Frozen,
    /// As `Frozen`, and sees only variables that can be copied.
    Move,
    /// Sees no variable.
    Item,
    /// The folder of an inline module, whose name is `@m`.
    Module,
    /// The file of the module `@m`.
    File,
}

#[derive(Clone, Copy)]
pub enum Property {
    MayTrap,
    MayOverflow,
    DependsOnTarget,
    IsConstant,
    IsNotConstant,
}

impl Piece {
    /// Its share of the size of the rule that holds it.
    pub fn share(&self) -> u32 {
        match self {
            Self::Hole(
                "expr" | "value" | "see" | "index" | "argument" | "adaptor" | "items_of",
                _,
            ) => 1,
            Self::Hole("stmt" | "body" | "sequence", _) => 2,
            Self::Hole("stmts" | "item", _) | Self::Offers => 4,
            Self::Hole("items" | "main" | "work", _) => 8,
            _ => 0,
        }
    }
}

fn read(file: &'static str) -> Vec<Rule> {
    let is_start = |&at: &usize| file[at..].starts_with(|first: char| !first.is_whitespace());
    let starts = [0].into_iter().chain(file.match_indices('\n').map(|(at, _)| at + 1));
    let starts: Vec<_> = starts.filter(is_start).chain([file.len()]).collect();
    let mut rules = Vec::<Rule>::new();
    for text in starts.windows(2).map(|pair| file[pair[0]..pair[1]].trim_end()) {
        match text.strip_prefix("+ ") {
            Some(offer) => rules.last_mut().unwrap().offers.push(rule(offer)),
            None if text.starts_with("//") => {}
            None => rules.push(rule(text)),
        }
    }
    rules
}

fn rule(text: &'static str) -> Rule {
    let (head, body) = text.split_once(':').unwrap_or((text, ""));
    let (head, weight) =
        head.split_once(" *").map_or((head, 1), |(head, weight)| (head, weight.parse().unwrap()));
    let (kind, pattern) = first_word(head);
    let pieces = body.trim_start().split('`').enumerate();
    let pieces =
        pieces.map(|(index, it)| if index % 2 == 0 { Piece::Text(it) } else { directive(it) });
    Rule {
        kind: kind.trim_end_matches('!'),
        pattern: Ty::parse(pattern),
        weight,
        is_leaf: kind.ends_with('!'),
        text,
        pieces: pieces.collect(),
        offers: Vec::new(),
    }
}

fn directive(text: &'static str) -> Piece {
    let (word, rest) = first_word(text);
    let (name, ty) = first_word(rest);
    let pick = |is_mutable, borrows| Piece::Pick { name, ty: Ty::parse(ty), is_mutable, borrows };
    match (word, rest) {
        ("let" | "mut", _) => {
            Piece::Declare { place: name, ty: Ty::parse(ty), is_mutable: word == "mut" }
        }
        ("read", _) => pick(false, false),
        ("write", _) => pick(true, false),
        ("borrow", _) => pick(false, true),
        ("lend", _) => pick(true, true),
        ("number", _) => Piece::Number(Ty::parse(rest)),
        ("range", _) => Piece::Range(Ty::parse(rest)),
        ("begin", "") => Piece::Begin(Nesting::Block),
        ("begin", "closure") => Piece::Begin(Nesting::Closure),
        ("begin", "frozen") => Piece::Begin(Nesting::Frozen),
        ("begin", "move") => Piece::Begin(Nesting::Move),
        ("begin", "item") => Piece::Begin(Nesting::Item),
        ("begin", "module") => Piece::Begin(Nesting::Module),
        ("begin", "file") => Piece::Begin(Nesting::File),
        ("end", "") => Piece::End,
        ("if", "may_trap") => Piece::If(Property::MayTrap),
        ("if", "may_overflow") => Piece::If(Property::MayOverflow),
        ("if", "depends_on_target") => Piece::If(Property::DependsOnTarget),
        ("if", "constant") => Piece::If(Property::IsConstant),
        ("if", "not_constant") => Piece::If(Property::IsNotConstant),
        ("offers", "") => Piece::Offers,
        _ if word.len() == 1 || word.starts_with('@') => Piece::Name(Ty::named(word)),
        _ => Piece::Hole(word, Ty::parse(rest)),
    }
}

fn first_word(text: &'static str) -> (&'static str, &'static str) {
    text.split_once(' ').unwrap_or((text, ""))
}
