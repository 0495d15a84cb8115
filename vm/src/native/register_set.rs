//! Sets of near registers.

use std::ops::{BitAnd, BitOr, Sub};

/// A set of the registers that a one-byte field can name. Native code keeps no other register
/// outside the frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct RegisterSet([u128; 2]);

impl RegisterSet {
    pub(super) const EMPTY: Self = Self([0; 2]);
    pub(super) const ALL: Self = Self([u128::MAX; 2]);

    pub(super) fn contains(&self, register: u8) -> bool {
        self.0[usize::from(register / 128)] >> (register % 128) & 1 != 0
    }

    pub(super) fn insert(&mut self, register: u8) {
        self.0[usize::from(register / 128)] |= 1 << (register % 128);
    }

    pub(super) fn remove(&mut self, register: u8) {
        self.0[usize::from(register / 128)] &= !(1 << (register % 128));
    }

    pub(super) fn iter(mut self) -> impl Iterator<Item = u8> {
        std::iter::from_fn(move || {
            let half = self.0.iter().position(|&bits| bits != 0)?;
            let register = half as u8 * 128 + self.0[half].trailing_zeros() as u8;
            self.remove(register);
            Some(register)
        })
    }
}

impl FromIterator<u8> for RegisterSet {
    fn from_iter<I: IntoIterator<Item = u8>>(registers: I) -> Self {
        let mut set = Self::EMPTY;
        registers.into_iter().for_each(|register| set.insert(register));
        set
    }
}

impl BitOr for RegisterSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self([self.0[0] | other.0[0], self.0[1] | other.0[1]])
    }
}

impl BitAnd for RegisterSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self([self.0[0] & other.0[0], self.0[1] & other.0[1]])
    }
}

impl Sub for RegisterSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self([self.0[0] & !other.0[0], self.0[1] & !other.0[1]])
    }
}
