"""What the two kernel sets have in common: their interface and the checks on a spectrum."""

import gc
from array import array
from struct import calcsize

from ..checks import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any, Protocol

    Spans = Sequence[tuple[int, int]]  # each the first cell and the one behind the last
    Rates = Sequence[tuple[Spans, float]]

MAX_POOLED = 120  # spectra that `accumulate` can add up
MAX_ROWS = 48  # points of a least-squares fit
QUANTA_PER_SIGMA = 128  # of the array kernels


class SpectrumError(ValueError):
    """A spectrum was refused. The extractor is unchanged and takes the next one.

    Example: `extractor.feed([1, 2, 3], 0.0)` raises it, as the length is wrong.
    """


def zeros(typecode: str, length: int) -> "array[Any]":
    size = length * calcsize(typecode)
    if size > 1000 and hasattr(gc, "mem_free"):  # MicroPython: fill the last temporary's hole
        gc.collect()
    return array(typecode, bytes(size))


def holds_int16(spectrum: "Any") -> bool:
    """Whether the buffer can be read in place as int16. MicroPython's arrays have no typecode."""
    return isinstance(spectrum, array) and "'h'" in repr(spectrum[:0])


def refuse_values(spectrum: "Any", low: float, high: float) -> None:
    """Raise the error for the first value that is no number from `low` to `high`."""
    for i in range(len(spectrum)):
        value = spectrum[i]
        try:
            if low <= value <= high:
                continue
            cause = f"outside {low:g} to {high:g}" if value * 0.0 == 0 else "not finite"
        except (TypeError, ValueError):
            cause = "not a number"
        raise SpectrumError(f"point {i} of the spectrum is {cause}: {value}")


if not TYPE_CHECKING:
    Kernels = object  # a board need not hold the description below
else:

    class Kernels(Protocol):
        """The interface. The stages read its arrays, which have a value for each cell.

        `cells`, baselines and sigmas count in `unit` signal units. Everything else counts in
        `quantum` signal units, which is so far below the noise that the stages can use integers.
        A `shift` is the relative change of all drift times since the background was seeded.
        """

        name: str
        unit: float
        quantum: float
        resolution: float  # the noise is never taken to be lower
        inverted: bool  # set it, and spectra are turned upside down as they are loaded
        cells: "array[float]"  # the spectrum last loaded, until `close`
        level: "array[float]"  # the slice, and later its residual; until `load` or `learn`
        curvature: "array[float]"  # the scan window's output for it
        background: "array[float]"  # what has been learned, neither dimmed nor shifted
        ridges: "array[float]"  # its curvature
        unrest: "array[float]"  # how far the curvature has lately been above zero, in 16ths
        rows: "array[float]"  # five columns of MAX_ROWS values, for `products`
        whole_rows: "array[int]"  # the same as integers; it may be the same array

        def load(self, spectrum: "Any") -> bool:
            """Check the values and pool them into `cells`. False if those are all the same."""

        def probe(self, wide: int, alone: bool) -> int:
            """Put second differences of the loaded spectrum into `rows`, and give their number.

            They are over the grid's `lags[wide]` samples, at its `probes`. Unless `alone`, those of
            the last call with that lag are taken from them.
            """

        def size(self, values: "array[float]", count: int, limit: float) -> float:
            """The mean size of the first `count` `values`, each cut off at `limit`.

            A peak (over 2.5 times that, and the next value) and a blanked stretch (zeros in a row)
            count for 21/32 and 19/32 of it: about as much as noise does whose sigma it is.
            """

        def hold(self, number: int) -> None:
            """Keep `cells` as spectrum 0, 1 or 2 of the three that `seed` takes."""

        def seed(self, baseline: float, sigma: float) -> None:
            """Make the median of those three the background, and forget all slices."""

        def accumulate(self) -> None:
            """Add `cells` to the slice."""

        def close(self, count: int, baseline: float) -> None:
            """Put the mean of the slice's `count` spectra into `level` and `curvature`."""

        def window(self, first: int, count: int, shift: float, halvings: int) -> None:
            """Fill `rows` for the RIP's fit, from `count` cells divided by 2 ** `halvings`.

            Columns 0 to 2 get the shifted ridges one cell earlier, in place and one cell later,
            and column 4 gets the curvature.
            """

        def products(self, count: int, whole: bool = False) -> "Sequence[float]":
            """Over `count` rows, the sums of the columns' products 00, 01 ... 04, 11 ... 44, / 4.

            A value counts for at most ±8191. With `whole`, they are those of `whole_rows`.
            """

        def subtract(self, first: int, end: int, shift: float, taps: "Sequence[float]") -> None:
            """Take the shifted background from `level` and `curvature`, filtered by 1 or 3 taps."""

        def smooth(self, first: bool) -> None:
            """Smooth both 1:2:1 with the two slices before, which for the `first` are its like."""

        def maxima(self, first: int, last: int, threshold: int, sign: int = 1) -> "list[int]":
            """The cells, `first` to `last`, where `sign` · `curvature` peaks above `threshold`."""

        def total(self, first: int, end: int) -> int:
            """The rounded sum of `level` over a few cells."""

        def watch(self, noise: int, eluting: Spans) -> None:
            """Move `unrest` a 32nd of the way to the curvature, except where `eluting`.

            The curvature counts as at least zero, and at most as twice `unrest`, plus `noise`.
            """

        def learn(self, rate: float, limit: int, shift: float, rates: Rates) -> None:
            """Move the background by `rate` times the smoothed residual, which is then used up.

            The curvature counts for at most ±`limit`. In the spans of `rates` it is their rate
            times the newest residual instead, and later spans override earlier ones.
            """
