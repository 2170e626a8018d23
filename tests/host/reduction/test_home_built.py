"""Single spectra of home-built tubes, of which nothing is known but two columns."""

import csv
import io

import numpy as np
import pytest

from ionpeak import Peak
from ionpeak_host import IonpeakError, extract, from_matrix, read, reduce
from ionpeak_host.cli import main
from ionpeak_host.reduction.inspection import inspect_spectrum

MS = 0.02 * np.arange(2000)
PICKUP = 900 * np.sin(MS * 16) * (MS < 0.4) + 400 * np.exp(-MS / 0.5) * (MS >= 0.4)


def bells(peaks, fwhm_ms=0.45):
    return sum(height * 0.5 ** (2 * (MS - ms) / fwhm_ms) ** 2 for ms, height in peaks.items())


def noisy(level, sigma=0.3, seed=0):
    return level + np.random.default_rng(seed).normal(0, sigma, np.shape(level))


def plateau(height):
    return height * np.interp(MS, [14.2, 14.7, 19, 25, 32], [0, 1, 0.9, 0.2, 0])


@pytest.fixture
def reduced(tmp_path, capsys):
    """Reduces the spectra as one batch. Gives the first one's rows, and the warnings."""

    def run(*levels, flags=""):
        paths = [tmp_path / f"s{number}.csv" for number in range(len(levels))]
        for path, level in zip(paths, levels, strict=True):
            table = np.column_stack([MS, noisy(level)])
            np.savetxt(path, table, "%g", ",", header="drift_ms,signal", comments="")
        assert main(["reduce", *map(str, paths), *flags.split()]) == 0
        out, err = capsys.readouterr()
        return [r for r in csv.DictReader(io.StringIO(out)) if r["measurement"] == "s0"], err

    return run


def listed(rows):
    return [round(float(row["drift_ms"]), 1) for row in rows]


def unsure(rows):
    return listed([row for row in rows if "maybe_rip" in row["flag_names"]])


def rip_ms(rows):
    return round(float(rows[0]["drift_ms"]) / float(rows[0]["rip_relative"]), 1)


@pytest.mark.parametrize(
    ("level", "flags", "peaks"),
    [
        (bells({14.4: 12, 15.7: 15, 19: 180}), "", [14.4, 15.7, 19]),
        (bells({14: 60, 19: 90, 25: 110}), "", [14, 19, 25]),
        (bells({20: 40, 24.1: 15}, 1.1), "", [20, 24.1]),
        (PICKUP - bells({14.2: 18, 16.1: 4}, 0.6) - bells({18.9: 15}, 0.3), "", [14.2, 16.1, 18.9]),
        (PICKUP - bells({14.2: 18, 18.9: 15}), "--gate-ms 0.2 --sign down", [14.2, 18.9]),
        (plateau(100) + bells({14.5: 130, 16.5: 35, 17.9: 45}, 0.6), "", [14.5, 16.5, 17.9]),
        (bells({14.6: 14, 15.3: 30, 19.3: 160}, 0.55), "", [14.6, 15.3, 19.3]),
    ],
    ids=["analyte", "dimer", "no RIP", "pickup", "pickup, flags", "tailing", "shoulder"],
)
def test_every_peak_is_listed_and_the_first_may_be_the_rip(reduced, level, flags, peaks):
    rows, _ = reduced(level, flags=flags)
    assert listed(rows) == pytest.approx(peaks, abs=0.11)
    assert unsure(rows) == [rip_ms(rows)] == listed(rows)[:1]
    assert int(rows[0]["flags"]) & 32


def test_a_rip_with_traces_behind_it_is_sure_and_its_front_is_no_peak(reduced):
    rows, said = reduced(bells({14: 4000, 13.7: 700, 19: 300}), flags="--gate-ms 0.35")
    assert (listed(rows), rip_ms(rows)) == ([19], 14)
    assert "--no-rip lists a peak there too" in said


def test_a_known_scale_makes_a_small_rip_sure(reduced):
    level = bells({14.4: 12, 19: 180})
    rows, _ = reduced(level, flags=f"--irm-per-ms {0.4854 / 14.4}")
    assert (listed(rows), rip_ms(rows), unsure(rows)) == ([19], 14.4, [])


def test_the_batch_tells_which_peak_is_the_rip(reduced):
    clean = bells({14: 500, 19: 20})
    assert listed(reduced(bells({14: 60, 19: 400}), clean)[0]) == [19]
    rows, said = reduced(bells({19: 200, 25: 300}), clean)
    assert (listed(rows), unsure(rows)) == ([19, 25], [])
    assert float(rows[0]["irm"]) == pytest.approx(0.4854 * 19 / 14, rel=0.003)
    assert "the batch's scale is used" in said and "no reactant ion peak" in said


def test_a_series_tells_the_rip_from_a_steady_vapour_only_if_they_trade_charge():
    def series(shares):
        rows = [bells({14: 500 * (1 - share), 19: 500 * share}) for share in shares]
        return reduce(from_matrix(noisy(np.array(rows)), MS, np.arange(len(rows))))[-1]

    assert [peak.flags for peak in series([0.7] * 20).peaks] == [Peak.MAYBE_RIP, 0]
    assert [round(peak.drift_ms) for peak in series(np.linspace(0.1, 0.9, 20)).peaks] == [19]


