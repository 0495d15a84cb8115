use core::hash::{Hash, Hasher};

struct Times33(u64);
impl Hasher for Times33 {
    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes { self.0 = self.0.wrapping_mul(33) ^ byte as u64; }
    }
    fn finish(&self) -> u64 { self.0 }
}

fn main() {
    let mut hasher = Times33(5381);
    hasher.write(b"key");
    println!("{}", hasher.finish());
    (7u8, true).hash(&mut hasher);
    println!("{}", hasher.finish());
}

//> 193424690
//> 210639487508
