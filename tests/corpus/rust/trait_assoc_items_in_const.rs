// A sealed marker, an associated constant and an associated type, used by a `const fn`.
mod private { pub trait Sealed {} }
trait Depth: private::Sealed {
    const BITS: u32;
    const LEVELS: usize = 1 << Self::BITS;
    type Sample: Copy + std::fmt::Debug;
    const SILENCE: Self::Sample;
}
struct Coarse;
struct Fine;
impl private::Sealed for Coarse {}
impl private::Sealed for Fine {}
impl Depth for Coarse { const BITS: u32 = 4; type Sample = u8; const SILENCE: u8 = 8; }
impl Depth for Fine { const BITS: u32 = 12; type Sample = i16; const SILENCE: i16 = 0; }

const fn quiet<D: Depth, const N: usize>() -> [D::Sample; N] { [D::SILENCE; N] }
const GAP: [<Coarse as Depth>::Sample; 3] = quiet::<Coarse, 3>();

fn main() {
    println!("{GAP:?} {:?} {}", quiet::<Fine, 2>(), <Fine as Depth>::LEVELS);
}

//> [8, 8, 8] [0, 0] 4096
