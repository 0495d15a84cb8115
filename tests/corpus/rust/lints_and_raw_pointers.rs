struct Node { value: u8, next: *mut Node }

impl Node {
    fn bump_next(&self) {
        unsafe { (*self.next).value += 1 }
    }
}

#[allow(overflowing_literals)]
fn literals() {
    println!("{} {} {} {}", 0xffi8, 256 as u8, -129i8, 1e40f32);
    println!("{:x}", 0xffff_0000_1111_2222_3333_4444_5555_6666 as u64);
}

fn main() {
    let mut last = Node { value: 1, next: std::ptr::null_mut() };
    Node { value: 0, next: &mut last }.bump_next();
    println!("{}", last.value);
    literals();
    let mut words = Vec::with_capacity(1);
    let (bytes, null) = (words.as_mut_ptr() as *mut u8, std::ptr::null() as *const u8);
    words.push(0x0707_0707u32);
    println!("{} {}", unsafe { *bytes }, null.is_null());
    let empty = [Vec::new().as_ptr(), String::new().as_ptr(), "".as_ptr(), <&[u8]>::default().as_ptr()];
    empty.map(|start| !start.is_null()).iter().for_each(|is_valid| assert!(is_valid));
}


//> 2
//> -1 0 127 inf
//> 3333444455556666
//> 7 true
