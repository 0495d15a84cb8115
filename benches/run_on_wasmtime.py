"""Runs a workload's WebAssembly on Wasmtime, with fuel on and otherwise as configured by default.

The module exports `start` and imports `host.print`, which prints one integer. The seconds from
making the engine until `start` returns go to standard error. They include reading and compiling the
module, and leave out Python's start-up, the import and the exit.
"""

import sys
import time

from wasmtime import Config, Engine, FuncType, Linker, Module, Store, ValType

began = time.perf_counter()
config = Config()
config.consume_fuel = True
engine = Engine(config)
module = Module.from_file(engine, sys.argv[1])
store = Store(engine)
store.set_fuel(2**63 - 1)
linker = Linker(engine)
linker.define_func("host", "print", FuncType([ValType.i64()], []), print)
linker.instantiate(store, module).exports(store)["start"](store)
print(time.perf_counter() - began, file=sys.stderr)
