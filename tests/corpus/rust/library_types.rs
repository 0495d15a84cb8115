// These members have other types in a `.lev` file.
use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};
use std::time::Duration;

struct Flags;

impl Display for Flags {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", f.sign_minus(), f.sign_plus())
    }
}

fn main() {
    let long = Duration::MAX;
    let counts: [u128; 3] = [long.as_millis(), long.as_micros(), long.as_nanos()];
    println!("{counts:?}");
    for bytes in [&b"plain"[..], b"a\xffb"] {
        match String::from_utf8_lossy(bytes) {
            Cow::Borrowed(text) => println!("borrowed {text}"),
            Cow::Owned(text) => println!("owned {text}"),
        }
    }
    println!("{Flags} {Flags:-} {Flags:+}");
}

//> [18446744073709551615999, 18446744073709551615999999, 18446744073709551615999999999]
//> borrowed plain
//> owned a�b
//> false:false true:false false:true
