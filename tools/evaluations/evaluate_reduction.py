"""How much of real spectra the reduction's models explain. Each spectrum is reduced by itself.

A share is 1 - Σ(S - M)² / Σ(S - R)², of spectra S, their model M and a reference R, with the
noise's part taken off both sums. So the reference alone scores 0, and a perfect model 1.

- "Whole spectrum" has the baseline as reference. The RIP is most of that, so it says little.
- "Behind the RIP" is the same from 1.06 times the RIP's IRM on. It tests the tailing.
- "Peaks" is the sharp part of that stretch: S, M and R less their own mean over three peak widths.
  No smooth curve scores here, and the RIP is outside, so only the peak models can.
- "Strong peaks" is that within a width of each sharp maximum above 10 noise sigmas.

The s̃ of Kopczynski and Rahmann (2015) rests on a Kolmogorov-Smirnov test whose level and sample
size they do not give, so these shares are not comparable with it.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ionpeak_host.formats import read
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.shapes import density
from ionpeak_host.reduction import make_reducer
from support.benchmarking import breath_files, data_parser, main_of, print_table

Floats = NDArray[np.float64]
MODELS = ("RIP", "RIP and tailing", "RIP, tailing and peaks")
MEASURES = ("whole spectrum", "behind the RIP", "peaks", "strong peaks")


def models(measurement: Measurement, stride: int) -> tuple[Floats, Floats, int]:
    """The spectra less their baselines, the three `MODELS` of each, and the number of peaks."""
    reducer, irm = make_reducer(measurement), measurement.irm
    spectra, parts, count = [], [], 0
    for spectrum in measurement.signal[::stride]:
        reducer.restart()
        peaks, rip = reducer.reduce(spectrum), reducer.rip
        tailing = np.interp(irm, irm[::5], [reducer.tailing(x) for x in irm[::5].tolist()])
        own = rip.area * density(rip.shape, irm) if rip else 0 * irm
        listed = sum((peak.area * density(peak.shape, irm) for peak in peaks), 0 * irm)
        spectra.append(spectrum - reducer.status.baseline)
        parts.append([own, own + tailing, own + tailing + listed])
        count += len(peaks)
    return np.array(spectra), np.array(parts).swapaxes(0, 1), count


def shares(measurement: Measurement, spectra: Floats, model: Floats) -> list[float]:
    instrument, irm = measurement.instrument, measurement.irm
    rip_ms = instrument.rip_irm / instrument.irm_per_ms
    width = round(instrument.drift_fwhm_ms(1.3 * rip_ms) / instrument.drift_step_ms)
    empty = (irm > 0.4 * instrument.rip_irm) & (irm < 0.8 * instrument.rip_irm)  # no ion is so fast
    behind = np.broadcast_to(irm > 1.06 * instrument.rip_irm, spectra.shape)

    def sharp(values: Floats) -> Floats:
        result = np.zeros_like(values)
        for part in behind[0], empty:
            result[:, part] = values[:, part] - uniform_filter1d(values[:, part], 3 * width)
        return result

    def share(signal: Floats, fitted: Floats, where: NDArray[np.bool_]) -> float:
        floor = signal[:, empty].var(axis=1) @ where.sum(axis=1)
        left, total = ((signal - fitted)[where] ** 2).sum(), (signal[where] ** 2).sum()
        return float(1 - (left - floor) / (total - floor))

    high = sharp(spectra) > 10 * spectra[:, empty].std(axis=1, keepdims=True)
    strong = maximum_filter1d(high, 2 * width) & behind
    return [
        share(spectra, model, np.ones_like(behind)),
        share(spectra, model, behind),
        share(sharp(spectra), sharp(model), behind),
        share(sharp(spectra), sharp(model), strong),
    ]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--stride", type=int, default=3, help="take one spectrum in so many")
    args = parser.parse_args()
    gc_ims = sorted(Path(args.data).glob("other/*.mea.gz"))
    for title, files in ("breath", breath_files(args)), ("GC-IMS", gc_ims):
        scores, spectra_count, peak_count = [], 0, 0
        for measurement in map(read, files):
            spectra, parts, count = models(measurement, args.stride)
            scores.append([shares(measurement, spectra, model) for model in parts])
            spectra_count, peak_count = spectra_count + len(spectra), peak_count + count
        if scores:
            print(
                f"{spectra_count} spectra of {len(files)} {title} measurements, "
                f"{peak_count / spectra_count:.1f} peaks in each; median (worst) measurement.\n"
            )
            pairs = np.stack([np.median(scores, axis=0), np.min(scores, axis=0)], axis=-1)
            rows = [
                [name, *(f"{median:.3f} ({worst:.3f})" for median, worst in row)]
                for name, row in zip(MODELS, pairs, strict=True)
            ]
            print_table(["model", *MEASURES], rows)


if __name__ == "__main__":
    main_of(main)
