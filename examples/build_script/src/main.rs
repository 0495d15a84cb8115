//! Prints a table that was parsed and sorted while the program was being built.

include!(concat!(env!("OUT_DIR"), "/colours.rs"));

fn main() {
    for Colour { name, rgb } in COLOURS {
        println!("{name} #{rgb:06x}");
    }
}