@pytest.mark.parametrize(("count", "dimer"), [(5, 900), (20, 300)])
def test_a_monomer_that_trades_charge_with_its_dimer_is_not_withheld(count, dimer):
    rows = [bells({16: 200 - 100 * x, 21: dimer + 150 * x}) for x in np.linspace(0, 1, count)]
    first = reduce(from_matrix(noisy(np.array(rows)), MS, np.arange(count)))[0].peaks[0]
    assert (round(first.drift_ms), first.flags) == (16, Peak.MAYBE_RIP)


def test_a_large_lesser_ion_that_dims_with_the_rip_is_not_taken_for_it():
    taken = 0.8 * 0.5 ** ((np.arange(60) - 30) / 4) ** 2
    signal = np.outer(1 - taken, bells({13: 400, 14: 1000})) + np.outer(taken, bells({19: 1000}))
    instrument = from_matrix(noisy(signal), MS, np.arange(60)).instrument
    assert instrument.rip_irm / instrument.irm_per_ms == pytest.approx(14, abs=0.02)


def test_no_rip_withholds_nothing_and_warns_of_no_missing_rip(reduced):
    level = -bells({20: 400, 24.1: 15}) + PICKUP
    for flags in "--no-rip", "--no-rip --irm-per-ms 0.024 --gate-ms 0.2":
        rows, said = reduced(level, flags=flags)
        assert listed(rows) == pytest.approx([20, 24.1], abs=0.11)
        assert {(row["rip_irm"], int(row["flags"]) & 36) for row in rows} == {("", 0)}
        assert "RIP" not in said


def test_no_rip_and_a_place_for_it_contradict():
    with pytest.raises(IonpeakError, match="--rip-irm contradicts no_rip"):
        from_matrix([noisy(bells({20: 400}))], MS, [0], no_rip=True, rip_irm=0.5)


def test_a_blank_without_a_rip_is_subtracted_as_it_is(reduced, tmp_path):
    reduced(bells({17: 50}), flags=f"--no-rip --save-blank {tmp_path / 'uv.blank'}")
    rows, _ = reduced(bells({17: 50, 20: 90}), flags=f"--no-rip --blank {tmp_path / 'uv.blank'}")
    assert listed(rows) == [20]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_run_without_a_rip_needs_no_constants(sign, tmp_path, capsys):
    times_s = 0.5 * np.arange(80)
    signal = noisy(sign * np.outer(0.5 ** ((times_s - 20) / 2) ** 2, bells({20: 100})))
    np.savez(tmp_path / "uv.npz", signal=signal, drift_ms=MS, retention_s=times_s)
    peaks = extract(read(tmp_path / "uv.npz", no_rip=True))
    assert [(round(p.retention_s), round(p.drift_ms)) for p in peaks] == [(20, 20)]
    assert (peaks.rip_irm, peaks.warnings) == (0, [])
    assert main(["info", str(tmp_path / "uv.npz"), "--no-rip"]) == 0
    assert "the source makes no RIP" in capsys.readouterr().out


def test_crowded_peaks_do_not_lift_the_tailing(reduced):
    peaks = {14: 60, 15.9: 90, 16.6: 35, 17.5: 55, 18.2: 20, 19: 130}
    rows, _ = reduced(bells(peaks, 0.35) + 10 * (MS > 14) * np.exp((14 - MS) / 5))
    assert listed(rows) == list(peaks)


def test_a_broad_peak_that_is_plainly_high_needs_less_curvature(reduced):
    ripple = 3 * np.sin(2 * np.pi * MS / 1.05)
    rows, _ = reduced(bells({14: 150}, 0.6) + bells({20.2: 17}, 1.3) + ripple)
    assert listed(rows) == pytest.approx([14, 20.2], abs=0.11)


def test_the_scope_sees_the_rip_behind_a_slow_pickup_and_before_a_higher_peak():
    samples = noisy(PICKUP - bells({14.2: 18, 18.9: 40}), 0.1)
    seen = inspect_spectrum(samples, from_matrix([samples], MS, [0], gate_ms=0.35).instrument)
    assert (seen.rip_ms, seen.rip_height) == pytest.approx((14.2, 18), rel=0.02)
    assert seen.inverted and "use clean gas" in seen.hints[0]


@pytest.mark.parametrize(
    ("name", "rip", "peaks"),
    [
        ("HorizontalNeedle-DTBP", 14.2, [16.1, 18.9]),
        ("HorizontalNeedleDMMP", 14.5, [16.5, 17.8, 19.5]),
        ("OrthoNeedleDMMP", 14.6, [15.6, 17.0, 18.2, 19.3, 21.2]),
        ("OrthoNeedle2GridDMMP2", 14.5, [16.5, 17.8, 18.6, 19.7, 21.7]),
        ("OrthoNeedleFrontRemoved-DTBP", 14.4, [18.9]),
        ("repeat_1", 3.44, [2.94, 3.18, 4.29]),
        ("repeat_3", 3.44, [2.94, 3.18, 4.29]),
    ],
)
def test_real_spectra_give_their_model_labelled_peaks(data_dir, name, rip, peaks):
    measurement = read(data_dir / "spectra" / f"{name}.csv.gz")
    (one,) = reduce(measurement, averaged="all")
    assert one.rip_irm / measurement.instrument.irm_per_ms == pytest.approx(rip, rel=0.01)
    found = np.array([peak.drift_ms for peak in one.peaks])
    assert [found[np.abs(found - ms).argmin()] for ms in peaks] == pytest.approx(peaks, rel=0.01)
