"""Builds what the rivals run, and keeps the builds between races."""

from __future__ import annotations

import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path

from toolbox import BENCHES, Tool, build, cargo_release, progress

WASM_TARGET = "wasm32-unknown-unknown"
WASM_RUSTC = Tool("/usr/bin/rustc", "rustc")
WASM_LINKER = Tool("lld-14", "lld-14")
LUA = Tool("lua5.4", "lua5.4")
CLANG = Tool("clang-19", "clang-19")
GCC = Tool("g++", "g++")
WASMTIME_PACKAGE = "wasmtime==51.*"

# Makes a workload a WebAssembly module: `main` is exported, and prints through the host.
WASM_PRELUDE = """
#[link(wasm_import_module = "host")]
extern "C" { fn print(value: i64); }
macro_rules! println { ("{}", $value:expr) => { unsafe { print($value) } }; }
#[no_mangle]
pub extern "C" fn start() { main() }
"""


@dataclass
class Rivals:
    """A folder of builds. Each is named by a hash of its source, its options and its compiler."""

    folder: Path

    @cached_property
    def wasmi(self) -> Path:
        package = BENCHES / "wasmi"
        texts = [(package / it).read_text() for it in ["Cargo.toml", "Cargo.lock", "src/main.rs"]]
        runner = self.folder / f"wasmi-runner_{digest_of(*texts, version_of('rustc'))}"
        if not runner.exists():
            shutil.copy(cargo_release(package, self.folder / "wasmi", "wasmi-runner"), runner)
        return runner

    @cached_property
    def python_with_wasmtime(self) -> Path:
        """A virtual environment's interpreter. The package comes from PyPI on first use."""
        python = self.folder / "venv" / "bin" / "python"
        if not python.exists():
            build([sys.executable, "-m", "venv", self.folder / "venv"])
        if subprocess.run([python, "-c", "import wasmtime"], capture_output=True).returncode != 0:
            build([python, "-m", "pip", "install", "--quiet", WASMTIME_PACKAGE])
        return python

    def native(self, source: Path) -> Path:
        return self.compiled(source.stem, "", source.read_text(), "rustc", ["-O"])

    def wasm(self, source: Path) -> Path:
        options = ["--crate-type=cdylib", f"--target={WASM_TARGET}", "-Aunused", "-Copt-level=3"]
        options += ["-Cstrip=symbols", f"-Clinker={WASM_LINKER.path}"]
        text = WASM_PRELUDE + source.read_text()
        return self.compiled(source.stem, ".wasm", text, WASM_RUSTC.path, options)

    def compiled(self, name: str, suffix: str, text: str, rustc: str, options: list[str]) -> Path:
        digest = digest_of(text, version_of(rustc), options)
        output = self.folder / "programs" / f"{name}_{digest}{suffix}"
        if not output.exists():
            progress(f"building {name}{suffix}")
            output.parent.mkdir(parents=True, exist_ok=True)
            source = output.with_suffix(".rs")
            source.write_text(text)
            build([rustc, "--edition=2021", *options, source, "-o", output])
        return output


def digest_of(*parts: object) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def version_of(rustc: str) -> str:
    finished = subprocess.run([rustc, "--version"], capture_output=True, text=True, check=True)
    return finished.stdout.strip()


def wasm_standard_library() -> Tool:
    found = Path("/usr/lib/rustlib", WASM_TARGET, "lib").glob("libstd-*.rlib")
    return Tool(str(next(found, "/usr/lib/rustlib/libstd.rlib")), "libstd-rust-dev-wasm32")
