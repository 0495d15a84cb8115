#![no_main]

levare_fuzz::target!(OPTIMISER);
