// The shape of a build script: a table is written as source text to any `io::Write`.
use std::io::{self, Write};

fn write_table<W: Write>(out: &mut W, values: &[u8]) -> io::Result<()> {
    write!(out, "pub static GRAY: [u8; {}] = [", values.len())?;
    for value in values { write!(out, "{value}, ")?; }
    out.write_all(b"];\n")
}

fn main() -> io::Result<()> {
    let values: Vec<u8> = (0..8).map(|n| n ^ (n >> 1)).collect();
    let mut text = Vec::new();
    write_table(&mut text, &values)?;
    io::stdout().write_all(&text)
}

//> pub static GRAY: [u8; 8] = [0, 1, 3, 2, 6, 7, 5, 4, ];
