"""Where an emulated Pico spends its cycles and its heap, by Python function and line.

It watches the processor from outside, so the board's code and timing stay as they are. It needs the
image's ELF file, for the addresses of a few of MicroPython's functions, and it reads MicroPython's
own structures (py/bc.h, py/objfun.h; checked with 1.28).
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection
from numpy.typing import NDArray

from emulation import thumb
from emulation.emulator import FLASH, Pico
from emulation.thumb import CYCLE_NS, LR, NOW_NS, PC, SP, State, Words, compiled, inlined, step
from ionpeak_host.errors import IonpeakError

Table = NDArray[np.int64]

_RAM, _RAM_BYTES, _FLASH_BYTES = 0x20000000, 264 << 10, 2 << 20
_HOOKS = ("mp_execute_bytecode", "fun_viper_call", "fun_native_call", "gc_collect", "gc_alloc")
# A function or a line goes by the offset of its code in RAM. These stand for what has none.
_OUTSIDE, _COLLECTOR, _ROM, _MACHINE_CODE = range(4)
_OWN, _TOTAL, _CALLS, _BYTES, _MODULE, _LINE_CYCLES, _LINE_BYTES, _LINE_OWNER = range(8)
# A row of the call stack. Row 0 holds its depth and the cycles counted.
_FUNCTION, _CODE_STATE, _ENTRY_SP, _RETURN, _BEGAN = range(5)
_DEEPEST = 256

_NAME_FUNCTIONS = """
import sys
@micropython.asm_thumb
def _as_object(r0) -> object:
    nop()
def _names(owner, prefix):
    for name, value in owner.__dict__.items():
        if type(value).__name__ in ("function", "generator"):
            print(id(value), prefix + name)
        elif isinstance(value, type) and getattr(value, "__module__", 0) == owner.__name__:
            _names(value, prefix + name + ".")
for _module in sys.modules.values():
    if hasattr(_module, "__file__"):
        _names(_module, _module.__name__ + ":")
