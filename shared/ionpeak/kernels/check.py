"""Whether the viper loops compute on this board what they compute in plain Python.

Some releases of MicroPython's compiler emit wrong machine code. Each loop runs on four small arrays
here, and a checksum over all of their words shows a wrong result as well as a stray write.
"""

from array import array

from . import viper
from .fixed import PAD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator


def checksums() -> "Iterator[tuple[str, int, int]]":
    """The name of each loop, the checksum that it leaves, and the right one."""
    samples = array("h", [k * 7919 % 201 - 100 for k in range(64)])
    a, b, c, d = (array("i", [(k + n) * 7717 % 8001 - 4000 for k in range(64)]) for n in range(4))
    unrest = array("i", range(64))
    for name, expected, arguments in (
        ("pool", 464237, (samples, 32768, d, 12, 5, 3)),
        ("probe", 693122, (samples, a, b, PAD, 9, 7, 5, 6, 2)),
        ("size", 384406, (b, PAD, 30, 2, 2500)),
        ("scale", 453131, (d, a, PAD, 14, 30, 3000, 50)),
        ("clear", 781980, (c, 5)),
        ("add", 53097, (a, b, 20)),
        ("median", 736887, (a, b, d, 24, PAD)),
        ("normalise", 866389, (a, PAD, 3, 20, -70)),
        ("bend", 160873, (a, c, PAD, 23, 3, 5)),
        ("blend", 4705, (b, c, PAD, 2, 26, -9000, 33000, 700000, -5000)),
        ("smooth", 864061, (a, b, c, 22, PAD)),
        ("next_maximum", 706390, (d, 100, PAD, 25, 60, -1)),
        ("total", 481810, (b, PAD, 12, 3)),
        ("watch", 923448, (a, unrest, PAD, 2, 24, 900)),
        ("products", 191407, (c, d, PAD, 7, 12)),
    ):
        total = getattr(viper, name)(*arguments)
        for values in a, b, c, d, unrest:
            for value in values:
                total = (total * 31 + value) & 0xFFFFF
        yield name, total, expected


def check_kernels() -> None:
    """Raise a `ValueError` that names the first loop that is wrong."""
    for name, total, expected in checksums():
        if total != expected:
            raise ValueError("the kernel " + name + " computes wrongly on this MicroPython")
