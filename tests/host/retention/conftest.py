"""Runs of a ketone standard, as peak lists and as simulated spectra."""

import numpy as np
import pytest

from ionpeak import Instrument, InverseGaussian, Peak
from ionpeak_host.model.peaks import PeakList

RIP_IRM = 0.485
TIMES = np.array([65.9, 83.2, 123.9, 212.4, 335.5, 531.5])
MONOMERS = [1.06, 1.12, 1.19, 1.26, 1.33, 1.41]
DIMERS = [1.25, 1.37, 1.50, 1.63, 1.76, 1.88]
INSTRUMENT = Instrument(1200, 0.014, 0.0606, 0.1, rip_irm=RIP_IRM)


def _width_s(retention_s):
    return 3 + 0.02 * retention_s


def _peak(retention_s, relative, height):
    sigma = _width_s(retention_s) / 2.355
    along = InverseGaussian.from_descriptors(retention_s + 0.2 * sigma, sigma, retention_s)
    peak = Peak(1.0, along, INSTRUMENT.irm_shape(relative * RIP_IRM), 2.0, INSTRUMENT.irm_per_ms)
    peak.volume = height / peak.height
    return peak


class Standard:
    """Peaks are given as (retention time, drift time over the RIP's, height)."""

    times, dimers = TIMES, DIMERS

    @staticmethod
    def ketones(slower=1.0, numbers=range(6)):
        return [
            (slower * TIMES[n], ions[n], height * 0.85**n)
            for n in numbers
            for ions, height in ((MONOMERS, 500), (DIMERS, 700))
        ]

    @staticmethod
    def listed(places, name="standard"):
        return PeakList([_peak(*place) for place in sorted(places)], name, rip_irm=RIP_IRM)

    @staticmethod
    def saved(path, places, end_s=640, pressure=1.0):
        """As a matrix. `pressure` stretches all drift times."""
        from ionpeak_host.model.shapes import density, surface

        retention_s = np.arange(0, end_s, 1.0)
        drift_ms = 6.5 + 0.014 * np.arange(720)
        irm = drift_ms / pressure * INSTRUMENT.irm_per_ms
        signal = surface([_peak(*place) for place in places], retention_s, irm)
        rip = density(INSTRUMENT.irm_shape(RIP_IRM), irm)
        signal += np.outer(1 - signal.sum(axis=1) / (4000 * rip.sum() / rip.max()), rip) * (
            4000 / rip.max()
        )
        signal += np.random.default_rng(1).normal(50, 2, signal.shape)
        np.savez(
            path, signal=signal.round().astype(np.int16), drift_ms=drift_ms, retention_s=retention_s
        )
        return str(path)


@pytest.fixture(scope="session")
def standard():
    return Standard
