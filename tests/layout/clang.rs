//! Spells the cases in C, and reads clang's answers out of its object files.

use super::Answer;
use super::generate::{Sample, Shape, Width};
use levare::ir::IntType;
use std::path::Path;
use std::process::Command;

/// Each piece of data follows a label of this size, by which it is found in any object format.
const LABEL_SIZE: usize = 64;

pub fn source(shapes: &[Shape], samples: &[Sample]) -> String {
    let case = |(index, sample)| {
        let (definition, members) = definition(shapes, index);
        let measures = [format!("sizeof(T{index})"), format!("_Alignof(T{index})")].into_iter();
        let offsets =
            members.iter().map(|member| format!("__builtin_offsetof(T{index}, {member})"));
        let numbers: String =
            measures.chain(offsets).map(|n| format!("{n} >> 8, {n} & 255, ")).collect();
        let (count, value) = (members.len() + 2, initializer(shapes, index, sample));
        format!(
            "{definition}\n\
             const struct {{ char label[{LABEL_SIZE}]; unsigned char numbers[99]; }} \
                 n{index} = {{ \"<numbers {index}>\", {{ {count}, {numbers} }} }};\n\
             const struct {{ char label[{LABEL_SIZE}]; T{index} value; }} \
                 v{index} = {{ \"<value {index}>\", {value} }};\n"
        )
    };
    samples.iter().enumerate().map(case).collect()
}

/// The `typedef`, and the members whose offsets are compared.
fn definition(shapes: &[Shape], index: usize) -> (String, Vec<String>) {
    let plain = |ty: &str| (format!("typedef {ty} T{index};"), Vec::new());
    let record = |fields: &str, align: Option<u64>| {
        let align = align.map(|align| format!("__attribute__((aligned({align})))"));
        format!("typedef struct {} {{ {fields} }} T{index};", align.unwrap_or_default())
    };
    let pair = |first: &str, second: &str| {
        (record(&format!("{first} f0; {second} f1;"), None), members("", 2))
    };
    match &shapes[index] {
        Shape::Bool => plain("_Bool"),
        Shape::Char => plain("__UINT32_TYPE__"),
        Shape::Int(int) => plain(&int_type(*int)),
        Shape::F32 => plain("float"),
        Shape::F64 => plain("double"),
        Shape::Pointer => plain("short *"),
        Shape::Function => (format!("typedef void (*T{index})(void);"), Vec::new()),
        Shape::Str => pair("char *", "__SIZE_TYPE__"),
        Shape::Slice(element) => pair(&format!("T{element} *"), "__SIZE_TYPE__"),
        Shape::Array(element, len) => (format!("typedef T{element} T{index}[{len}];"), Vec::new()),
        Shape::Optional(value) if shapes[*value].is_pointer() => {
            (record(&format!("T{value} f0;"), None), members("", 1))
        }
        Shape::Optional(value) => pair(&format!("T{value}"), "_Bool"),
        Shape::Tuple(parts) => (record(&fields(parts), None), members("", parts.len())),
        Shape::Struct { fields: parts, pack, align } => {
            let pack = pack.map(|pack| pack.to_string()).unwrap_or_default();
            let record = record(&fields(parts), *align);
            (format!("#pragma pack({pack})\n{record}\n#pragma pack()"), members("", parts.len()))
        }
        Shape::Record { is_union, fields, pack, align } => {
            let (mut body, mut whole) = (String::new(), Vec::new());
            for (field, &(part, width)) in fields.iter().enumerate() {
                let base = match shapes[part] {
                    Shape::Enum { tag: Some(tag), .. } => {
                        format!("enum : {} {{ B{index}_{field} }}", int_type(tag))
                    }
                    _ => format!("T{part}"),
                };
                body += &match width {
                    Width::Whole => format!("T{part} f{field}; "),
                    Width::Bits(bits) => format!("{base} f{field} : {bits}; "),
                    Width::Unnamed(bits) => format!("{base} : {bits}; "),
                };
                whole.extend((width == Width::Whole).then(|| format!("f{field}")));
            }
            let record = record(&body, *align).replacen(
                "struct",
                if *is_union { "union" } else { "struct" },
                1,
            );
            let pack = pack.map(|pack| pack.to_string()).unwrap_or_default();
            (format!("#pragma pack({pack})\n{record}\n#pragma pack()"), whole)
        }
        Shape::Enum { tag, variants, align } => {
            let tag = tag.map_or(format!("enum {{ E{index} = -1 }}"), int_type);
            let (mut union, mut named) = (String::new(), Vec::new());
            for (variant, (_, parts)) in
                variants.iter().enumerate().filter(|(_, v)| !v.1.is_empty())
            {
                union += &format!("struct {{ {} }} v{variant}; ", fields(parts));
                named.extend(members(&format!("v{variant}."), parts.len()));
            }
            let union = if union.is_empty() { union } else { format!("union {{ {union} }};") };
            named.push("tag".to_owned());
            (record(&format!("{tag} tag; {union}"), *align), named)
        }
    }
}

