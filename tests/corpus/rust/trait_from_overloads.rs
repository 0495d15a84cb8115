// Several `From`s on one type, chosen by the argument, and one on a built-in type.
#[derive(Debug, Clone, Copy)]
struct Grey(u8);
impl From<bool> for Grey {
    fn from(on: bool) -> Self { Grey(if on { 255 } else { 0 }) }
}
impl From<(u8, u8)> for Grey {
    fn from((a, b): (u8, u8)) -> Self { Grey(a / 2 + b / 2) }
}
impl From<Grey> for u32 {
    fn from(grey: Grey) -> u32 { grey.0 as u32 * 0x01_01_01 }
}
fn pixel(shade: impl Into<Grey>) -> u32 { shade.into().into() }

fn main() {
    println!("{:?} {:06x} {:06x}", Grey::from(true), pixel((16, 48)), pixel(false));
}

//> Grey(255) 202020 000000
