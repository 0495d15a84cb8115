//! A target as bytecode files and snapshots store it. What its name implies is worked out again.

use super::{Alignments, Endian, PointerWidth, Target};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

crate::stored_forms! {
    enum Endian { Little, Big }
    enum PointerWidth { Bits16, Bits32, Bits64 }
    enum Alignments { UpTo1, UpTo2, UpTo4, Natural }
}

#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct Stored {
    name: String,
    endian: Endian,
    pointer_width: PointerWidth,
    alignments: Alignments,
    rules: Rules,
}

/// The first two variants have the bytes of the `bool` that version 1 of both formats has here.
#[derive(PartialEq, Serialize, Deserialize)]
enum Rules {
    Plain,
    Msvc,
    /// For a target of which the other fields do not tell the whole layout.
    Extended {
        is_msvc: bool,
        is_custom: bool,
        cfg: Vec<(String, String)>,
        short_enums: Option<bool>,
    },
}

impl Stored {
    pub(super) fn plain(
        name: &str,
        endian: Endian,
        pointer_width: PointerWidth,
        alignments: Alignments,
    ) -> Self {
        Self { name: name.to_owned(), endian, pointer_width, alignments, rules: Rules::Plain }
    }
}

impl Serialize for Target {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Stored::from(self.clone()).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Target {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Stored::deserialize(from).map(Self::from)
    }
}

impl From<Target> for Stored {
    fn from(target: Target) -> Self {
        let is_plain = target.short_enums.is_none() && target.cfg.is_empty();
        let rules = match target.is_msvc {
            is_msvc if !is_plain || target.has_power_alignment() => Rules::Extended {
                is_msvc,
                is_custom: target.platform.is_none(),
                cfg: target.cfg,
                short_enums: target.short_enums,
            },
            true => Rules::Msvc,
            false => Rules::Plain,
        };
        let Target { name, endian, pointer_width, alignments, .. } = target;
        Self { name, endian, pointer_width, alignments, rules }
    }
}

/// The stored layout always holds. If the name now means another layout, the target is custom.
impl From<Stored> for Target {
    fn from(stored: Stored) -> Self {
        let (is_msvc, short_enums, named) = match &stored.rules {
            Rules::Plain => (false, None, Self::from_triple(&stored.name).ok()),
            Rules::Msvc => (true, None, Self::from_triple(&stored.name).ok()),
            &Rules::Extended { is_msvc, ref cfg, short_enums, .. } => {
                let named = match cfg.is_empty() {
                    true => Self::from_triple(&stored.name),
                    false => Self::from_cfg(&stored.name, cfg.iter().map(|(a, b)| (&**a, &**b))),
                };
                (is_msvc, short_enums, named.ok())
            }
        };
        let named = named.map(|target| Self { short_enums, ..target });
        named.filter(|target| Stored::from(target.clone()) == stored).unwrap_or_else(|| {
            let Stored { name, endian, pointer_width, alignments, .. } = stored;
            let (platform, cfg) = Default::default();
            Self { name, endian, pointer_width, alignments, is_msvc, platform, cfg, short_enums }
        })
    }
}
