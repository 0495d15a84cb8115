//! An embeddable compile-time evaluator.
