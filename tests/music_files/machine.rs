//! An SBC version 2 machine, written from its specification and sharing no code with Levare.

/// Runs an image, and gives its events as text in the order in which the machine made them.
pub fn run(image: &[u8]) -> String {
    let memory: Vec<_> = image.as_chunks().0.iter().map(|&word| i32::from_le_bytes(word)).collect();
    let register = |index: usize| memory[index] as usize;
    assert_eq!(memory[..2], [0x5342_4331, 2]);
    assert_eq!((register(5), register(15)), (256, 256), "where the program starts");
    assert!(memory[6..15].iter().all(|&word| word == 0), "the machine is fresh");
    assert!(register(16) <= register(17) && register(18) > 0, "the ring follows the program");
    assert!(register(17) + 6 * register(18) <= register(19), "the tempos follow the ring");
    assert!(register(19) + 2 * register(20) <= memory.len(), "the tempos are within the image");

    let (mut pc, mut tick, mut tempos, mut lines) = (256, 0i32, 0, String::new());
    let (mut stacks, mut loops, mut transpositions) = (vec![], vec![], vec![]);
    loop {
        assert!(pc < register(16), "the program ends with EOF");
        let (opcode, operands) = (memory[pc], &memory[pc + 1..]);
        let transposition = transpositions.last().copied().unwrap_or(0);
        pc += size(opcode);
        match opcode {
            0x01 | 0x03..=0x05 => {
                let [root, ref intervals @ .., velocity, duration] = operands[..size(opcode) - 1]
                else {
                    unreachable!()
                };
                for interval in [0].iter().chain(intervals) {
                    let pitch = root + interval + transposition;
                    lines += &format!("{tick} note {pitch} {velocity} {duration}\n");
                }
                tick += duration;
            }
            0x02 => tick += operands[0],
            0x20 => {
                tempos += 1;
                lines += &format!("{tick} tempo {}\n", operands[0]);
            }
            0x21 => lines += &format!("{tick} cc {} {}\n", operands[0], operands[1]),
            0x22 => lines += &format!("{tick} bend {}\n", operands[0]),
            0x23 if operands[0] == 0 => _ = transpositions.pop(),
            0x23 => transpositions.push(transposition + operands[0]),
            0x40 => stacks.push((tick, tick)),
            0x46 => tick = stacks.last().unwrap().0,
            0x47 => stacks.last_mut().unwrap().1 = tick.max(stacks.last().unwrap().1),
            0x41 => tick = stacks.pop().unwrap().1,
            0x42 if operands[0] > 0 => loops.push((pc, operands[0])),
            0x42 => {
                let mut depth = 1;
                while depth > 0 {
                    depth += i32::from(memory[pc] == 0x42) - i32::from(memory[pc] == 0x43);
                    pc += size(memory[pc]);
                }
            }
            0x43 => {
                if let (start, count @ 2..) = loops.pop().unwrap() {
                    loops.push((start, count - 1));
                    pc = start;
                }
            }
            _ => break,
        }
        assert!(stacks.len() <= 14 && loops.len() <= 20 && transpositions.len() <= 32);
    }
    assert!(tempos <= register(20), "every tempo change has room");
    lines + &format!("{tick} end\n")
}

fn size(opcode: i32) -> usize {
    match opcode {
        0x41 | 0x43 | 0x46 | 0x47 | 0xFF => 1,
        0x02 | 0x20 | 0x22 | 0x23 | 0x40 | 0x42 => 2,
        0x21 => 3,
        0x01 => 4,
        0x03..=0x05 => opcode as usize + 2,
        _ => panic!("unknown opcode {opcode}"),
    }
}
