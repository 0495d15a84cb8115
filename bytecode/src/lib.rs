//! The optimiser, register allocator and bytecode of Levare.
