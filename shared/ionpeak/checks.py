"""Numbers: validation of those that callers hand to the core, and the core's own constants."""

from math import isfinite

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias, TypeVar

    T = TypeVar("T")
    ptr32: TypeAlias = Any  # in viper, an array of 32-bit words
else:
    ptr32 = None


def const(value: "T") -> "T":
    """MicroPython's compiler inlines `_NAME = const(...)`, so that the name takes no memory."""
    return value


def machine_code(function: "T") -> "T":
    """Marks an integer loop that is plain Python, but may be compiled as viper."""
    return function


def number(name: str, value: object, low: float, high: float) -> float:
    """Return `value` if it is a finite number from `low` to `high`, else refuse it by name."""
    # Python's and numpy's real scalars pass; float() alone would also let text through.
    real = isinstance(value, (int, float)) or hasattr(value, "__float__")
    if real and not isinstance(value, (bool, str)):
        result = float(value)  # type: ignore[arg-type]
        if isfinite(result) and low <= result <= high:
            return result
    raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")


def whole_number(name: str, value: object, low: float, high: float) -> int:
    """Like `number`, for counts."""
    result = number(name, value, low, high)
    if result != int(result):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return int(result)
