include!(concat!(env!("OUT_DIR"), "/data.rs"));

use std::ptr;

mod linked {
    #[unsafe(no_mangle)]
    extern "C" fn double(n: i32) -> i32 {
        2 * n
    }
}

fn main() {
    let [hydrogen, iron] = TABLE else { panic!() };
    let expected = Element {
        symbol: "H",
        number: 1,
        mass: 1.008,
        kind: Kind::Gas,
        isotopes: &[1, 2, 3],
        melts: None,
        lighter: None,
        shape: Shape::Circle(0.5),
    };
    assert_eq!((*hydrogen, Kind::Gas as u8), (expected, 7));
    assert_eq!((iron.symbol, iron.isotopes, iron.melts), ("Fe", &[][..], Some(1811.0)));
    assert_eq!(iron.shape, Shape::Frame { width: 9, label: "Fe" });
    assert!(ptr::eq(iron.lighter.unwrap(), hydrogen) && ptr::eq(IRON_MASS, &iron.mass));
    assert!(matches!(&hydrogen.shape, Shape::Circle(radius) if ptr::eq(radius, RADIUS)));
    assert!(ptr::eq(HEAVY, &hydrogen.isotopes[1..]));

    assert!(RING.next.unwrap().id == 2 && ptr::eq(RING.next.unwrap().next.unwrap(), RING));
    assert_eq!((TREE.name, TREE.children), ("root1", &[Tree { name: "leaf", children: &[] }][..]));
    assert_eq!((AGES.len(), AGES[0].key, AGES[0].value), (1, "oak", (3, &i64::MIN)));
    assert_eq!(TEXT, "\"quoted\" \\ */ ??/ \n\0007 é \u{202e} 🦀");
    assert_eq!(WORDS, ["one", "two"]);
    assert_eq!((SQUARES[0], SQUARES[1][19], GRID), ([0; 20], 361, &[[1, 2], [3, 4]][..]));
    assert_eq!(LIMITS, (u64::MAX, -128, '\'', true));
    assert_eq!(STEPS.map(|step| step.map(|step| unsafe { step(21) })), [Some(42), None]);
    println!("ok");
}
