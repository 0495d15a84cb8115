//! The attributes that tell a C compiler where to put an object, and whether to keep it.

use crate::export::source::printer::Printer;
use crate::export::{Export, ObjectId};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;

/// MSVC needs each section to be declared first, which `{pragmas}` stands for.
const SECTION_MACRO: &str = "
#if defined _MSC_VER && !defined __clang__
{pragmas}#define LEVARE_SECTION(name) __declspec(allocate(name))
#else
#define LEVARE_SECTION(name) __attribute__((section(name)))
#endif
";

/// `used` keeps an object from the compiler, and `retain` from an ELF linker. GCC warns of `retain`
/// if its assembler is too old for that.
const USED_MACRO: &str = r#"
#if defined __ELF__ && ((defined __clang__ && __clang_major__ >= 13) || __GNUC__ >= 11)
#pragma GCC diagnostic ignored "-Wattributes"
#define LEVARE_USED __attribute__((used, retain))
#elif defined __GNUC__ || defined __clang__
#define LEVARE_USED __attribute__((used))
#else
#define LEVARE_USED
#endif
"#;

pub(super) struct Placement<'a> {
    export: &'a Export,
    /// The named sections that hold a variable.
    writable: FxHashSet<&'a str>,
}

impl<'a> Placement<'a> {
    pub(super) fn new(export: &'a Export) -> Self {
        Self { export, writable: export.sections_with(|it| it.is_mutable) }
    }

    /// Whether an object is declared without `const`. Compilers refuse a section that has both kinds.
    pub(super) fn is_writable(&self, id: ObjectId) -> bool {
        let section = self.export.section_of(id);
        self.export[id].is_mutable || section.is_some_and(|it| self.writable.contains(it))
    }

    /// Defines the macros that the [attributes](Self::attributes) use.
    pub(super) fn define_macros(&self, out: &mut Printer) {
        out.put(if self.export.objects.iter().any(|it| it.is_used) { USED_MACRO } else { "" });
        let sections = BTreeSet::from_iter(self.export.sections_with(|_| true));
        let pragma = |name: &&str| {
            let access = if self.writable.contains(name) { "read, write" } else { "read" };
            format!("#pragma section(\"{name}\", {access})\n")
        };
        if !sections.is_empty() {
            let pragmas = String::from_iter(sections.iter().map(pragma));
            out.put(SECTION_MACRO.replace("{pragmas}", &pragmas));
        }
    }

    /// What goes before the definition of an object.
    pub(super) fn attributes(&self, id: ObjectId) -> String {
        let section = self.export.section_of(id).map(|it| format!("LEVARE_SECTION(\"{it}\") "));
        section.unwrap_or_default() + if self.export[id].is_used { "LEVARE_USED " } else { "" }
    }
}
