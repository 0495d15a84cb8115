//! The system's libffi, opened at run time.
//!
//! Linking it would make every build need its headers or `make`, even if the guest never calls C.
//! The three functions used here have not changed since libffi 3.0.

use super::library;
use crate::HostError;
use libloading::Library;
use std::ffi::{c_int, c_uint, c_void};
use std::ptr;
use std::sync::LazyLock;

const FILES: &[&str] = &["libffi.so.8", "libffi.so.7", "libffi.so.6", "libffi.so", "libffi.dylib"];

/// `FFI_DEFAULT_ABI`. These hosts are all little-endian, so a small result, which libffi widens to
/// a word, is still at the start of its buffer.
const ABI: Option<c_int> = if cfg!(any(not(unix), target_endian = "big")) {
    None
} else if cfg!(target_arch = "x86_64") {
    Some(2)
} else if cfg!(any(target_arch = "x86", target_arch = "aarch64", target_arch = "riscv64")) {
    Some(1)
} else {
    None
};

/// A type as C has it.
#[derive(Clone)]
pub(super) enum CType {
    /// One of libffi's `ffi_type_*` globals, by the suffix of its name.
    Primitive(&'static str),
    Struct(Vec<CType>),
}

/// `ffi_type`
#[repr(C)]
struct RawType {
    size: usize,
    alignment: u16,
    code: u16,
    elements: *mut *mut RawType,
}

/// `ffi_cif`, which is under 64 bytes on each of those hosts.
type RawCif = [u64; 32];

type Types = *mut *mut RawType;
type Prepare = unsafe extern "C" fn(*mut RawCif, c_int, c_uint, *mut RawType, Types) -> c_int;
type PrepareVariadic =
    unsafe extern "C" fn(*mut RawCif, c_int, c_uint, c_uint, *mut RawType, Types) -> c_int;
type Call = unsafe extern "C" fn(*mut RawCif, *mut c_void, *mut c_void, *mut *mut c_void);

static LIBFFI: LazyLock<Option<Library>> =
    LazyLock::new(|| FILES.iter().find_map(|&file| library::open(file.into()).ok()));

/// # Safety
/// `T` must be a pointer to the type of libffi's symbol `name`.
unsafe fn symbol<T: Copy>(name: &str) -> Result<T, HostError> {
    let library = LIBFFI.as_ref().ok_or(
        "foreign calls need libffi, which is not installed: its package is `libffi8` or `libffi`",
    )?;
    // SAFETY: The type is the caller's promise, and the library is never unloaded.
    Ok(*unsafe { library.get::<T>(name) }?)
}

/// A call interface, as libffi names it: how to call the functions of one signature.
pub(super) struct Cif {
    raw: *mut RawCif,
    call: Call,
    /// Holds `raw`, and all that it points to.
    _arena: Arena,
}

impl Cif {
    /// `fixed` is how many of `params` come before the `...`, if there is one.
    pub(super) fn new(
        params: &[CType],
        fixed: Option<usize>,
        result: &CType,
    ) -> Result<Self, HostError> {
        let abi = ABI.ok_or("foreign calls are not supported on this host")?;
        let mut arena = Arena::default();
        let (types, result) = (arena.list(params)?, arena.describe(result)?);
        let (raw, count) = (arena.keep(vec![RawCif::default()]), params.len() as c_uint);
        // SAFETY: The symbols have the types of `ffi.h`. `types` has `count` entries, and all that is
        // passed stays where it is for as long as the arena does.
        let (status, call) = unsafe {
            let status = match fixed {
                None => symbol::<Prepare>("ffi_prep_cif")?(raw, abi, count, result, types),
                Some(fixed) if (1..=params.len()).contains(&fixed) => {
                    let prepare = symbol::<PrepareVariadic>("ffi_prep_cif_var")?;
                    prepare(raw, abi, fixed as c_uint, count, result, types)
                }
                Some(_) => -1,
            };
            (status, symbol("ffi_call")?)
        };
        match status {
            0 => Ok(Self { raw, call, _arena: arena }),
            _ => Err("no C function has such a signature".into()),
        }
    }

    /// # Safety
    /// `code` must have this signature and be sound to call with `args`, each of which points to its
    /// argument. `result` must have room for the result, and for two words.
    pub(super) unsafe fn call(
        &self,
        code: *mut c_void,
        args: &mut [*mut c_void],
        result: *mut c_void,
    ) {
        // SAFETY: `raw` has been prepared, and the rest is the caller's promise.
        unsafe { (self.call)(self.raw, code, result, args.as_mut_ptr()) }
    }
}

/// Owns what libffi is given pointers to. A vector's elements stay put when the vector is moved.
#[derive(Default)]
struct Arena(Vec<Box<dyn std::any::Any>>);

impl Arena {
    fn keep<T: 'static>(&mut self, mut items: Vec<T>) -> *mut T {
        let first = items.as_mut_ptr();
        self.0.push(Box::new(items));
        first
    }

    fn describe(&mut self, ty: &CType) -> Result<*mut RawType, HostError> {
        const STRUCT: u16 = 13;
        match ty {
            // SAFETY: Each such symbol is an `ffi_type`.
            CType::Primitive(name) => unsafe { symbol(&format!("ffi_type_{name}")) },
            CType::Struct(fields) => {
                let elements = self.list(fields)?;
                // libffi works out the size and the alignment.
                Ok(self.keep(vec![RawType { size: 0, alignment: 0, code: STRUCT, elements }]))
            }
        }
    }

    /// The descriptions of `types`, and then a null.
    fn list(&mut self, types: &[CType]) -> Result<Types, HostError> {
        let described = types.iter().map(|ty| self.describe(ty)).chain([Ok(ptr::null_mut())]);
        let described = described.collect::<Result<_, _>>()?;
        Ok(self.keep(described))
    }
}
