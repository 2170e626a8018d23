"""MicroPython's heap: which code stays in it, and when its garbage is collected.

The heap is never compacted. So what lasts is put there first, in a fixed order: the code, its
names, and then the buffers (see `rig`). Under CPython all of this does nothing.
"""

import gc
import sys

from ionpeak.checks import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

LIMITED = sys.implementation.name == "micropython"
# No spectrum needs these. They are imported inside the functions that do, and `shed` again.
_ON_DEMAND = const(
    "requests configuring control rig connections blanks dating tap store config wiring faults"
)
# The core's modules as `deploy` merges them, each before those that it imports.
_LARGE = const(("extractor", "deconvolve", "chain", "scan", "rip", "instrument"))
ROOMY_BYTES = 64_000  # with less that is free, pieces of several KB cannot be counted on
_PROBE_WORDS = const(60)  # too many for the small holes, which stay when the rest is full
_MARGIN_BYTES = const(11_000)  # for the garbage of the next spectrum
# `sys.path` is among the first objects on the heap. An ESP32's heap has several parts.
_END = 0
if LIMITED and sys.platform != "esp32":
    _END = id(sys.path) + gc.mem_alloc() + gc.mem_free()  # type: ignore[attr-defined]

_first: object = None  # see `collect`
_threshold = getattr(gc, "threshold", lambda count: None)


class Loading:
    """Within `with Loading():`, what is imported or made is not strewn among garbage.

    That is collected whenever there are `garbage_bytes`. In mid-run, where there is no time for so
    many collections, they are -1.
    """

    def __init__(self, garbage_bytes: int = 3000) -> None:
        self._bytes = garbage_bytes

    def __enter__(self) -> None:
        _threshold(self._bytes)

    def __exit__(self, *_: object) -> None:
        _threshold(-1)


class Catching:
    """Within `with` it, an error of these `kinds` ends the block and goes to `handle`.

    `except ... as` would make a function's frame too large for the stack. On the heap, one that
    lasts for a whole spectrum leaves a hole, from which the next search for room begins each time.
    """

    def __init__(self, kinds: "Any", handle: "Callable[[Any], None]") -> None:
        self._kinds, self._handle = kinds, handle

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: object, trace: object) -> bool:
        caught = isinstance(error, self._kinds)
        if caught:
            self._handle(error)
        return caught


def unload(name: str) -> None:
    """Give a module's code back to the heap, once nothing runs it. Importing it again is fine."""
    if LIMITED and name in sys.modules:
        del sys.modules[name]
        package, _, module = name.rpartition(".")
        if package:
            delattr(sys.modules[package], module)


def shed(names: str = _ON_DEMAND, package: str = "ionpeak_device.") -> None:
    """Unload these modules, unless a board would have to compile them again."""
    if sys.platform == "linux" or not __file__.endswith(".py"):
        for name in names.split():
            unload(package + name)


def learn_names() -> None:
    """Load those modules once. Their names stay for good, and later would split the free heap.

    Now they split only the holes that the next code to stay will fill.
    """
    for name in _ON_DEMAND.split():
        if name != "blanks":  # only for monitoring, and it brings much of the core along
            __import__("ionpeak_device." + name)
    shed()


def collect() -> None:
    """Collect the garbage, in half the time that the allocator would take by itself.

    The collector can note only 64 objects that it has yet to look at. If there are more, it goes
    through the heap twice. It begins at this module, so from here it gets the large ones in turn.
    """
    global _first
    if LIMITED:
        _first = list(map(sys.modules["ionpeak"].__dict__.get, _LARGE))
        gc.collect()
        _first = None


def free_bytes(just_collected: bool = False) -> int:
    """What a collection leaves free; 0 under CPython. It takes a Pico tens of milliseconds."""
    if not just_collected:
        collect()
    return int(gc.mem_free()) if LIMITED else 0  # type: ignore[attr-defined]


def is_short() -> bool:
    return 0 < free_bytes() < ROOMY_BYTES


def collect_if_due(free: int) -> bool:
    """Collect if garbage has nearly filled the `free` bytes, and say whether that was so.

    Asking `gc.mem_free` would take milliseconds. But an object gets the first place where it fits,
    so its address tells how full the heap is. If that misleads, the allocator collects by itself.
    """
    due = 0 < _END - id((free,) * _PROBE_WORDS) < min(_MARGIN_BYTES, free >> 1)
    if due:
        collect()
    return due
