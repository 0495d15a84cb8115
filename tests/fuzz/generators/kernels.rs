//! Random Lev programs that are mostly loops over sequences: what the loop passes are for, in the
//! shapes that people write. They may trap, and their references may alias.

use fastrand::Rng;

pub fn generate(seed: u64) -> String {
    Writer(Rng::with_seed(seed)).program()
}

struct Writer(Rng);

impl Writer {
    /// One of `choices`, with each `$name` in it replaced by something of that kind.
    fn pick(&mut self, choices: &[&str]) -> String {
        let mut parts = choices[self.0.u32(..choices.len() as u32) as usize].split('$');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let end = part.find(|it: char| !it.is_ascii_lowercase()).unwrap_or(part.len());
            text += &self.any(&part[..end]);
            text += &part[end..];
        }
        text
    }

    fn program(&mut self) -> String {
        self.pick(&["type T = $type;
            fn tree(n: T, depth: u8) -> T { if depth < 2 { n } else { $recursion } }
            fn kernel(a: &mut [T], b: &mut Vec<T>, rows: &mut Vec<Vec<T>>, watched: &T, n: usize) -> Vec<T> {
                let (mut x, mut local, mut made) = (n as T, [$small as T; 40], Vec::new());
                $loop
                $loop
                made.push(x ^ local[n]);
                made
            }
            fn built(a: &[T], n: usize) -> Vec<T> {
                let mut made = Vec::new();
                for i in $small..n { made.push(a[i] $op $small); }
                made
            }
            fn filtered(a: &[T], mut x: T) -> T {
                for v in a.iter().copied().filter(|v| *v % 3 != $row) { x = x * 5 $op v; }
                x
            }
            static mut KERNEL: fn(&mut [T], &mut Vec<T>, &mut Vec<Vec<T>>, &T, usize) -> Vec<T> = kernel;
            fn main() {
                let mut list: Vec<T> = (0..40).map(|i: u32| (i * 2654435761 >> 27) as T).collect();
                let mut rows = vec![list.clone(), list.clone(), list.clone()];
                for n in [0, 1, 4, 7, 8, 13, 18] {
                    let (b, watched) = (&mut rows[$row], &list[$small]);
                    let made = unsafe { KERNEL(&mut list[$small..], b, &mut rows, watched, n) };
                    list[$small] ^= filtered(&built(&list, n), n as T);
                    for v in made.iter().chain(&list).chain(&rows[0]).chain(&rows[1]) { print!(\"{} \", *v as i64); }
                }
            }"])
    }

    fn any(&mut self, kind: &str) -> String {
        self.pick(match kind {
            "type" => &["u8", "i8", "u16", "i32", "u32", "i64", "u64", "usize"],
            "small" => &["0", "1", "2", "3", "5"],
            "step" => &["1", "1", "2", "3"],
            "row" => &["0", "1", "2"],
            "op" => &["+", "-", "^", "*", "|"],
            "sequence" => &["a", "a", "b", "local", "rows[n % 3]", "rows[$row]"],
            "index" => &["i", "i", "i", "i", "i + $small", "i + n", "n + 2 - i", "i * 2", "i % 7"],
            "bound" => &["n", "n", "n", "n + 1", "n / 2", "12", "a.len().min(n)"],
            "value" => &[
                "x",
                "x",
                "i as T",
                "*watched",
                "$small",
                "$sequence[$index]",
                "$sequence[$index]",
            ],
            "test" => &["x % 3 == 0", "(i as T) < x", "$sequence[i] > 9", "i == $small"],
            "recursion" => &[
                "tree(n + 1, depth - 1) $op tree(n ^ 5, depth - 2)",
                "tree(tree(n + 3, depth - 2), depth - 1)",
                "tree(n * 3, depth - 1)",
            ],
            "statement" => &[
                "x = x $op ($value);",
                "x = (x * 3) $op ($value) $op ($value);",
                "x = x.max($value) + 1;",
                "$sequence[$index] = $value;",
                "$sequence[$index] = ($value) $op ($value);",
                "made.push($value);",
                "if $test { x += $value; }",
                "if $test { break; }",
                "x ^= tree($value, (i % 6) as u8);",
            ],
            "body" => &["$statement", "$statement", "$statement $statement"],
            "items" => &[
                "$sequence[..$bound].iter().copied()",
                "$sequence.iter().copied().skip($small).take(n)",
                "$sequence[..n].iter().copied().rev()",
                "$sequence.iter().zip(&$sequence[..n]).map(|(p, q)| *p $op *q)",
                "$sequence[..n].iter().copied().step_by($step)",
            ],
            "adaptor" => &["", ".map(move |v| v $op x)", ".filter(|v| *v % 2 == 0)"],
            "loop" => &[
                "for i in $small..$bound { $body }",
                "for i in $small..$bound { $body }",
                "for i in $small..=$bound { $body }",
                "for i in (0..$bound).rev() { $body }",
                "for i in ($small..$bound).step_by($step) { $body }",
                "for k in 0..($bound) as i32 { let i = k as usize; $body }",
                "{ let mut i = $small; while i < $bound { $body i += $step; } x ^= i as T; }",
                "{ let mut i = $small; while i < 30 { $sequence[i] = x; i += n + 1; } }",
                "for i in 0..n { if $test { for i in i..$bound { $body } } }",
                "for v in $items$adaptor { x = x * 5 + v; }",
                "x ^= $items$adaptor$adaptor.fold(0, |sum: T, v| sum * 3 + v);",
                "made = $items$adaptor.collect();",
            ],
            _ => unreachable!("there is no `${kind}`"),
        })
    }
}