fn int_type(int: IntType) -> String {
    if let IntType::I128 | IntType::U128 = int {
        return format!("{} __int128", if int.is_signed() { "signed" } else { "unsigned" });
    }
    let width = int.name()[1..].replace("size", "PTR");
    format!("__{}INT{width}_TYPE__", if int.is_signed() { "" } else { "U" })
}

fn fields(parts: &[usize]) -> String {
    parts.iter().enumerate().map(|(field, part)| format!("T{part} f{field}; ")).collect()
}

fn members(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|field| format!("{prefix}f{field}")).collect()
}

fn initializer(shapes: &[Shape], index: usize, sample: &Sample) -> String {
    let list = |parts: &[(usize, Sample)]| -> String {
        parts.iter().map(|(part, sample)| initializer(shapes, *part, sample) + ", ").collect()
    };
    let field = |width, (part, sample): &(usize, Sample)| match (width, sample, &shapes[*part]) {
        (Width::Bits(_), Sample::Variant(variant, _), Shape::Enum { variants, .. }) => {
            format!("{}, ", variants[*variant as usize].0)
        }
        _ => initializer(shapes, *part, sample) + ", ",
    };
    match (sample, &shapes[index]) {
        (&Sample::Bits(bits), Shape::Int(IntType::I128 | IntType::U128)) => {
            format!("(T{index})((unsigned __int128){}ULL << 64 | {}ULL)", bits >> 64, bits as u64)
        }
        (&Sample::Bits(bits), _) => format!("(T{index}){}ULL", bits as u64),
        (Sample::Parts(parts), Shape::Record { fields, .. }) => {
            let widths = fields.iter().map(|it| it.1).filter(|it| !matches!(it, Width::Unnamed(_)));
            format!(
                "{{ {} }}",
                String::from_iter(widths.zip(parts).map(|(width, it)| field(width, it)))
            )
        }
        (&Sample::Variant(member, ref parts), Shape::Record { fields, .. }) => {
            format!("{{ .f{member} = {} }}", field(fields[member as usize].1, &parts[0]))
        }
        (Sample::Float(float), _) => format!("(T{index}){float:e}"),
        (Sample::Parts(parts), _) => format!("{{ {} }}", list(parts)),
        (Sample::Variant(variant, parts), Shape::Enum { variants, .. }) => {
            let payload =
                (!parts.is_empty()).then(|| format!(".v{variant} = {{ {} }}", list(parts)));
            format!(
                "{{ .tag = {}, {} }}",
                variants[*variant as usize].0,
                payload.unwrap_or_default()
            )
        }
        (Sample::Variant(1, parts), _) => format!("{{ {} 1 }}", list(parts)),
        _ => "{}".to_owned(),
    }
}

/// The object file that `clang` makes of `source` for a target.
pub fn compile(clang: &str, source: &str, triple: &str) -> Vec<u8> {
    let test = std::thread::current().name().unwrap_or_default().replace("::", "-");
    let stem = Path::new(env!("CARGO_TARGET_TMPDIR")).join(test);
    let (input, output) = (stem.with_extension("c"), stem.with_extension("o"));
    std::fs::write(&input, source).unwrap();
    let mut command = Command::new(clang);
    command.args(["-std=gnu23", "-ffreestanding", "-w", "-c", "-target"]);
    match triple {
        "avr-none" => command.args([triple, "-mdouble=64"]),
        _ => command.arg(triple.replace("riscv32imac", "riscv32").replace("riscv64gc", "riscv64")),
    };
    let status = command.arg(&input).arg("-o").arg(&output).status();
    assert!(status.is_ok_and(|status| status.success()), "`{clang}` failed for {triple}");
    std::fs::read(output).unwrap()
}

/// The answers for the first `count` cases in an object file.
pub fn answers(object: &[u8], count: usize) -> Vec<Answer> {
    let after = |label: String| {
        let start = object.windows(label.len()).position(|bytes| bytes == label.as_bytes());
        &object[start.expect("every label is in the object") + LABEL_SIZE..]
    };
    let answer = |index| {
        let (&count, pairs) = after(format!("<numbers {index}>")).split_first().unwrap();
        let pairs = pairs.as_chunks().0[..count.into()].iter();
        let numbers: Vec<u64> = pairs.map(|&pair| u16::from_be_bytes(pair).into()).collect();
        Answer { bytes: after(format!("<value {index}>"))[..numbers[0] as usize].to_vec(), numbers }
    };
    (0..count).map(answer).collect()
}
