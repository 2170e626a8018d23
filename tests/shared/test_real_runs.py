"""Public measurements, with default settings. Places are model-labelled unless a tool is named."""

from functools import cache

import numpy as np
import pytest

from evaluations.evaluate_breath import missed, strong_peaks
from ionpeak import Extractor, Peak
from ionpeak_host import extract, from_matrix, read
from ionpeak_host.extraction import feed
from ionpeak_host.formats.counts import as_int16
from ionpeak_host.model.matching import match

both_sets = pytest.mark.parametrize("kernels", ["array", "fixed"])

OVERLOADED = "other/overloaded_BD18_1711291709_ims.csv.gz"
MENTHOL = "breath/BD18_1408280834_ims.csv.gz"
# What GCIMS lists in olive_M3 off the ridge at 8.49 ms: seconds and milliseconds.
GCIMS = [
    (86, 9.24),
    (96, 9.08),
    (98, 8.89),
    (111, 8.40),
    (124, 9.22),
    (125, 9.04),
    (149, 8.63),
    (164, 8.91),
]


@cache
def peaks_of(path, kernels):
    return extract(read(path), kernels=kernels)


def breath(data_dir, kernels):
    """All the runs; for the integer loops, which are slow in plain Python, one of each year."""
    paths = sorted((data_dir / "breath").glob("*.gz"))
    assert len(paths) == 17
    return paths if kernels == "array" else [data_dir / MENTHOL, paths[6]]


def test_nine_in_ten_of_peaxs_strong_peaks_are_found(data_dir):
    strong = lacking = 0
    for path in breath(data_dir, "array"):
        listed = strong_peaks(data_dir / "peax" / path.name.replace(".csv.gz", ".tsv"))
        strong += len(listed)
        lacking += len(missed(listed, peaks_of(path, "array")))
    assert strong > 100 and lacking <= 0.1 * strong


@both_sets
def test_acetone_is_the_only_peak_on_the_flanks_of_the_rip(data_dir, kernels):
    for path in [*breath(data_dir, kernels), data_dir / OVERLOADED]:
        near = [peak for peak in peaks_of(path, kernels) if peak.irm < 0.512]
        assert [peak.retention_s for peak in near] == pytest.approx([7], abs=0.5), path.name
        assert near[0].irm == pytest.approx(0.497, abs=0.002) and near[0].height > 80


@both_sets
@pytest.mark.parametrize(
    ("irm", "compound_s", "first_s", "last_s"),
    [(0.643, 29.5, 25, 40), (0.845, 29.5, 25, 40), (0.605, 97.5, 88, 125), (0.923, 97.5, 88, 125)],
)
def test_a_saturated_ion_is_listed_once_at_its_compounds_time(
    data_dir, kernels, irm, compound_s, first_s, last_s
):
    """The compound's time is the middle of the RIP's absence."""
    (peak,) = [
        peak
        for peak in peaks_of(data_dir / OVERLOADED, kernels)
        if abs(peak.irm - irm) < 0.004 and first_s < peak.retention_s < last_s
    ]
    assert peak.flags & Peak.SATURATED and peak.retention_s == pytest.approx(compound_s, abs=1)


@both_sets
@pytest.mark.parametrize(("irm", "compound_s", "reach_s"), [(0.644, 29.3, 4), (0.606, 97.2, 12)])
def test_the_monomers_that_can_saturate_are_one_peak_in_every_run(
    data_dir, kernels, irm, compound_s, reach_s
):
    for path in breath(data_dir, kernels):
        (peak,) = [
            peak
            for peak in peaks_of(path, kernels)
            if abs(peak.irm - irm) < 0.003 and abs(peak.retention_s - compound_s) < reach_s
        ]
        assert peak.retention_s == pytest.approx(compound_s, abs=1), path.name
        assert peak.flags & Peak.SATURATED or not peak.flags & Peak.DEPLETED, path.name


