"""Which peak is the dimer of which.

A compound that takes a good share of the charge shows twice: as its monomer, and further behind as
its proton-bound dimer. Both elute at the same time. The dimer goes with the square of the
concentration, so it lasts less long.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ionpeak import Peak

_TOGETHER = 0.15  # of the monomer's retention width: how far apart the two tops may lie
_DISTORTED = 0.3  # the same while the RIP is depleted, which bends both
_SLOWER = (1.1, 1.6)  # the dimer's drift time over the monomer's
_SHORTER = (0.35, 0.95)  # its retention width over the monomer's; 0.71 for a square law
_LEAST_SNR = 30  # of a monomer; a fainter compound has too few molecules to pair
QUANTITIES = ("retention_s", "irm", "retention_fwhm_s", "height", "snr", "flags", "rip_relative")


def monomers(peaks: Sequence[Peak]) -> list[int | None]:
    """For each peak of one measurement, the index of its monomer if it is a dimer, else None.

    >>> monomers([])
    []
    """
    rows = [[getattr(peak, name, None) for name in QUANTITIES] for peak in peaks]
    return monomers_in(np.array(rows, dtype=np.float64).reshape(-1, len(QUANTITIES)))


def monomers_in(table: NDArray[np.float64]) -> list[int | None]:
    """The same for rows of `QUANTITIES`, of which the last two may be NaN."""
    retention_s, irm, fwhm_s, height, snr, flags, rip_relative = table.T
    depleted = np.nan_to_num(flags).astype(int) & Peak.DEPLETED > 0
    # These have a row for each monomer and a column for each dimer.
    reach_s = np.where(depleted & depleted[:, None], _DISTORTED, _TOGETHER) * fwhm_s[:, None]
    together = np.abs(retention_s - retention_s[:, None]) <= reach_s
    fits = together & _within(irm, _SLOWER) & _within(fwhm_s, _SHORTER)
    fits &= ((snr >= _LEAST_SNR) & (fwhm_s > 0) & ~(rip_relative < 1))[:, None]

    pairs: list[list[int]] = []
    for m, d in sorted(np.argwhere(fits).tolist(), key=lambda pair: -height[pair].prod()):
        # What comes behind a dimer of the same time is a larger cluster, and no monomer.
        if not any({m, d} & {n, e} or (together[m, e] and irm[e] < irm[m]) for n, e in pairs):
            pairs.append([m, d])
    # Of two compounds that elute together, the one with the slower monomer has the slower dimer.
    for faster, slower in combinations(sorted(pairs, key=lambda pair: irm[pair[0]]), 2):
        (m, d), (n, e) = faster, slower
        if irm[d] > irm[e] and fits[m, e] and together[n, d]:
            faster[1], slower[1] = e, d
    found = {dimer: monomer for monomer, dimer in pairs}
    return [found.get(index) for index in range(len(table))]


def _within(values: NDArray[np.float64], limits: tuple[float, float]) -> NDArray[np.bool_]:
    """Whether each value (column) is within these multiples of each other one (row)."""
    return (limits[0] * values[:, None] <= values) & (values <= limits[1] * values[:, None])
