//! The instruction set: opcodes, what they mean, and how they are stored.

mod encoding;
mod hooks;
mod meaning;
mod packed_note;
mod rare;
mod table;
mod writer;

pub(crate) use encoding::decode;
pub use encoding::{Decoded, encode};
pub use hooks::HookFamily;
pub use meaning::{Meaning, Number, Operands};
pub use packed_note::PackedNote;
pub use rare::Rare;
pub(crate) use writer::{Form, Label, Writer};

use crate::vocabulary::*;

macro_rules! define_opcodes {
    ($($name:ident $mnemonic:literal $family:ident $(($($detail:expr),*))?;)*) => {
        /// The first byte of an instruction.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u8)]
        pub enum Opcode {
            $(#[doc = concat!("`", $mnemonic, "`: see [`Meaning::", stringify!($family), "`].")] $name,)*
        }

        impl Opcode {
            /// Every opcode, in order of number.
            pub const ALL: &[Self] = &[$(Self::$name),*];

            /// The name in a disassembly.
            pub const fn mnemonic(self) -> &'static str {
                [$($mnemonic),*][self as usize]
            }

            /// What the opcode does.
            #[inline]
            pub const fn meaning(self) -> Meaning {
                const MEANINGS: &[Meaning] = &[$(Meaning::$family $(($($detail),*))?),*];
                MEANINGS[self as usize]
            }

            /// The fields that the opcode uses.
            #[inline]
            pub const fn operands(self) -> Operands {
                const OPERANDS: &[Operands] = &[$(Opcode::$name.meaning().operands()),*];
                OPERANDS[self as usize]
            }
        }
    };
}
crate::for_each_opcode!(define_opcodes);

impl Opcode {
    /// The opcode with exactly this meaning, if there is one.
    pub(crate) fn find(meaning: Meaning) -> Option<Self> {
        use {rustc_hash::FxHashMap, std::sync::LazyLock};
        static BY_MEANING: LazyLock<FxHashMap<Meaning, Opcode>> = LazyLock::new(|| {
            Opcode::ALL.iter().map(|&opcode| (opcode.meaning(), opcode)).collect()
        });
        BY_MEANING.get(&meaning).copied()
    }
}

/// A decoded instruction. Fields that its opcode does not use are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instruction {
    /// What it does.
    pub opcode: Opcode,
    /// The registers A, B and C.
    pub registers: [u8; 3],
    /// The number X. A jump's target is here as the index of an instruction.
    pub x: i32,
    /// The small number Y, which no opcode has together with C.
    pub y: i16,
}

impl Instruction {
    /// An instruction with up to three registers and no Y.
    pub fn new(opcode: Opcode, registers: &[u8], x: i32) -> Self {
        let registers = [0, 1, 2].map(|index| registers.get(index).copied().unwrap_or(0));
        Self { opcode, registers, x, y: 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::HashSet;

    #[test]
    fn no_two_rows_share_a_mnemonic_or_a_meaning() {
        let mnemonics: HashSet<_> = Opcode::ALL.iter().map(|opcode| opcode.mnemonic()).collect();
        assert_eq!(mnemonics.len(), Opcode::ALL.len());
        assert!(Opcode::ALL.iter().all(|&opcode| Opcode::find(opcode.meaning()) == Some(opcode)));
    }

    #[test]
    fn y_takes_the_place_of_c() {
        assert!(
            Opcode::ALL
                .iter()
                .map(|opcode| opcode.operands())
                .all(|it| it.y.is_none() || it.registers < 3)
        );
    }
}