def test_both_kernel_sets_measure_the_same_unrest(data_dir):
    measurement, means = read(data_dir / MENTHOL), []
    for kernels in "array", "fixed":
        extractor = Extractor(measurement.instrument, None, kernels)
        list(feed(extractor, measurement, as_int16(measurement)[0]))
        unrest = sorted(extractor._kernels.unrest)
        means.append(unrest[len(unrest) // 2] * extractor._kernels.quantum)
    assert means[1] == pytest.approx(means[0], rel=0.2)


def test_both_kernel_sets_share_their_peaks(data_dir):
    matched = match(*(peaks_of(data_dir / MENTHOL, kernels) for kernels in ("array", "fixed")))
    assert min(matched.recall, matched.precision) >= 0.9


@both_sets
@pytest.mark.parametrize("name", ["olive_M3.npz", "lav_export.csv.gz"])
def test_olive_oil_has_the_peaks_that_gcims_lists(data_dir, kernels, name):
    peaks = peaks_of(data_dir / "gc-ims" / name, kernels)
    for time_s, drift_ms in GCIMS:
        near = [p for p in peaks if abs(p.retention_s - time_s) < 2]
        assert sum(abs(p.drift_ms - drift_ms) < 0.03 for p in near) == 1, (time_s, drift_ms)


@both_sets
@pytest.mark.parametrize("name", ["M3", "M8", "M14"])
def test_olive_oil_has_no_peak_before_the_injection_or_down_the_tail(data_dir, kernels, name):
    peaks = peaks_of(data_dir / "gc-ims" / f"olive_{name}.npz", kernels)
    assert min(peak.retention_s for peak in peaks) > 80
    sure = [peak for peak in peaks if not peak.flags & Peak.DOUBTFUL]
    tail = [peak.retention_s for peak in sure if abs(peak.drift_ms - 8.48) < 0.04]
    assert tail == pytest.approx([86.5], abs=2)


@both_sets
def test_nine_in_ten_of_the_olive_oils_plain_peaks_are_listed_with_the_true_noise(
    data_dir, kernels
):
    plain = [spot for spot in GCIMS if spot != (98, 8.89)] + [(109, 9.29), (191, 8.38)]
    found = []
    for name in "M3", "M8", "M14":
        peaks = peaks_of(data_dir / "gc-ims" / f"olive_{name}.npz", kernels)
        assert [peak.noise for peak in peaks] == pytest.approx([3.2] * len(peaks), rel=0.4)
        for time_s, drift_ms in plain:
            near = [p for p in peaks if abs(p.retention_s - time_s) < 3]
            found.append(any(abs(p.drift_ms - drift_ms) < 0.04 for p in near))
    assert sum(found) >= 0.9 * len(found)


@both_sets
def test_gc_ims_peaks_are_one_each_however_they_tail(data_dir, kernels):
    peaks = peaks_of(data_dir / "other" / "small.mea.gz", kernels)
    spots = [(63, 9.27), (73.5, 10.68), (74, 8.70), (83, 9.24), (95, 9.24), (141, 9.81)]
    strong = [(p.retention_s, p.drift_ms) for p in peaks if p.height > 200]
    assert [time_s for time_s, _ in strong] == pytest.approx([s for s, _ in spots], abs=2)
    assert [drift_ms for _, drift_ms in strong] == pytest.approx([ms for _, ms in spots], abs=0.03)


@both_sets
def test_nothing_is_listed_at_the_injection_or_the_rip_of_a_gc_ims(data_dir, kernels):
    peaks = peaks_of(data_dir / "other" / "small.mea.gz", kernels)
    assert min(peak.retention_s for peak in peaks) > 59
    assert min(peak.drift_ms for peak in peaks) > 7.9  # ringing, pre-RIP and RIP lie before


@both_sets
def test_a_peak_a_third_of_a_millisecond_before_the_end_of_the_axis(kernels):
    """A GC-IMS run that is cropped as GCIMS's are. It is made here, since none of those has one."""
    drift_ms, retention_s = 7.6067 + np.arange(427) / 150, 0.69 * np.arange(300)

    def bell(axis, centre, fwhm):
        return 0.5 ** (2 * (axis - centre) / fwhm) ** 2

    signal = 4000 * bell(drift_ms, 8.1, 0.11) + np.random.default_rng(0).normal(40, 3, (300, 427))
    for time_s, peak_ms in (60, 8.74), (90, 9.15), (120, 9.63), (150, 10.12):
        signal += 900 * np.outer(bell(retention_s, time_s, 6), bell(drift_ms, peak_ms, 0.115))
    peaks = extract(from_matrix(signal, drift_ms, retention_s, gate_ms=0.1), kernels=kernels)
    assert [peak.retention_s for peak in peaks] == pytest.approx([60, 90, 120, 150], abs=1)
    assert peaks[-1].drift_ms == pytest.approx(10.12, abs=0.01)
    assert peaks[-1].height == pytest.approx(peaks[0].height, rel=0.05)


def test_a_warning_names_a_time_within_the_run(data_dir):
    (warning,) = peaks_of(data_dir / "breath" / "BD18_1511110900_ims.csv.gz", "array").warnings
    assert 0 < float(warning.split()[1]) < 150
