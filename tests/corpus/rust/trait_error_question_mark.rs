use std::{error::Error, fmt, num::ParseIntError};

#[derive(Debug)]
enum PortError { Syntax(ParseIntError), Reserved(u16) }
impl fmt::Display for PortError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Syntax(inner) => write!(f, "syntax: {inner}"),
            Self::Reserved(port) => write!(f, "{port} is reserved"),
        }
    }
}
impl Error for PortError {}
impl From<ParseIntError> for PortError {
    fn from(inner: ParseIntError) -> Self { Self::Syntax(inner) }
}
fn port(text: &str) -> Result<u16, PortError> {
    match text.parse()? { low @ 0..=1023 => Err(PortError::Reserved(low)), high => Ok(high) }
}
fn next_port(text: &str) -> Result<u16, Box<dyn Error>> { Ok(port(text)? + 1) }

fn main() {
    for text in ["8080", "22", "x"] {
        match next_port(text) { Ok(n) => println!("{n}"), Err(e) => println!("{e}") }
    }
}

//> 8081
//> 22 is reserved
//> syntax: invalid digit found in string
