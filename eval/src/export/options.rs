//! The settings for writing an export, and the checks of the names that a linker will see.

use super::names::is_identifier;
use super::{Export, Object, ObjectId, Unwritable};
use levare_ir::{ObjectFormat, Target};
use rustc_hash::{FxHashMap, FxHashSet};

/// The most bytes in the name of a Mach-O segment or section.
const MAX_MACH_O_NAME: usize = 16;

/// Where an export's data goes, what it is called, and which processor it is for.
///
/// ```
/// use levare::export::WriteOptions;
/// use levare::ir::Target;
///
/// let mut options = WriteOptions::default();
/// options.section = Some(".progmem.data".into());
/// options.prefix = "font_".into();
/// assert!(options.check(&Target::from_triple("avr-none")?).is_ok());
/// assert!(options.check(&Target::from_triple("aarch64-apple-darwin")?).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriteOptions {
    /// The section of every read-only object that has none of its own.
    pub section: Option<String>,
    /// What goes before the name of every result that has no link name of its own.
    pub prefix: String,
    /// The processor, as a C compiler's `-mcpu`, `-mmcu` or `-march` names it.
    pub cpu: Option<String>,
    /// The calling convention, as a C compiler's `-mabi` or `-mfloat-abi` names it.
    pub abi: Option<String>,
}

impl WriteOptions {
    /// Checks that they suit `target`, as [writing](Export::write) does.
    pub fn check(&self, target: &Target) -> Result<(), Unwritable> {
        if !is_identifier(&format!("{}x", self.prefix)) {
            return Err(Unwritable::new(format!(
                "{:?} cannot start a name: use letters, digits and `_`, with no digit first",
                self.prefix
            )));
        }
        #[cfg(feature = "object-files")]
        super::object_file::check_processor(target, self)?;
        self.section.iter().try_for_each(|name| check_section(name, target))
    }
}

impl Export {
    /// Sets the options for all that is [written](Self::write) from now on.
    pub fn set_options(&mut self, options: WriteOptions) {
        self.options = options;
    }

    /// The section that was asked for an object, by its global or by the options.
    pub(super) fn section_of(&self, id: ObjectId) -> Option<&str> {
        let object = &self[id];
        object.section.as_deref().or(self.options.section.as_deref().filter(|_| !object.is_mutable))
    }

    /// The named sections that hold an object which `is_wanted` accepts.
    pub(super) fn sections_with(&self, is_wanted: impl Fn(&Object) -> bool) -> FxHashSet<&str> {
        self.ids().filter(|&id| is_wanted(&self[id])).filter_map(|id| self.section_of(id)).collect()
    }

    /// The symbol that a result should have.
    pub(super) fn wanted_symbol(&self, object: &Object) -> Option<String> {
        let prefixed = || Some(format!("{}{}", self.options.prefix, object.name.as_ref()?));
        object.symbol.clone().or_else(prefixed)
    }

    /// Checks the options, and every section and symbol that may not be adjusted.
    pub(super) fn check_linkage(&self) -> Result<(), Unwritable> {
        let target = self.types.target();
        self.options.check(target)?;
        for (id, object) in self.objects() {
            object.section.iter().try_for_each(|name| check_section(name, target))?;
            if let Some(name) = self.section_of(id).filter(|&it| is_zeroed_section(it))
                && !object.is_zero()
            {
                return Err(Unwritable::new(format!(
                    "the section `{name}` holds only zeros, but `{}` has other bytes: choose another",
                    object.name.as_deref().unwrap_or("a value")
                )));
            }
        }
        self.check_symbols()
    }

    fn check_symbols(&self) -> Result<(), Unwritable> {
        let imported = self.imports.values().filter(|it| it.is_exact).map(|it| &it.name);
        let defined = self.objects.iter().filter_map(|object| object.symbol.as_ref());
        if let Some(name) = imported.chain(defined).find(|name| !is_plain(name)) {
            return Err(Unwritable::new(format!("{name:?} cannot be the name of a symbol")));
        }
        let mut owners = FxHashMap::default();
        for object in &self.objects {
            if let Some(symbol) = self.wanted_symbol(object)
                && let Some(other) = owners.insert(symbol.clone(), object)
                && (object.symbol.is_some() || other.symbol.is_some())
            {
                let [first, second] = [other, object].map(|it| it.name.as_deref().unwrap_or(""));
                return Err(Unwritable::new(format!(
                    "`{first}` and `{second}` would both be the symbol `{symbol}`: rename one"
                )));
            }
        }
        Ok(())
    }
}

impl Object {
    pub(super) fn is_zero(&self) -> bool {
        self.relocations.is_empty() && self.bytes.iter().all(|&byte| byte == 0)
    }
}

/// Whether `name` is the section `family`, or one of those that linkers gather into it.
pub(super) fn is_in_family(name: &str, family: &str) -> bool {
    name.strip_prefix(family).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '$']))
}

/// Whether compilers and linkers keep no bytes for a section of this name.
pub(super) fn is_zeroed_section(name: &str) -> bool {
    let is_mach_o = name.starts_with("__DATA,__bss") || name.ends_with(",zerofill");
    is_mach_o || [".bss", ".sbss", ".noinit"].iter().any(|family| is_in_family(name, family))
}

/// Whether an assembler takes `name` without escapes.
fn is_plain(name: &str) -> bool {
    let is_odd = |char: char| char.is_control() || char.is_whitespace() || "\"\\".contains(char);
    !name.is_empty() && !name.contains(is_odd)
}

fn check_section(name: &str, target: &Target) -> Result<(), Unwritable> {
    let is_mach_o = target.platform().is_some_and(|it| it.format == ObjectFormat::MachO);
    let is_short = |part: &str| (1..=MAX_MACH_O_NAME).contains(&part.len());
    let mut parts = name.split(',');
    let is_reserved =
        [".symtab", ".strtab", ".shstrtab", ".rel", ".rela", ".tdata", ".tbss", ".tls"]
            .iter()
            .any(|family| is_in_family(name, family));
    let advice = if !is_plain(name) {
        "give a name without spaces, quotes, backslashes and control characters"
    } else if is_mach_o
        && !(parts.next().is_some_and(is_short) && parts.next().is_some_and(is_short))
    {
        "Mach-O needs a segment and a section of up to 16 bytes each, such as `__DATA,__tables`"
    } else if is_reserved {
        "linkers keep that name for their own tables or for thread-local data, so choose another"
    } else {
        return Ok(());
    };
    Err(Unwritable::new(format!("{name:?} cannot be the name of a section: {advice}")))
}
