// Discriminants from 2^63 up are not negative.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u64)]
enum Flag { Bottom = 1, Middle = 1 << 32, Top = 1 << 63 }

fn main() {
    let mut flags = [Flag::Top, Flag::Bottom, Flag::Middle];
    flags.sort();
    println!("{flags:?}");
    println!("{}", Flag::Bottom < Flag::Top);
}

//> [Bottom, Middle, Top]
//> true
