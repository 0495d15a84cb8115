use std::fmt;

struct Money(i64);
enum Side { Debit, Credit }
impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 < 0 { f.write_str("-")?; }
        write!(f, "${}.{:02}", self.0.abs() / 100, self.0.abs() % 100)
    }
}
impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self { Side::Debit => "dr", Side::Credit => "cr" })
    }
}

fn main() {
    println!("{} {}", Money(-1205), Money(7).to_string().len());
    // `write!` ignores the width, and `pad` honours it.
    println!("[{:>10}] [{:>4}] [{:-<4}]", Money(50), Side::Debit, Side::Credit);
}

//> -$12.05 5
//> [$0.50] [  dr] [cr--]
