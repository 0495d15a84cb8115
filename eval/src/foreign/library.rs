//! Finds a symbol in a library. The library is named as for a linker's `-l`.

use super::Import;
use crate::HostError;
use libloading::Library;
use std::error::Error;
use std::ffi::{OsString, c_void};
use std::path::Path;
use std::{env, fs};

/// The files of the C library and its mathematics.
const SYSTEM: &[&str] = cfg_select! {
    windows => { &["ucrtbase.dll"] }
    target_vendor = "apple" => { &["libSystem.dylib"] }
    all(target_os = "linux", target_env = "gnu") => { &["libc.so.6", "libm.so.6"] }
    _ => { &["libc.so", "libm.so"] }
};

/// Where the GNU loader lists the libraries that are installed.
const LOADER_CACHE: &str = "/etc/ld.so.cache";

/// Where loaders look without such a list.
const USUAL_FOLDERS: &[&str] = &["/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib"];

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
    // The plain `libNAME.so` often comes only with the headers, or is a script for the linker.
    open(libloading::library_filename(name)).or_else(|reason| {
        versioned_files(name).into_iter().find_map(|file| open(file.into()).ok()).ok_or(reason)
    })
}

/// The files `libNAME.so.VERSION` that the loader may find: first those in `LD_LIBRARY_PATH`, and in
/// each place the newest first.
fn versioned_files(name: &str) -> Vec<String> {
    let stem = format!("lib{name}.so.");
    let newest_first = |files: Vec<String>| {
        let mut found = Vec::from_iter(files.into_iter().filter_map(|file| {
            let numbers = file.strip_prefix(&stem)?.split('.').map(|it| it.parse::<u64>().ok());
            Some((numbers.collect::<Option<Vec<_>>>()?, file))
        }));
        found.sort_unstable();
        found.into_iter().rev().map(|(_, file)| file)
    };
    let chosen = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    let cache = fs::read(LOADER_CACHE).unwrap_or_default();
    let cached = cache.split(|&byte| byte == 0 || byte == b'/').flat_map(str::from_utf8);
    let installed = USUAL_FOLDERS.iter().flat_map(files_in).chain(cached.map(str::to_owned));
    // A loader has other folders too, which only trying a name reveals.
    let guessed = (0..10).map(|version| format!("{stem}{version}"));
    let places =
        env::split_paths(&chosen).map(files_in).chain([installed.collect(), guessed.collect()]);
    places.flat_map(newest_first).collect()
}

fn files_in(folder: impl AsRef<Path>) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
}

pub(super) fn open(file: OsString) -> Result<Library, String> {
    // SAFETY: The caller of `allow_foreign_calls` has vouched for the library's initialisers.
    let library = unsafe { Library::new(&file) };
    library.map_err(|error| error.source().map_or(error.to_string(), ToString::to_string))
}
