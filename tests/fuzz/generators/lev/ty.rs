//! The types of generated programs, and the patterns over them that rules are written with.

use std::fmt;

pub const SIGNED: &[&str] = &["i8", "i16", "i32", "i64", "i128", "isize"];
pub const UNSIGNED: &[&str] = &["u8", "u16", "u32", "u64", "u128", "usize"];
pub const FLOATS: &[&str] = &["f32", "f64"];

/// These stand in scope for the targets of `break`, `continue` and `return`.
const JUMPS: &[&str] = &["Loop", "Break", "Return"];
const COLLECTIONS: &[&str] = &["Vec", "VecDeque", "String", "BTreeMap", "HashMap"];

/// A name with arguments. A tuple is named `(`, and an array `[`, with its length as an argument.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ty {
    pub name: String,
    pub args: Vec<Ty>,
}

/// What a type variable may stand for. Its letter decides.
#[derive(Clone, Copy, PartialEq)]
pub enum Class {
    /// `I` and `J`
    Integer,
    /// `S`
    Signed,
    /// `N`
    Unsigned,
    /// `W`: an integer that fits in a word of 64 bits.
    Word,
    /// `F` and `G`
    Float,
    /// `K`: a scalar that is `Ord` and `Hash`.
    Key,
    /// `L`: the length of an array.
    Length,
    /// Any other letter: a type that is `Copy`, `Debug`, `Default` and `PartialOrd`.
    Value,
}

impl Class {
    pub fn admits(self, ty: &Ty) -> bool {
        let name = &ty.name.as_str();
        match self {
            Self::Integer => SIGNED.contains(name) || UNSIGNED.contains(name),
            Self::Signed => SIGNED.contains(name),
            Self::Unsigned => UNSIGNED.contains(name),
            Self::Word => Self::Integer.admits(ty) && !name.ends_with("128"),
            Self::Float => FLOATS.contains(name),
            Self::Key => Self::Integer.admits(ty) || ["bool", "char"].contains(name),
            Self::Length => name.parse::<u8>().is_ok(),
            Self::Value => !ty.is_jump() && !COLLECTIONS.contains(name),
        }
    }
}

impl Ty {
    pub fn named(name: &str) -> Self {
        Self { name: name.into(), args: Vec::new() }
    }

    /// Reads a type as Rust writes it. Empty text gives the type of rules that have none.
    pub fn parse(mut text: &str) -> Self {
        Self::parse_next(&mut text)
    }

    fn parse_next(text: &mut &str) -> Self {
        *text = text.trim_start_matches([' ', ',', ';']);
        let len = text.find(['<', '>', '(', ')', '[', ']', ',', ';']).unwrap_or(text.len());
        let is_bracket = len == 0 && !text.is_empty();
        let mut ty = Self::named(&text[..len + usize::from(is_bracket)]);
        *text = &text[len..];
        if text.starts_with(['<', '(', '[']) {
            *text = &text[1..];
            while !text.starts_with(['>', ')', ']']) {
                ty.args.push(Self::parse_next(text));
            }
            *text = &text[1..];
        }
        ty
    }

    /// The class of a type variable, which is a single capital.
    pub fn class(&self) -> Option<Class> {
        Some(match self.name.as_bytes() {
            b"I" | b"J" => Class::Integer,
            b"S" => Class::Signed,
            b"N" => Class::Unsigned,
            b"F" | b"G" => Class::Float,
            b"W" => Class::Word,
            b"K" => Class::Key,
            b"L" => Class::Length,
            [b'A'..=b'Z'] => Class::Value,
            _ => return None,
        })
    }

    pub fn is_jump(&self) -> bool {
        JUMPS.contains(&self.name.as_str())
    }

    /// How many names it has, written out.
    pub fn size(&self) -> usize {
        1 + self.args.iter().map(Self::size).sum::<usize>()
    }
}

impl fmt::Display for Ty {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let args: Vec<_> = self.args.iter().map(Self::to_string).collect();
        match self.name.as_str() {
            "(" => write!(out, "({})", args.join(", ")),
            "[" => write!(out, "[{}]", args.join("; ")),
            name if args.is_empty() => out.write_str(name),
            name => write!(out, "{name}<{}>", args.join(", ")),
        }
    }
}

/// What the type variables and the names of one use of a rule stand for.
#[derive(Clone, Default)]
pub struct Bindings(Vec<(String, Ty)>);

impl Bindings {
    pub fn get(&self, variable: &str) -> Option<&Ty> {
        self.0.iter().find(|(name, _)| name == variable).map(|(_, ty)| ty)
    }

    pub fn set(&mut self, variable: &str, ty: Ty) {
        self.0.push((variable.into(), ty));
    }

    /// Forgets the names of variables, which mean nothing outside their item.
    pub fn without_locals(mut self) -> Self {
        self.0.retain(|(name, _)| !name.starts_with(char::is_lowercase));
        self
    }

    /// Whether `ty` fits `pattern`. This changes nothing.
    pub fn fits(&mut self, pattern: &Ty, ty: &Ty) -> bool {
        let len = self.0.len();
        let fits = self.unify(pattern, ty);
        self.0.truncate(len);
        fits
    }

    /// Binds the variables of `pattern` so that it equals `ty`, if they can be.
    pub fn unify(&mut self, pattern: &Ty, ty: &Ty) -> bool {
        match (pattern.class(), self.get(&pattern.name)) {
            (Some(_), Some(bound)) => bound == ty,
            (Some(class), None) => {
                class.admits(ty).then(|| self.set(&pattern.name, ty.clone())).is_some()
            }
            (None, bound) => {
                bound.unwrap_or(pattern).name == ty.name
                    && pattern.args.len() == ty.args.len()
                    && pattern.args.iter().zip(&ty.args).all(|(part, ty)| self.unify(part, ty))
            }
        }
    }
}
