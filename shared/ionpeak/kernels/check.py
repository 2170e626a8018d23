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

EXPECTED = (
    290158,
    693122,
    384406,
    453131,
    772824,
    408038,
    537540,
    160873,
    4705,
    67805,
    958710,
    127192,
    347599,
)


def checksums() -> "Iterator[tuple[str, int]]":
    """The name of each loop, and the checksum that it leaves."""
    samples = array("h", [k * 7919 % 201 - 100 for k in range(64)])
    a, b, c, d = (array("i", [(k + n) * 7717 % 8001 - 4000 for k in range(64)]) for n in range(4))
    unrest = array("i", range(64))
    for name, arguments in (
        ("pool", (samples, d, 32768, 12, 5, 3)),
        ("probe", (samples, a, b, PAD, 9, 7, 5, 6, 2)),
        ("size", (b, PAD, 30, 2, 2500)),
        ("scale", (d, a, PAD, 14, 30, 3000, 50)),
        ("add", (a, b, PAD, 20)),
        ("median", (a, b, d, 24, PAD)),
        ("normalise", (a, PAD, 3, 20, -70)),
        ("bend", (a, c, PAD, 23, 3, 5)),
        ("blend", (b, c, PAD, 2, 26, -9000, 33000, 700000, -5000)),
        ("smooth", (a, b, c, 22, PAD)),
        ("next_maximum", (d, PAD, 100, 25, 60, -1)),
        ("watch", (a, unrest, PAD, 2, 24, 900)),
        ("products", (c, d, PAD, 7, 12)),
    ):
        total = getattr(viper, name)(*arguments)
        for values in a, b, c, d, unrest:
            for value in values:
                total = (total * 31 + value) & 0xFFFFF
        yield name, total


def check_kernels() -> None:
    """Raise a `ValueError` that names the first loop that is wrong."""
    for k, (name, total) in enumerate(checksums()):
        if total != EXPECTED[k]:
            raise ValueError("the kernel " + name + " computes wrongly on this MicroPython")
