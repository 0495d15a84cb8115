"""The sections that evaluate constants, against compilers' own evaluators."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from toolbox import GNU_TIME, ROOT, SCRATCH, Command, Job, print_table, progress

from .contestants import PROGRAMS, TIERS, Contestant, Race, Section
from .figures import Figure, interleave
from .rivals import CLANG, GCC


def race_constant(race: Race) -> None:
    """Each source asserts the number of primes, so a wrong answer fails to compile."""
    progress("racing the constant")
    source = PROGRAMS / "sieve_constant.lev"
    jobs = levare_jobs(race, source, b"PRIMES = 41538\n")
    jobs |= {name: Job(command, b"") for name, command in compilers(race, source)}
    caption = f"A sieve of 500,000 as a constant, median of {race.runs} interleaved runs."
    if Contestant.LEVARE in race.contestants:
        caption += f" Levare's peak is {jobs[Contestant.LEVARE.value].peak_mebibytes():.1f} MiB."
    times = interleave(jobs, race.runs)
    print_times(caption, times)
    left_out = [Contestant.INTERPRETER.label(), Contestant.BASELINE.label()]
    title = "A sieve of 500,000 as a constant: the time to compile it"
    race.panels[title] = {who: time.value for who, time in times.items() if who not in left_out}
    if Contestant.LEVARE in race.contestants:
        race_short_constant(race)


def race_long_constant(race: Race) -> None:
    """The same sieve, ten times the size. Levare's runs come before and after rustc's one."""
    progress("racing the long constant")
    source = SCRATCH / "long_sieve_constant.lev"
    text = (PROGRAMS / "sieve_constant.lev").read_text()
    source.write_text(text.replace("500_000", "5_000_000").replace("41_538", "348_513"))
    jobs = levare_jobs(race, source, b"PRIMES = 348513\n")
    before, rustc = interleave(jobs, race.runs), {}
    if Contestant.RUSTC in race.contestants:
        rustc = interleave({Contestant.RUSTC.value: Job(rustc_command(source), b"")}, 1)
    after = interleave(jobs, race.runs)
    times = {who: Figure((before[who].value + after[who].value) / 2) for who in jobs}
    caption = "A sieve of 5,000,000 as a constant. rustc runs once; Levare's time is the mean of"
    print_times(f"{caption} the medians of {race.runs} runs before and after it.", times | rustc)


def levare_jobs(race: Race, source: Path, expected: bytes) -> dict[str, Job]:
    commands = {who: [race.levare, "eval", source, *TIERS[who]] for who in race.among(TIERS)}
    if Contestant.BASELINE in race.contestants:
        commands[Contestant.BASELINE] = [race.baseline, "eval", source]
    return {who.label(): Job(command, expected) for who, command in commands.items()}


def print_times(caption: str, times: dict[str, Figure]) -> None:
    base = times.get(Contestant.LEVARE.value)
    print_table(
        caption,
        ["Evaluator", "Milliseconds", "Divided by Levare's"],
        ([name, t.as_time(), t.over(base).as_ratio() if base else ""] for name, t in times.items()),
    )


def race_short_constant(race: Race) -> None:
    """What the optimiser adds to a constant that has much code and takes few steps."""
    command: Command = [race.levare, "eval", ROOT / "examples" / "json_config.lev"]
    expected = subprocess.run([*command, "--engine", "walk"], capture_output=True).stdout
    jobs = {f"`-O{level}`": Job([*command, f"-O{level}"], expected) for level in [1, 0]}
    print_table(
        f"`examples/json_config.lev`, median of {race.runs} interleaved runs.",
        ["Level", "Milliseconds"],
        ([level, time.as_time()] for level, time in interleave(jobs, race.runs).items()),
    )


def race_crate(race: Race) -> None:
    """The first run, which is not timed, asks Cargo about the package."""
    progress("racing a constant from a crate")
    package = SCRATCH / "published"
    shutil.copytree(ROOT / "tests" / "crates", package, dirs_exist_ok=True)
    expression = 'crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(b"123456789")'
    command: Command = [race.levare, "eval", "-e", expression]
    job = Job([*command, "--manifest-path", package / "Cargo.toml"], b"%d\n" % 0xCBF43926)
    job.seconds()
    caption = f"A CRC-32 from the crate `crc`, median of {race.runs} runs."
    print_times(caption, interleave({Contestant.LEVARE.value: job}, race.runs))


def compilers(race: Race, source: Path) -> Iterator[tuple[str, Command]]:
    """Commands that evaluate the constant and generate no code."""
    if Contestant.RUSTC in race.contestants:
        yield "rustc", rustc_command(source)
    if Contestant.CLANG in race.contestants:
        options = ["-std=c++20", "-fsyntax-only", f"-fconstexpr-steps={2**31 - 1}"]
        clang: Command = [CLANG.path, *options, source.with_suffix(".cpp")]
        yield "clang 19", clang
        yield "clang 19, bytecode", [*clang, "-fexperimental-new-constant-interpreter"]
    if Contestant.GCC in race.contestants:
        limits = [f"-fconstexpr-{limit}-limit={2**31 - 1}" for limit in ["loop", "ops"]]
        yield "g++", [GCC.path, "-std=c++20", "-fsyntax-only", *limits, source.with_suffix(".cpp")]


def rustc_command(source: Path) -> Command:
    options = ["--crate-type=lib", "--emit=metadata", "-Along_running_const_eval"]
    return ["rustc", "--edition=2021", *options, source, "--out-dir", SCRATCH]


CONSTANT = Section(
    "a sieve of 500,000 as a constant, against rustc, clang and g++; a short constant",
    race_constant,
    [Contestant.CLANG, Contestant.GCC],
    [GNU_TIME],
)
LONG_CONSTANT = Section("a sieve of 5,000,000 as a constant, against rustc", race_long_constant)
CRATE = Section("a constant from the published crate `crc`", race_crate)
