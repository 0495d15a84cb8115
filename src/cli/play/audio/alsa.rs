//! The default device of ALSA, which also leads to PipeWire and PulseAudio.
//!
//! The library is opened at run time, since linking it would make every build need its development
//! package.
//!
//! # Why this is sound
//! Each function is given the type that `alsa/pcm.h` or `alsa/error.h` declares for it. The library
//! is never unloaded. The handle is valid from `open` until `drop`, and only one thread at a time
//! uses it.

use super::LATENCY;
use levare::music::formats::Frame;
use libloading::Library;
use std::ffi::{CStr, c_char, c_int, c_long, c_uint, c_ulong, c_void};
use std::{io, ptr};

const RATE: u32 = 44_100;

const STREAM_PLAYBACK: c_int = 0;
const MODE_NONBLOCK: c_int = 1;
const FORMAT_S16: c_int = if cfg!(target_endian = "little") { 2 } else { 3 };
const ACCESS_RW_INTERLEAVED: c_int = 3;

type Pcm = *mut c_void;
type Simple = unsafe extern "C" fn(Pcm) -> c_int;
/// Takes a file, a line, a function, an error, a format and a `va_list`.
type Logger = extern "C" fn(*const c_char, c_int, *const c_char, c_int, *const c_char, *mut c_void);

struct Functions {
    open: unsafe extern "C" fn(*mut Pcm, *const c_char, c_int, c_int) -> c_int,
    nonblock: unsafe extern "C" fn(Pcm, c_int) -> c_int,
    set_params: unsafe extern "C" fn(Pcm, c_int, c_int, c_uint, c_uint, c_int, c_uint) -> c_int,
    writei: unsafe extern "C" fn(Pcm, *const c_void, c_ulong) -> c_long,
    recover: unsafe extern "C" fn(Pcm, c_int, c_int) -> c_int,
    drain: Simple,
    prepare: Simple,
    close: Simple,
    strerror: unsafe extern "C" fn(c_int) -> *const c_char,
    set_logger: unsafe extern "C" fn(Option<Logger>) -> Option<Logger>,
}

impl Functions {
    fn load() -> Result<Self, libloading::Error> {
        // SAFETY: loading ALSA's library has no precondition, and see the head of the file.
        unsafe {
            let library = Box::leak(Box::new(Library::new("libasound.so.2")?));
            Ok(Self {
                open: *library.get("snd_pcm_open")?,
                nonblock: *library.get("snd_pcm_nonblock")?,
                set_params: *library.get("snd_pcm_set_params")?,
                writei: *library.get("snd_pcm_writei")?,
                recover: *library.get("snd_pcm_recover")?,
                drain: *library.get("snd_pcm_drain")?,
                prepare: *library.get("snd_pcm_prepare")?,
                close: *library.get("snd_pcm_close")?,
                strerror: *library.get("snd_strerror")?,
                set_logger: *library.get("snd_lib_error_set_local")?,
            })
        }
    }

    /// Turns a negative result into its message.
    fn check(&self, result: c_int) -> Result<(), String> {
        if result >= 0 {
            return Ok(());
        }
        // SAFETY: `snd_strerror` gives a string for any number.
        Err(unsafe { CStr::from_ptr((self.strerror)(result)) }.to_string_lossy().into_owned())
    }
}

pub(super) struct Device {
    alsa: Functions,
    pcm: Pcm,
    underruns: u64,
}

// SAFETY: ALSA lets a handle move between threads.
unsafe impl Send for Device {}

impl Device {
    pub(super) fn open() -> Result<Self, String> {
        extern "C" fn ignore(_: *const c_char, _: c_int, _: *const c_char, _: c_int, _: *const c_char, _: *mut c_void) {}

        let alsa = Functions::load().map_err(|_| {
            "ALSA's library is not installed: its package is `libasound2` or `alsa-lib`"
        })?;
        let mut pcm = ptr::null_mut();
        // SAFETY: the name is a C string, and `pcm` is writable.
        let opened = unsafe {
            // Without a sound card, ALSA would print a page about its configuration.
            (alsa.set_logger)(Some(ignore));
            // A blocking open would wait for as long as another program has the device.
            (alsa.open)(&mut pcm, c"default".as_ptr(), STREAM_PLAYBACK, MODE_NONBLOCK)
        };
        alsa.check(opened).map_err(|cause| format!("ALSA has no usable default device ({cause})"))?;
        let device = Self { alsa, pcm, underruns: 0 };
        let (alsa, latency) = (&device.alsa, LATENCY.as_micros() as c_uint);
        // SAFETY: the handle is open.
        unsafe {
            alsa.check((alsa.nonblock)(pcm, 0))?;
            let access = ACCESS_RW_INTERLEAVED;
            alsa.check((alsa.set_params)(pcm, FORMAT_S16, access, 2, RATE, 1, latency))?;
        }
        Ok(device)
    }

    pub(super) fn rate(&self) -> u32 {
        RATE
    }

    pub(super) fn underruns(&self) -> u64 {
        self.underruns
    }

    /// Waits until the device has taken `frames`.
    pub(super) fn write(&mut self, mut frames: &[Frame]) -> Result<(), String> {
        while !frames.is_empty() {
            let (start, count) = (frames.as_ptr().cast(), frames.len() as c_ulong);
            // SAFETY: the handle is open, and takes frames of two 16-bit samples.
            let result = unsafe { (self.alsa.writei)(self.pcm, start, count) };
            if let Ok(written) = usize::try_from(result) {
                frames = &frames[written..];
                continue;
            }
            let error = io::Error::from_raw_os_error(-result as i32);
            self.underruns += u64::from(error.kind() == io::ErrorKind::BrokenPipe);
            // SAFETY: the handle is open.
            self.alsa.check(unsafe { (self.alsa.recover)(self.pcm, result as c_int, 1) })?;
        }
        Ok(())
    }

    /// Waits until all has been played. The device is then idle until the next write.
    pub(super) fn drain(&mut self) -> Result<(), String> {
        // SAFETY: the handle is open.
        unsafe {
            // It fails if the device has run dry, and then there is nothing to wait for.
            (self.alsa.drain)(self.pcm);
            self.alsa.check((self.alsa.prepare)(self.pcm))
        }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and is not used again.
        unsafe { (self.alsa.close)(self.pcm) };
    }
}
