//! Finds a symbol in a library. The library is named as for a linker's `-l`.

use super::Import;
use crate::HostError;
use libloading::Library;
use std::error::Error;
use std::ffi::{OsString, c_void};

/// The files of the C library and its mathematics.
const SYSTEM: &[&str] = cfg_select! {
    windows => { &["ucrtbase.dll"] }
    target_vendor = "apple" => { &["libSystem.dylib"] }
    all(target_os = "linux", target_env = "gnu") => { &["libc.so.6", "libm.so.6"] }
    _ => { &["libc.so", "libm.so"] }
};

/// The highest `libNAME.so.N` to try. The plain `libNAME.so` is often installed only with the
/// headers.
const MAX_VERSION: u32 = 9;

pub(super) fn find(
    Import { library: name, symbol, .. }: Import<'_>,
) -> Result<*mut c_void, HostError> {
    let is_system = matches!(name, "" | "c" | "m");
    let libraries = match is_system {
        true => SYSTEM.iter().map(|&file| open(file.into())).collect(),
        false => open_first(name).map(|library| vec![library]),
    };
    let whose = if is_system { "the C library".into() } else { format!("the library `{name}`") };
    for library in libraries.map_err(|reason| format!("{whose} cannot be loaded: {reason}"))? {
        // SAFETY: Any symbol is an address, and nothing is read through it here.
        let address = unsafe { library.get::<*mut c_void>(symbol) }.map(|address| *address);
        if let Some(address) = address.ok().filter(|address| !address.is_null()) {
            // Never unload it: pointers that it has returned may outlive the evaluator.
            std::mem::forget(library);
            return Ok(address);
        }
    }
    Err(format!("{whose} has no such symbol").into())
}

fn open_first(name: &str) -> Result<Library, String> {
    if name.contains(['/', '\\']) || [".so", ".dylib", ".dll"].iter().any(|it| name.contains(it)) {
        return open(name.into());
    }
    open(libloading::library_filename(name)).or_else(|reason| {
        let mut files = (0..=MAX_VERSION).rev().map(|version| format!("lib{name}.so.{version}"));
        files.find_map(|file| open(file.into()).ok()).ok_or(reason)
    })
}

pub(super) fn open(file: OsString) -> Result<Library, String> {
    // SAFETY: The caller of `allow_foreign_calls` has vouched for the library's initialisers.
    let library = unsafe { Library::new(&file) };
    library.map_err(|error| error.source().map_or(error.to_string(), ToString::to_string))
}
