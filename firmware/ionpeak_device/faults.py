"""Putting faults into words."""

import sys

_LONGEST = 200
# MicroPython gives only the number.
_ERRORS = {
    2: "no such file",
    5: "an input or output error",
    12: "not enough memory",
    19: "no such device",
    28: "the flash is full",
    30: "the flash is read-only",
    84: "the file system is damaged",
    110: "a device did not answer in time",
    116: "a device did not answer in time",
}
_MISSING = {
    "'machine'": "this needs a microcontroller with MicroPython",
    "'micropython'": "this needs a microcontroller with MicroPython",
    "'_rp2'": "this needs an RP2040 or RP2350",
    "'rp2'": "this needs an RP2040 or RP2350",
}


def _places(error: BaseException) -> "list[tuple[str, str]]":
    """File and line of each call that an exception passed, the innermost last."""
    if not hasattr(sys, "print_exception"):
        from traceback import extract_tb

        return [(call.filename, str(call.lineno)) for call in extract_tb(error.__traceback__)]
    from io import StringIO

    text = StringIO()
    sys.print_exception(error, text)
    calls = [line.split('"') for line in text.getvalue().split("\n") if line.startswith('  File "')]
    return [(call[1], call[2].split(",")[1][6:] if "line" in call[2] else "?") for call in calls]


def words(error: BaseException) -> str:
    """What went wrong, for someone who does not know Python's exceptions."""
    text = str(error)
    if isinstance(error, OSError) and error.args and isinstance(error.args[0], int):
        if getattr(error, "strerror", None):  # CPython's
            return str(error.strerror) + (f": {error.filename}" if error.filename else "")
        return _ERRORS.get(error.args[0]) or "system error " + text
    if isinstance(error, MemoryError):
        return "not enough memory" + (text and f" ({text})")
    if isinstance(error, SystemExit):
        return "sys.exit() was called"
    if isinstance(error, ImportError):
        return _MISSING.get(text.rpartition(" named ")[2], text)
    return text if type(error) in (ValueError, RuntimeError) else f"{type(error).__name__}: {text}"


def explain(error: BaseException) -> str:
    """One short line for the host, with file and line if it arose in a builder's own module."""
    text = words(error)[:_LONGEST]
    for file, line in reversed(_places(error)):
        folders = file.replace("\\", "/").split("/")
        shipped = "ionpeak_device" in folders[-3:-1] or folders[-2:-1] in (["kernels"], ["report"])
        core = folders[-2:-1] == ["ionpeak"] and "ionpeak." + folders[-1][:-3] in sys.modules
        if file.endswith(".py") and not (shipped or core or "json" in folders):  # `deploy` cuts it
            return f"{text} ({folders[-1]}, line {line})"
    return text
