//! Targets, types, typed SSA and the reference walker of Levare.
