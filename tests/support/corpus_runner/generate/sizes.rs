//! Programs in which one thing is very numerous.

use super::{Twins, join};

pub fn programs() -> Vec<Twins> {
    vec![
        Twins::write("sizes/live_values", |_| live_values(2000)),
        Twins::write("sizes/long_branches", |_| long_branches(1000)),
        Twins::write("sizes/variants", |_| variants(300)),
    ]
}

/// Every value is carried round a loop, so all are live at once.
fn live_values(count: usize) -> String {
    let definitions = join(0..count, "\n", |i| format!("    let mut v{i} = {i}u64;"));
    let updates =
        join(0..count, "\n", |i| format!("        v{i} = v{i} * 3 + v{};", (i * 7 + 1) % count));
    let uses = join(0..count, "\n", |i| format!("    total = total * 31 + v{i};"));
    format!(
        "fn main() {{
{definitions}
    while v0 < 1000 {{
{updates}
    }}
    let mut total = 0;
{uses}
    println!(\"{{}}\", total);
}}
"
    )
}

/// Branches over and back across a long body, each step of which has a constant of its own.
fn long_branches(count: u64) -> String {
    let steps = join(1..=count, "\n", |i| format!("        total = total * 5 + {};", i << 40 | i));
    format!(
        "fn main() {{
    let mut total = 1u64;
    for round in 0..4 {{
        if round == 2 {{ continue; }}
{steps}
        println!(\"{{}}\", total);
    }}
}}
"
    )
}

/// More variants than a byte can tell apart.
fn variants(count: usize) -> String {
    let variants = join(0..count, ", ", |i| format!("V{i}(u8)"));
    let arms = join(0..count, "\n", |i| format!("        Wide::V{i}(n) => n as u32 + {},", i * i));
    let samples =
        join([0, 1, 127, 128, 255, 256, 257, count - 1], ", ", |i| format!("Wide::V{i}(1)"));
    format!(
        "enum Wide {{ {variants} }}
fn weigh(wide: Wide) -> u32 {{
    match wide {{
{arms}
    }}
}}
fn main() {{
    for wide in [{samples}] {{
        println!(\"{{}}\", weigh(wide));
    }}
}}
"
    )
}