_names(__import__("__main__"), "__main__:")
"""


@inlined
def _peek(ram: Words, address: int) -> int:
    return int(ram[address - _RAM >> 2]) if _RAM <= address < _RAM + _RAM_BYTES else 0


@inlined
def _offset(address: int) -> int:
    return address - _RAM if _RAM <= address < _RAM + _RAM_BYTES else _OUTSIDE


@compiled(cache=True)
def _run(
    r: State,
    rom: Words,
    flash: Words,
    ram: Words,
    until_ns: int,
    hooks: Table,
    stack: Table,
    counts: Table,
    by_address: Table,
) -> None:
    """`thumb.run`, with a call stack of its own and the counting."""
    depth, now = stack[0, 0], stack[0, 1]
    executed = True
    while executed and r[NOW_NS] < until_ns:
        pc, before_ns = r[PC] & ~1, r[NOW_NS]
        while depth > 1 and (
            r[SP] > stack[depth, _ENTRY_SP]  # unwound by an exception
            or (r[SP] == stack[depth, _ENTRY_SP] and pc == stack[depth, _RETURN])
        ):
            counts[stack[depth, _FUNCTION], _TOTAL] += now - stack[depth, _BEGAN]
            depth -= 1
        entered = pc == hooks[0] or pc == hooks[1] or pc == hooks[2] or pc == hooks[3]
        if entered and depth < _DEEPEST - 1:
            code_state = r[0] if pc == hooks[0] else 0
            callee = _peek(ram, code_state) if code_state else r[0]
            function = _COLLECTOR if pc == hooks[3] else _offset(_peek(ram, callee + 12))
            depth += 1
            stack[depth, _FUNCTION], stack[depth, _CODE_STATE] = function, code_state
            stack[depth, _ENTRY_SP], stack[depth, _RETURN] = r[SP], r[LR] & ~1
            stack[depth, _BEGAN] = now
            counts[function, _CALLS] += 1
            counts[function, _MODULE] = _peek(ram, callee + 4) if code_state else 0
        function = stack[depth, _FUNCTION]
        line = _offset(_peek(ram, stack[depth, _CODE_STATE] + 4))
        if pc == hooks[4]:
            counts[function, _BYTES] += r[0] + 15 & ~15
            counts[line, _LINE_BYTES] += r[0] + 15 & ~15
        executed = step(r, rom, flash, ram)
        spent = (r[NOW_NS] - before_ns) // CYCLE_NS
        now += spent
        counts[function, _OWN] += spent
        counts[line, _LINE_CYCLES] += spent
        counts[line, _LINE_OWNER] = function
        in_flash = FLASH <= pc < FLASH + _FLASH_BYTES
        by_address[pc - FLASH >> 1 if in_flash else _ROM if pc < FLASH else _MACHINE_CODE] += spent
    stack[0, 0], stack[0, 1] = depth, now


def _forget_stale_code() -> None:
    """numba renews its cache when this file changes, but would miss a change of `step`."""
    changed_s = Path(thumb.__file__).stat().st_mtime
    for index in Path(__file__).parent.glob("__pycache__/profiler.*.nbi"):
        if index.stat().st_mtime < changed_s:
            index.unlink(missing_ok=True)


@dataclass
class Function:
    """`cycles` and `bytes` leave out its callees and collections; `total_cycles` has them."""

    name: str
    calls: int
    cycles: int
    total_cycles: int
    bytes: int


@dataclass
class Profile:
    """Lines go by (file, number), and only where the code was compiled with line numbers.

    Bytes are those asked for, in whole blocks; a frame that is freed on return counts too.
    """

    functions: list[Function]
    line_cycles: Counter[tuple[str, int]]
    line_bytes: Counter[tuple[str, int]]
    c_cycles: Counter[str]  # by function of MicroPython itself


class Profiler:
    """Counts on `pico` while `active()` holds, which is asked after each access to a peripheral.

    Example:
        profiler = Profiler(pico, Path("firmware.elf"))
        pico.run("work()")
        print(profiler.result().functions)
    """

    def __init__(self, pico: Pico, elf: Path, active: Callable[[], bool] = lambda: True) -> None:
        if not pico.fast_core:
            raise IonpeakError("the profiler needs rp2040py's compiled extension")
        if not elf.is_file():
            raise IonpeakError(f"the profiler needs the image's ELF file, as {elf}")
        self._pico, self._core, self._active = pico, pico.fast_core, active
        _forget_stale_code()
        self._symbols = _symbols(elf)
        self._hooks = np.array([self._symbols[name][0] for name in _HOOKS], np.int64)
        self._stack = np.zeros((_DEEPEST, 5), np.int64)
        self._stack[0, 0] = 1
        self._counts = np.zeros((_RAM_BYTES, 8), np.int64)
        self._by_address = np.zeros(_FLASH_BYTES // 2, np.int64)
        self._counting = False
        self._ram = b""  # as counting ended, since code may be unloaded after that
        self._core.execute = self._execute

    def _execute(self, r: State, rom: Words, flash: Words, ram: Words, until_ns: int) -> None:
        was_counting, self._counting = self._counting, self._active()
        if self._counting:
            tables = self._hooks, self._stack, self._counts, self._by_address
            _run(r, rom, flash, ram, until_ns, *tables)
            return
        if was_counting:
            self._stop()
        thumb.run(r, rom, flash, ram, until_ns)

    def _stop(self) -> None:
        depth, now = self._stack[0, :2]
        for frame in self._stack[2 : depth + 1]:
            self._counts[frame[_FUNCTION], _TOTAL] += now - frame[_BEGAN]
        self._stack[0, 0] = 1
        self._ram = bytes(self._pico.chip.sram)

    def result(self) -> Profile:
        """End the counting. The board must be at its prompt, since it is asked for names."""
        if self._counting:
            self._stop()
        self._core.execute = thumb.run
        counts = self._counts
        names = self._names()
        functions = [
            Function(name, *counts[code, [_CALLS, _OWN, _TOTAL, _BYTES]].tolist())
            for code, name in names.items()
        ]
        profile = Profile(functions, Counter(), Counter(), Counter())
        files = {code: self._text(code, 0) for code in names if counts[code, _MODULE]}
        for place in np.flatnonzero(counts[:, _LINE_CYCLES]).tolist():
            code = int(counts[place, _LINE_OWNER])
            if place != _OUTSIDE and code in files:
                line = files[code], _line_number(self._ram, code, place)
                profile.line_cycles[line] += int(counts[place, _LINE_CYCLES])
                profile.line_bytes[line] += int(counts[place, _LINE_BYTES])
        profile.c_cycles["(ROM: floats, memcpy)"] = int(self._by_address[_ROM])
        profile.c_cycles["(RAM: viper, memory and arithmetic helpers)"] = int(
            self._by_address[_MACHINE_CODE]
        )
        for name, (address, size) in self._symbols.items():
            if FLASH <= address < FLASH + _FLASH_BYTES:
                first = (address - FLASH) // 2
                profile.c_cycles[name] = int(self._by_address[first : first + size // 2].sum())
        return profile

    def _names(self) -> dict[int, str]:
        known = {_OUTSIDE: "(outside)", _COLLECTOR: "(garbage collection)"}
        listed: dict[int, list[str]] = {}
        for row in self._pico.run(_NAME_FUNCTIONS).splitlines():
            address, name = row.split()
            if int(address) >= _RAM:
                listed.setdefault(self._read(int(address) + 12) - _RAM, []).append(name)
        names = {}
        for code in np.flatnonzero(self._counts[:, _OWN]).tolist():
            candidates = listed.get(code, [])
            if code in known:
                names[code] = known[code]
            elif self._counts[code, _MODULE]:  # not a name under which it was imported
                module = self._text(code, 0).removesuffix(".py").removesuffix("/__init__")
                prefix = module.replace("/", ".") + ":"
                own = [name for name in candidates if name.startswith(prefix)]
                names[code] = (
                    own[0] if own else prefix + self._text(code, _prelude(self._ram, code)[0])
                )
            else:
                names[code] = max(candidates, key=len, default="(machine code)")
        return names

    def _read(self, address: int, size: int = 4) -> int:
        return int.from_bytes(self._ram[address - _RAM :][:size], "little")

    def _text(self, code: int, index: int) -> str:
        """One of the interned strings of a function's module. The first is its file."""
        table = self._read(int(self._counts[code, _MODULE]) + 8)
        string = self._read(table + 2 * index, 2) << 3 | 2
        return self._pico.run(f"print(_as_object({string}))").strip()


