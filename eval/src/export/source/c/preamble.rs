//! What comes before the types of a C file or a header: macros, and the assertions that the compiler
//! agrees with the target about everything that the file relies on.

use super::types::Keywords;
use crate::export::Export;
use crate::export::source::printer::Printer;
use crate::export::source::used_types;
use crate::value::size_of;
use levare_ir::{Endian, Target, Type, TypeKind};

const ALIGN_MACRO: &str = "
#if defined _MSC_VER && !defined __clang__
#define LEVARE_ALIGN(bytes) __declspec(align(bytes))
#else
#define LEVARE_ALIGN(bytes) __attribute__((aligned(bytes)))
#endif
";

const NATIVE_INT128: &str = "__extension__ typedef __int128 lev_i128;
__extension__ typedef unsigned __int128 lev_u128;
#define LEVARE_U128(high, low) ((lev_u128)(high) << 64 | (low))
#define LEVARE_I128(high, low) ((lev_i128)LEVARE_U128(high, low))
";

pub(super) fn write(export: &Export, keywords: &Keywords, out: &mut Printer) {
    let (types, used) = (&export.types, used_types(export));
    let is_any_aligned = types.iter().any(|ty| types.kind(ty).min_align().is_some())
        || export.ids().any(|id| export.extra_alignment(id).is_some());
    out.put(if is_any_aligned { ALIGN_MACRO } else { "" });
    let has_int128 = used.contains(&Type::I128) || used.contains(&Type::U128);
    if has_int128 {
        define_int128(types.target(), keywords, out);
    }

    let Keywords { assert, align_of, .. } = keywords;
    let pointer = size_of(types, Type::USIZE);
    out.line(format_args!(
        "\n{assert}(sizeof(void *) == {pointer}, \"this file is for another target\");"
    ));
    let scalars = [
        (Type::BOOL, "bool"),
        (Type::USIZE, "size_t"),
        (Type::ISIZE, "ptrdiff_t"),
        (Type::F32, "float"),
        (Type::F64, "double"),
    ];
    for (ty, name) in scalars.into_iter().filter(|(ty, _)| used.contains(ty)) {
        let size = size_of(types, ty);
        out.line(format_args!(
            "{assert}(sizeof({name}) == {size}, \"this file needs a {name} of {} bits\");",
            8 * size
        ));
    }
    if has_int128 {
        let align = types.target().int128_align();
        out.line(format_args!("{assert}({align_of}(lev_u128) == {align}, \"this file aligns 128-bit integers to {align} bytes\");"));
    }
    if types.iter().any(|ty| matches!(types.kind(ty), TypeKind::Enum(def) if def.is_c_enum)) {
        assert_enum_size(types.target(), keywords, out);
    }
    let order = if types.target().endian() == Endian::Little { "LITTLE" } else { "BIG" };
    out.line(format_args!(
        "#if defined __BYTE_ORDER__ && __BYTE_ORDER__ != __ORDER_{order}_ENDIAN__\n\
         #error \"this file is for a target with the other byte order\"\n#endif\n"
    ));
}

/// Where the compiler has no `__int128`, a struct of two words has its size and alignment.
fn define_int128(target: &Target, keywords: &Keywords, out: &mut Printer) {
    let aligned = format!("{}({})", keywords.align_as, target.int128_align());
    out.put("\n#ifndef LEVARE_U128\n");
    if target.has_int128() {
        out.put(format_args!("#ifdef __SIZEOF_INT128__\n{NATIVE_INT128}#else\n"));
    }
    for (name, high) in [("i128", "int64_t"), ("u128", "uint64_t")] {
        let mut halves = [("uint64_t", "low"), (high, "high")];
        if target.endian() == Endian::Big {
            halves.reverse();
        }
        let [first, second] = halves.map(|(ty, half)| format!("{ty} {half};"));
        out.line(format_args!(
            "typedef struct lev_{name} {{ {aligned} {first} {second} }} lev_{name};"
        ));
        let [first, second] = halves.map(|(ty, half)| format!("({ty})({half})"));
        out.line(format_args!(
            "#define LEVARE_{}(high, low) {{{first}, {second}}}",
            name.to_uppercase()
        ));
    }
    out.put(if target.has_int128() { "#endif\n#endif\n" } else { "#endif\n" });
}

/// The file spells enums as integers, but the user's own declarations of them are C's. So a compiler
/// must agree with a size that was asked for.
fn assert_enum_size(target: &Target, Keywords { assert, .. }: &Keywords, out: &mut Printer) {
    let Some(are_short) = target.short_enums() else { return };
    let (test, flag) = if are_short { ("==", "-fshort-enums") } else { ("!=", "-fno-short-enums") };
    out.line("#ifndef LEVARE_HAS_lev_enum\n#define LEVARE_HAS_lev_enum\nenum lev_enum { lev_enum_value };\n#endif");
    out.line(format_args!("{assert}(sizeof(enum lev_enum) {test} 1, \"this file needs {flag}\");"));
}
