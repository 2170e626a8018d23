"""Steady vapours on real backgrounds, found in single spectra by `ionpeak reduce`.

A background is the median spectrum of a breath measurement plus its real noise: second differences
of its calmest spectra. Six peaks of 25 to 150 noise sigmas stand on it from the first spectrum on,
between 0.52 and 0.92 Vs/cm² and at least 0.02 apart, and take their charge from it. They are
Gaussians with an exponential tail, on purpose not the reduction's own model. The blank is the mean
of 20 other spectra of the background. A peak is found if a model lies within 0.003 Vs/cm².
"Others" are the further models of a spectrum: ridges, or false peaks.

In "weather", all drift times are 2% longer than the blank's and the signal is 30% lower. In
"humidity", the RIP alone is 0.7% later. The "real" cases plant the peaks on the measurement's last
10 spectra as they are, with the 20 before them as the blank, or as the "old blank" its first 3.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.stats import exponnorm

from ionpeak_host.formats import read
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.reduction import reduce
from ionpeak_host.reduction.blanks import blank_of
from support.benchmarking import breath_files, data_parser, main_of, print_table

Floats = NDArray[np.float64]
PEAKS, SPECTRA, TOLERANCE = 6, 10, 0.003


def still_background(signal: Floats, rng: np.random.Generator) -> Floats:
    noise = (signal[1:-1] - (signal[:-2] + signal[2:]) / 2) / np.sqrt(1.5)
    calm = noise[np.argsort(np.abs(noise).sum(axis=1))[: len(signal) // 2]]
    return np.asarray(np.median(signal, axis=0) + rng.permutation(calm))


def profile(irm: Floats, mode: float, rng: np.random.Generator) -> Floats:
    """Of height 1, and as wide as real peaks are there."""
    z = np.arange(-6, 14, 0.01)
    shape = exponnorm.pdf(z, rng.uniform(0.2, 0.7))
    shape /= shape.max()
    fwhm = (0.0075 + 0.005 * mode) * rng.uniform(0.9, 1.15)
    scale = fwhm / (0.01 * np.count_nonzero(shape >= 0.5))
    places = mode + (z - z[shape.argmax()]) * scale
    return np.asarray(np.interp(irm, places, shape, left=0, right=0))


def planted(
    spectra: Floats, irm: Floats, sigma: float, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The spectra with peaks, and those peaks' positions and heights."""
    while np.diff(modes := np.sort(rng.uniform(0.52, 0.92, PEAKS))).min() < 0.02:
        pass
    heights = sigma * np.exp(rng.uniform(np.log(25), np.log(150), PEAKS))
    peaks = heights @ np.array([profile(irm, mode, rng) for mode in modes])
    mean = spectra.mean(axis=0)
    return spectra + peaks - mean * peaks.sum() / mean.sum(), modes, heights


def with_spectra(measurement: Measurement, spectra: Floats) -> Measurement:
    return replace(measurement, signal=spectra, retention_s=measurement.retention_s[: len(spectra)])


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--scenes", type=int, default=4, help="for each measurement and case")
    args = parser.parse_args()
    errors: dict[str, list[tuple[float, float]]] = {}
    others: dict[str, list[int]] = {}
    clean: dict[str, list[int]] = {}
    for seed, measurement in enumerate(map(read, breath_files(args))):
        rng, irm = np.random.default_rng(seed), measurement.irm
        real = measurement.signal.astype(np.float64)
        still = still_background(real, rng)
        sigma = float(still[:, :500].std())
        spline = CubicSpline(irm, still[:SPECTRA], axis=1)
        weather = 0.7 * spline(irm / 1.02)
        humid = spline(
            irm / np.interp(irm / measurement.instrument.rip_irm, [1.06, 1.1], [1.007, 1])
        )
        cases = {
            "no blank": (still[:SPECTRA], None),
            "blank": (still[:SPECTRA], still[-20:]),
            "blank, weather": (weather, still[-20:]),
            "blank, humidity": (humid, still[-20:]),
            "real spectra, no blank": (real[-SPECTRA:], None),
            "real blank": (real[-SPECTRA:], real[-SPECTRA - 20 : -SPECTRA]),
            "old blank": (real[-SPECTRA:], real[:3]),
        }
        for case, (spectra, gas) in cases.items():
            blank = None if gas is None else blank_of(with_spectra(measurement, gas))
            results = reduce(with_spectra(measurement, spectra), blank=blank)
            clean.setdefault(case, []).extend(len(result.peaks) for result in results)
            for _ in range(args.scenes):
                signal, modes, heights = planted(spectra, irm, sigma, rng)
                for result in reduce(with_spectra(measurement, signal), blank=blank):
                    left = list(result.peaks)
                    for mode, height in zip(modes, heights, strict=True):
                        peak = min(left, key=lambda p, m=mode: abs(p.irm - m), default=None)  # type: ignore[misc]
                        error = np.nan, np.nan
                        if peak and abs(peak.irm - mode) <= TOLERANCE:
                            left.remove(peak)
                            error = peak.height / height - 1, peak.irm - mode
                        errors.setdefault(case, []).append(error)
                    others.setdefault(case, []).append(len(left))

    rows = []
    for case, pairs in errors.items():
        height, position = np.array(pairs).T
        rows.append(
            [
                case,
                f"{np.isfinite(height).mean():.1%}",
                f"{np.nanmedian(abs(height)):.1%} ({np.nanquantile(abs(height), 0.9):.0%})",
                f"{np.nanmedian(height):+.1%}",
                f"{np.nanmedian(abs(position)):.5f}",
                f"{np.mean(others[case]):.2f}",
                f"{np.mean(clean[case]):.2f}",
            ]
        )
    print(f"{len(height)} peaks in {len(others[case])} spectra for each case.\n")
    header = ["case", "found", "height error: median (90%)", "bias", "IRM error", "others"]
    print_table([*header, "models in clean gas"], rows)


if __name__ == "__main__":
    main_of(main)
