"""The source, the extractor and their buffers: made once, and kept from run to run.

A heap that is never compacted cannot be trusted to give a large piece twice. What is allocated
between two runs lands in the hole that the last run's spectrum has left, and splits it. So the
buffers are taken together, the largest first, and anew only when the settings for them change. If
the heap is too much in pieces for that, the firmware restarts on an empty one.
"""

import sys

from ionpeak import Instrument, Settings
from ionpeak.checks import const

from . import heap

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .board import Board
    from .interfaces import Config

_BUILT_IN = "adc", "host", "synthetic"
_OF_LINUX = "stream", "soundcard"
_BEARING = "instrument", "settings", "source", "source_options", "kernels", "monitor"
# What a run needs beyond its buffers and the code that is loaded now: its chains, the background
# that it hands on, the reports that wait, a spectrum's garbage, and holes too small for a buffer.
_WORK_BYTES = const(20480)
_GARBAGE_BYTES = const(8000)  # between two buffers; a later one fills the hole that it leaves
_PARTS = const(4)  # a source whose buffers find no piece is weighed with so many times fewer points
_PIECE_BYTES = const(6144)  # of those in one piece, for long requests and their replies


def suits(board: "Board", settings: "Config") -> bool:
    """Whether what the board has was made for these settings, or for others as good."""
    built_for = board.built_for or {}
    return all(built_for.get(name) == settings.get(name) for name in _BEARING)


def weigh(board: "Board", settings: "Config") -> bool:
    """Make source and extractor one after the other, and hold their sizes against the free heap.

    ValueError names an option that is wrong, or has the figures. True: they fit, but so closely
    that they need an empty heap.
    """
    if suits(board, settings) and not heap.is_short():
        return False
    board.drop_buffers()
    board.heap_is_used = True
    make_source, make_extractor = _makers(settings)
    free, name, parts = heap.free_bytes(), "source", 1
    try:
        try:
            source = _size_of(make_source)
        except MemoryError:  # the heap may only be in pieces, so a coarser spectrum is weighed
            if not board.can_clear_heap():
                raise
            parts = _PARTS
            source = parts * _size_of(lambda: make_source(_PARTS))
        board.watchdog.feed()
        name = "extraction"
        with heap.Loading(_GARBAGE_BYTES):
            extractor = _size_of(make_extractor)
    except MemoryError as error:
        raise ValueError(_too_large(free, f"the {name} alone does not fit ({error})")) from None
    if heap.LIMITED and free - source - extractor < _WORK_BYTES:
        kib = [(size + 1023) >> 10 for size in (source, extractor, _WORK_BYTES)]
        need = f"these settings need {sum(kib)}: the source {kib[0]}, the extraction {kib[1]}"
        raise ValueError(_too_large(free, f"{need} and a run {kib[2]}"))
    return parts > 1 or heap.LIMITED and free - source - extractor < heap.ROOMY_BYTES


def build(board: "Board", settings: "Config") -> None:
    """Give the board what a run needs and it lacks. The source has to be stopped in the end."""
    if not suits(board, settings):
        board.drop_buffers()
    if not board.reusable:
        board.source = None
    if not (board.source and board.extractor):
        make_source, make_extractor = _makers(settings)
        heap.collect()
        piece = bytearray(0 if board.extractor else _PIECE_BYTES)  # which the buffers must leave
        source = board.source or make_source()
        try:
            if not board.extractor:
                board.watchdog.feed()
                with heap.Loading(_GARBAGE_BYTES):
                    board.extractor, board.blank = make_extractor(), None
                    board.known = None
                    board.keep_room(settings)
        except BaseException:
            source.stop()
            raise
        del piece
        board.source = source
        board.reusable = settings["source"] in _BUILT_IN or getattr(source, "reusable", False)
    board.built_for = settings


def build_ahead(board: "Board") -> None:
    """At boot, before requests have strewn the heap. A builder's source waits for its run."""
    if heap.LIMITED and board.config["source"] in ("adc", "synthetic"):
        try:
            build(board, board.config)
        except Exception:  # the first run meets it again, and reports it
            board.drop_buffers()


def _makers(settings: "Config") -> "tuple[Any, Any]":
    """Load the code of the source and of the extractor, and give a function that makes each."""
    instrument, options = Instrument(**settings["instrument"]), Settings(**settings["settings"])
    heap.shed()  # code that stays goes into the holes of the code that does not
    with heap.Loading():
        extractor_class, source_class = _extractor_class(settings), _source_class(settings)
    heap.shed()

    def make_source(parts: int = 1) -> "Any":
        values = instrument.as_dict()
        values["points"] = max(values["points"] // parts, 64)
        values["drift_step_ms"] *= parts
        coarse = Instrument(**values) if parts > 1 else instrument  # type: ignore[arg-type]
        return source_class(coarse, **settings["source_options"])

    return make_source, lambda: extractor_class(instrument, options, settings["kernels"])


def _source_class(settings: "Config") -> "Any":
    from . import faults, wiring

    name = settings["source"]
    if name != "synthetic":  # the default: it may have run since boot
        heap.shed("sources.synthetic")
    module = name if wiring.gate_output(settings) is None else "gated"
    module = "ionpeak_device.sources." + module if name in _BUILT_IN else module
    try:
        if name in _OF_LINUX and not _is_users(name):
            module = "ionpeak_device.linux." + name
        if name == "adc":
            __import__("_rp2")
        __import__(module)
        return sys.modules[module].Source
    except (ImportError, AttributeError) as error:
        raise ValueError(f"source {name}: {faults.explain(error)}") from None


def _is_users(name: str) -> bool:
    """A builder's module beside the settings file keeps its name, as in release 0.2.0."""
    try:
        open(name + ".py").close()
        return True
    except OSError:
        if sys.implementation.name == "micropython":
            raise ImportError("this needs a Linux computer, such as a Raspberry Pi") from None
        return False


def _extractor_class(settings: "Config") -> "Any":
    """A board has no room for the code of both modes."""
    if settings.get("monitor"):
        heap.shed("extractor deconvolve chain", "ionpeak.")
        from ionpeak import Reducer

        return Reducer
    heap.shed("reducer mean own_signal tailing widths", "ionpeak.")
    from ionpeak import Extractor

    return Extractor


def _size_of(make: "Any") -> int:
    """In a function of its own, since a collection spares what any part of a frame points to."""
    before = heap.free_bytes()
    part = make()
    size = max(before - heap.free_bytes(), 0)
    if hasattr(part, "stop"):
        part.stop()
    return size


def _too_large(free: int, why: str) -> str:
    return (
        f"not enough memory: {free >> 10} KiB are free, and {why}; "
        "take fewer points, less oversampling or fewer compounds"
    )
