"""Who races, and the command that runs a program on each."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from pathlib import Path

import toolbox
from toolbox import BENCHES, ROOT, SCRATCH, Command, Job, SelfTimedJob, Tool

from . import rivals
from .chart import Panels
from .rivals import Rivals

PROGRAMS = BENCHES / "programs"


class Contestant(Enum):
    LEVARE = "Levare"
    INTERPRETER = "`--jit never`"
    POWERPC = "For PowerPC"
    EMBEDDED = "Default profile"
    WALKER = "Walker"
    BASELINE = "Baseline"
    WASMI = "Wasmi"
    WASMTIME = "Wasmtime"
    LUA = "Lua 5.4"
    NATIVE = "Native"
    RUSTC = "rustc"
    CLANG = "clang 19"
    GCC = "g++"

    def tools(self) -> Iterator[Tool]:
        match self:
            case Contestant.WASMI | Contestant.WASMTIME:
                yield from [rivals.WASM_RUSTC, rivals.WASM_LINKER, rivals.wasm_standard_library()]
            case Contestant.LUA:
                yield rivals.LUA
            case Contestant.CLANG:
                yield rivals.CLANG
            case Contestant.GCC:
                yield rivals.GCC

    def label(self) -> str:
        """Its name in the chart."""
        return "Levare, interpreter only" if self == Contestant.INTERPRETER else self.value


# The options that choose each tier of Levare.
TIERS = {Contestant.LEVARE: [], Contestant.INTERPRETER: ["--jit", "never"]}


@dataclass(frozen=True)
class Section:
    """A part of the race: a function that prints tables, and what must be installed for it."""

    summary: str
    run: Callable[[Race], None]
    candidates: Iterable[Contestant] = ()
    tools: Iterable[Tool] = ()


@dataclass
class Race:
    """What was asked for, and how to run a program on each contestant."""

    workloads: list[str]
    contestants: list[Contestant]
    runs: int
    walker_limit: float
    prebuilt_levare: Path | None
    rivals: Rivals
    baseline: Path | None
    panels: Panels = field(default_factory=dict)

    @cached_property
    def levare(self) -> Path:
        return self.prebuilt_levare or toolbox.build_levare()

    @cached_property
    def embedded(self) -> Path:
        defaults = ["profile.release.lto=false", "profile.release.codegen-units=16"]
        return toolbox.cargo_release(ROOT, SCRATCH / "embedded", "levare", defaults)

    def among(self, candidates: Iterable[Contestant]) -> list[Contestant]:
        return [contestant for contestant in candidates if contestant in self.contestants]

    def jobs(self, source: Path, candidates: Iterable[Contestant]) -> dict[Contestant, Job]:
        """Builds `source` for each candidate in the race. Lua takes part if there is a twin."""
        expected = source.with_suffix(".out").read_bytes()
        return {
            who: (SelfTimedJob if who == Contestant.WASMTIME else Job)(
                self.command(source, who), expected
            )
            for who in self.among(candidates)
            if who != Contestant.LUA or source.with_suffix(".lua").exists()
        }

    def command(self, source: Path, contestant: Contestant) -> Command:
        match contestant:
            case Contestant.LEVARE | Contestant.INTERPRETER:
                return [self.levare, "run", source, *TIERS[contestant]]
            case Contestant.BASELINE if self.baseline:
                return [self.baseline, "run", source]
            case Contestant.POWERPC:
                return [self.levare, "run", source, "--target", "powerpc-unknown-linux-gnu"]
            case Contestant.EMBEDDED:
                return [self.embedded, "run", source]
            case Contestant.WALKER:
                return [self.levare, "run", source, "--engine", "walk"]
            case Contestant.WASMI:
                return [self.rivals.wasmi, self.rivals.wasm(source)]
            case Contestant.WASMTIME:
                runner = BENCHES / "run_on_wasmtime.py"
                return [self.rivals.python_with_wasmtime, runner, self.rivals.wasm(source)]
            case Contestant.LUA:
                return [rivals.LUA.path, source.with_suffix(".lua")]
            case Contestant.NATIVE:
                return [self.rivals.native(source)]
        raise ValueError(f"{contestant.value} only evaluates constants")
