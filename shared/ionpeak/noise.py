"""The baseline and the noise, measured from the scatter that is left in quiet places.

The *roughness* is the scatter from one sample to the next. Peaks are too smooth to add to it, so it
shows at once how loud the noise is. But amplifiers and filters correlate the noise, so what a peak
has to stand out from is a multiple of the roughness. That multiple hardly changes, and is taken
from the calmest part of the run so far.
"""

from .checks import const
from .grid import Grid
from .kernels.base import Kernels

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array

_CLIPPED_MEAN = const(0.627)  # what `Kernels.size` gives for Gaussian noise, of its sigma as limit
_MEMORY = const(16)  # measurements
_LEVELS = const(100)  # cells at most, from which the baseline is taken
_JUMP = const(1.7)  # in the roughness: more than chance gives in one measurement
_RECOVERY = const(1.002)  # for each measurement, how far the calmest may rise again
_DYNAMIC_RANGE = const(20000)  # noise-free data get a sigma this far below their largest signal
# Noise that is cut off at its middle keeps 0.58 of its sigma, and a quarter of the cells are flat.
_HALF_CLIPPED = const(3)
INTERVAL = 4  # spectra between two measurements: far enough apart for smoothed ones to differ
WIDE = 4  # sigmas around the baseline, beyond which nothing is noise


def scatter(kernels: Kernels, values: "array[float]", count: int, guess: float) -> float:
    """The sigma of the first `count` of one of the kernels' arrays, from a `guess` at it.

    Values far above the result hardly count, so peaks in most of them do little harm.
    """
    for _ in range(24):
        ratio = kernels.size(values, count, guess) / (_CLIPPED_MEAN * guess)
        guess *= ratio * ratio if ratio > 0.7 else 0.7 * ratio + 1e-3  # it shows half the error
        if 0.98 < ratio < 1.02:
            break
    return guess


def _below(values: "list[float]", limit: float) -> int:
    """How many of the sorted `values` are below it."""
    low, high = 0, len(values)
    while low < high:
        middle = low + high >> 1
        if values[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low


class Calmest:
    """`value` is the lowest running mean of a scatter, since peaks can only raise one."""

    def __init__(self) -> None:
        self.value = self._mean = 0.0
        self._count = 0

    def is_settled(self) -> bool:
        return self._count == _MEMORY

    def add(self, measured: float) -> None:
        if measured > 2 * self._mean > 0:
            measured = 2 * self._mean
        self._count += self._count < _MEMORY
        self._mean += (measured - self._mean) / self._count
        most = _RECOVERY * self.value
        self.value = most if self._count == _MEMORY and self._mean > most > 0 else self._mean


class Noise:
    """`baseline`, `roughness` and `sigma`, the noise of one sample, are in the kernels' `unit`.

    `anomaly` is the share of the spectrum that lies far below the baseline, where no ion puts it.
    Where a peak lifts the signal off a floor that clips it, the noise is `unclipped` times as high.
    """

    def __init__(self, grid: Grid, kernels: Kernels) -> None:
        self._grid = grid
        self._kernels = kernels
        self._stride = grid.cells // _LEVELS + 1
        # Made here, as in mid-run a full heap may have no piece so large.
        self._values = [0.0] * ((grid.cells - 1) // self._stride + 1)
        self.restart()

    def restart(self) -> None:
        self.baseline = self.sigma = self.roughness = self.anomaly = self.unclipped = 0.0
        self._multiple = Calmest()
        self._estimates = self._age = 0

    def update(self) -> None:
        """Estimate all from the loaded spectrum alone, which must not be flat."""
        cells = self._kernels.cells
        span = max(cells) - min(cells)
        self._least = max(span / _DYNAMIC_RANGE, self._kernels.resolution)
        self.roughness = self._probe(0, True, self.roughness or span)
        self.sigma = max(self._probe(1, True, self.sigma or span), self._least)
        self._level()

    def watch(self) -> bool:
        """Count the loaded spectrum; True if it was measured. Steady noise is only now and then."""
        self._age += 1
        if self._age >= INTERVAL * (4 if self._estimates == _MEMORY else 1):
            self.follow()
        elif self._age == 3 * INTERVAL:  # to compare with, as peaks change less in a short time
            self._kernels.probe(0, True)
            self._kernels.probe(1, True)
        return not self._age

    def suspect(self) -> None:
        """Measure the next spectrum, as the noise may have jumped."""
        self._age = 4 * INTERVAL

    def follow(self) -> None:
        """Measure the change since the last estimate, which leaves out ridges."""
        self._age = 0
        if not self.sigma:
            return self.update()
        rough = self._probe(0, False, self.roughness)
        if not any(memoryview(self._kernels.rows)[: self._grid.probes[0]]):  # the same one again
            return
        if rough > _JUMP * self.roughness:  # only the later of the two spectra is so loud
            rough, self._estimates = (2 * rough * rough - self.roughness**2) ** 0.5, 0
        elif self.roughness > _JUMP * rough:
            self._estimates = 0
        self._estimates += self._estimates < _MEMORY
        self.roughness += (rough - self.roughness) / self._estimates
        self._multiple.add(self.unclipped * self._probe(1, False, self.sigma) / self.roughness)
        self.sigma = max(self._multiple.value * self.roughness, self._least)
        self._level()

    def _level(self) -> None:
        """Move the baseline to the middle of the loaded spectrum's values around it."""
        cells, values, stride = self._kernels.cells, self._values, self._stride
        for k in range(len(values)):
            values[k] = cells[k * stride]
        values.sort()
        near = self._near(values)
        if 8 * len(near) <= len(values) or not self._estimates:
            self._find_baseline(values)
            near = self._near(values)
        total: float = 0
        for k in near:
            total += values[k]
        self.baseline = total / len(near) if near else self.baseline
        self.anomaly = _below(values, self.baseline - WIDE * self.sigma) / len(values)
        flat = values.count(values[0]) / len(values)
        unclipped = 1 + _HALF_CLIPPED * (flat if flat > 0.08 else 0)  # a few tie by chance
        self.unclipped = max(unclipped, (self.unclipped + unclipped) / 2)

    def _near(self, values: "list[float]") -> range:
        low, high = self.baseline - self.sigma, self.baseline + self.sigma
        return range(_below(values, low), _below(values, high))

    def _find_baseline(self, values: "list[float]") -> None:
        """It is the lowest level at which a fifth of the sorted `values` lie, as ions only add.

        A spectrum's ends need not be noise, and a GC-IMS has a higher level before its RIP. If
        peaks cover it all, a baseline that is known stays.
        """
        span = len(values) // 5
        narrowest = min(values[i + span] - values[i] for i in range(len(values) - span))
        most, start = max(narrowest, self.sigma), 0
        while values[start + span] - values[start] > most:
            start += 1
        if most == self.sigma or not self._estimates or values[start] < self.baseline:
            self.baseline = values[start + span // 2]

    def _probe(self, wide: int, alone: bool, sigma: float) -> float:
        """The sigma of independent samples that scatter as these do."""
        kernels, norm = self._kernels, (6 if alone else 12) ** 0.5
        found = scatter(kernels, kernels.rows, kernels.probe(wide, alone), norm * sigma) / norm
        return max(found, self._least / 8)