def _symbols(elf: Path) -> dict[str, tuple[int, int]]:
    with elf.open("rb") as file:
        table = ELFFile(file).get_section_by_name(".symtab")
        symbols = table.iter_symbols() if isinstance(table, SymbolTableSection) else ()
        found = {
            symbol.name: (symbol["st_value"] & ~1, symbol["st_size"])
            for symbol in symbols
            if symbol["st_info"]["type"] == "STT_FUNC"
        }
    if lacking := [name for name in _HOOKS if name not in found]:
        raise IonpeakError(f"{elf} has no symbol {lacking[0]}")
    return found


def _prelude(ram: bytes, at: int) -> tuple[int, int, int, int]:
    """A function's name index, where its line table begins and ends, and where its code begins."""

    def number() -> list[int]:
        nonlocal at
        first, at = at, next(end for end in count(at) if ram[end] < 128) + 1
        return list(ram[first:at])

    first, *rest = number()
    arguments = (first & 3) + sum(((z & 4) + (z >> 3 & 1)) << n for n, z in enumerate(rest))
    sizes = number()
    end = at + sum((z >> 1 & 63) << 6 * n for n, z in enumerate(sizes))
    cells = sum((z & 1) << n for n, z in enumerate(sizes))
    name = sum((z & 127) << 7 * n for n, z in enumerate(reversed(number())))
    for _ in range(arguments):
        number()
    return name, at, end, end + cells


def _line_number(ram: bytes, code: int, place: int) -> int:
    _, at, end, reached = _prelude(ram, code)
    line = 1
    while at < end:
        z = ram[at]
        wide = z >> 7
        reached += z & (15 if wide else 31)
        if reached > place:
            break
        line += (z << 4 & 0x700 | ram[at + 1]) if wide else z >> 5
        at += 1 + wide
    return line
