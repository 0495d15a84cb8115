//! Finds the C enums whose size the target's compiler might not share.

use crate::Diagnostic;
use levare_ir::{EnumDef, Type, TypeKind, Types};
use rustc_hash::FxHashSet;

/// A warning if the layout of any of `roots` depends on the size of a C enum, and that size is in
/// doubt: the target's compilers disagree on it, or the enum's tag is not the one that was asked for.
pub fn enum_size_warning(
    types: &Types,
    roots: impl IntoIterator<Item = Type>,
) -> Option<Diagnostic> {
    let target = types.target();
    let other = match target.short_enums() {
        Some(_) => target.clone(),
        None => target.is_enum_size_disputed().then(|| target.clone().with_short_enums(true))?,
    };
    let size = |tag: Type| types.layout(tag).map_or(0, |layout| layout.size);
    let (ty, ours, theirs) = c_enums(types, roots).into_iter().find_map(|(ty, def)| {
        let values = def.variants.iter().map(|variant| variant.discriminant);
        let tag = other.c_enum_tag(values.clone().min()?, values.max()?)?;
        let (ours, theirs) = (size(def.tag.into()), size(tag.into()));
        (ours != theirs).then_some((types.display(ty), ours, theirs))
    })?;
    Some(match target.short_enums() {
        Some(_) => Diagnostic::warning(format!(
            "the enum `{ty}` has a tag of {ours} bytes, but C gives it {theirs} with this setting"
        ))
        .with_help("IR fixes the tag of each enum, so generate it again with the same setting"),
        None => Diagnostic::warning(format!(
            "compilers for `{}` disagree on the size of the enum `{ty}`",
            target.name()
        ))
        .with_note(format!(
            "its tag has {ours} bytes here and in clang, but {theirs} in GCC and rustc"
        ))
        .with_help(
            "choose with `--short-enums` for GCC and rustc, or `--no-short-enums` for clang",
        ),
    })
}

/// The C enums that values of `roots` hold in their own bytes.
fn c_enums(types: &Types, roots: impl IntoIterator<Item = Type>) -> Vec<(Type, &EnumDef)> {
    let (mut pending, mut seen) = (Vec::from_iter(roots), FxHashSet::default());
    let mut found = Vec::new();
    while let Some(ty) = pending.pop() {
        let Some(layout) = types.layout(ty).ok().filter(|_| seen.insert(ty)) else { continue };
        match types.kind(ty) {
            &TypeKind::Array(element, _) => pending.push(element),
            TypeKind::Enum(def) if def.is_c_enum => found.push((ty, def)),
            _ => {}
        }
        let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
        pending.extend(layout.fields.iter().chain(payloads).map(|member| member.ty));
    }
    found
}
