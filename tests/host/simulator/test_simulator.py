import numpy as np
import pytest

from ionpeak import Peak
from ionpeak_host.cli import main
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import read
from ionpeak_host.formats.peak_table import read_peaks
from ionpeak_host.model.shapes import surface
from ionpeak_host.simulator import Analyte, simulate


def analyte_signal(run):
    """What is left when the first spectrum, dimmed as its RIP is, is taken off."""
    signal = run.signal.astype(float)
    rip = np.abs(run.irm - run.instrument.rip_irm) < 0.01
    dimming = signal[:, rip].sum(axis=1) / signal[0, rip].sum()
    return signal - np.outer(dimming, signal[0]), dimming


def test_a_seed_decides_everything():
    (a, truth_a), (b, truth_b), (c, _) = (simulate(seed, spectra=60) for seed in (3, 3, 4))
    assert np.array_equal(a.signal, b.signal) and np.array_equal(a.retention_s, b.retention_s)
    assert [dict(p) for p in truth_a] == [dict(p) for p in truth_b]
    assert not np.array_equal(a.signal, c.signal)


def test_a_blank_has_the_noise_timing_and_rip_of_the_instrument():
    run, truth = simulate(analytes=0)
    noise = run.signal[:, 100:600].astype(float)
    assert truth == [] and run.signal.dtype == np.int16
    assert noise.std() == pytest.approx(1.3, abs=0.06)
    assert np.mean(noise[:, 1:] * noise[:, :-1]) / noise.var() == pytest.approx(0.58, abs=0.05)
    assert abs(np.mean(noise[1:] * noise[:-1])) / noise.var() < 0.03
    steps = np.diff(run.retention_s)
    assert 0.42 < steps.min() < 0.46 and 0.6 < steps.max() < 0.63
    spectrum = run.signal.mean(axis=0)
    assert run.irm[spectrum.argmax()] == pytest.approx(0.4854, abs=0.001)
    assert 60 < np.interp(0.55, run.irm, spectrum) < 130


def test_the_truth_is_what_was_planted():
    planted = [Analyte(40, 0.6, 200), Analyte(70, 0.8, 50, retention_fwhm_s=9)]
    run, truth = simulate(analytes=planted, noise=0)
    described = [(p.retention_s, p.irm, p.height, p.retention_fwhm_s) for p in truth]
    assert np.allclose(described, [(40, 0.6, 200, 4.9), (70, 0.8, 50, 9)], rtol=1e-3)
    assert np.abs(analyte_signal(run)[0] - surface(truth, run.retention_s, run.irm)).max() < 1.5


def test_the_other_shape_keeps_mode_and_volume_but_is_no_inverse_gaussian():
    run, (peak,) = simulate(analytes=[Analyte(60, 0.7, 800)], noise=0, shape="emg")
    signal, _ = analyte_signal(run)
    row, column = np.unravel_index(signal.argmax(), signal.shape)
    assert run.retention_s[row] == pytest.approx(peak.retention_s, abs=0.4)
    assert run.irm[column] == pytest.approx(peak.irm, abs=0.0006)
    near = signal[:, np.abs(run.irm - 0.7) < 0.04].sum(axis=1) * np.diff(run.irm).mean()
    assert near @ np.gradient(run.retention_s) == pytest.approx(peak.volume, rel=0.005)
    assert np.abs(signal - surface([peak], run.retention_s, run.irm)).max() > 10


def test_saturation_conserves_charge_and_dents_the_monomer():
    run, truth = simulate(analytes=0, saturation=True, noise=0)
    signal, dimming = analyte_signal(run)
    charge = run.signal.sum(axis=1)
    assert np.ptp(charge) < 0.01 * charge.mean()
    assert 0 < dimming.min() < 0.05
    assert len(truth) == 4 and all(peak.flags & Peak.DEPLETED for peak in truth)
    monomer, dimer = sorted(truth[2:], key=lambda peak: peak.irm)
    row = np.abs(run.retention_s - monomer.retention_s).argmin()
    single, double = (signal[:, np.abs(run.irm - p.irm).argmin()] for p in (monomer, dimer))
    assert single[row] < 0.5 * single[row - 30 : row + 30].max()
    assert double[row] > 5 * single[row]


def test_drift_moves_the_rip_and_the_peaks_alike():
    run, (peak,) = simulate(analytes=[Analyte(75, 0.8, 300)], rip_drift=0.04, noise=0)
    first, last = run.irm[run.signal[[0, -1]].argmax(axis=1)]
    assert last / first == pytest.approx(1.04, abs=0.002)
    spectrum = run.signal[np.abs(run.retention_s - 75).argmin()]
    assert peak.irm == pytest.approx(0.816, abs=0.001)
    assert run.irm[(spectrum * (run.irm > 0.7)).argmax()] == pytest.approx(peak.irm, abs=0.001)


def test_more_points_sample_the_same_run():
    (usual, truth), (fine, fine_truth) = (
        simulate(points=points, spectra=80, noise=0) for points in (2500, 12_500)
    )
    assert np.abs(fine.signal[:, ::5] - usual.signal).max() <= 1
    assert [p.volume for p in fine_truth] == pytest.approx([p.volume for p in truth], rel=1e-3)


@pytest.mark.parametrize("options", [{"spectra": 2}, {"analytes": 200, "spectra": 20}])
def test_crowded_runs_stay_finite(options):
    run, truth = simulate(**options)
    assert run.signal.min() > -10
    assert all(0 < peak.volume < np.inf and peak.height > 0 for peak in truth)


@pytest.mark.parametrize(
    "name, value",
    [
        ("seed", -1),
        ("points", 10),
        ("spectra", 10**9),
        ("noise", float("nan")),
        ("analytes", -1),
        ("rip_drift", 2),
        ("injection_shift", 1),
        ("dimming_shift", "much"),
        ("rip_narrowing", 1),
        ("ridge_change", -1),
        ("flank_peaks", 1.5),
        ("widths", 0),
        ("start_s", 200),
        ("noise_rise", 0),
        ("shape", "square"),
        ("ion_mode", "both"),
    ],
)
def test_bad_arguments_are_refused_by_name(name, value):
    with pytest.raises(IonpeakError, match=name):
        simulate(**{name: value})


def test_a_bad_analyte_is_refused():
    with pytest.raises(IonpeakError, match="dimer_irm"):
        Analyte(10, 0.7, 50, dimer_irm=0.6)


@pytest.mark.parametrize("ion_mode", ["positive", "negative"])
def test_the_command_writes_files_that_read_back(tmp_path, ion_mode):
    path = tmp_path / "run.csv.gz"
    flags = ["--seed", "2", "--spectra", "40", "--analytes", "3", "--ion-mode", ion_mode]
    assert main(["simulate", "-o", str(path), *flags]) == 0
    run, truth = simulate(2, spectra=40, analytes=3, ion_mode=ion_mode)
    written = read(path)
    assert np.array_equal(written.signal, run.signal) and written.ion_mode == ion_mode
    (table,) = read_peaks(tmp_path / "run_truth.csv")
    assert table.measurement == written.name
    assert [p.volume for p in table] == pytest.approx([p.volume for p in truth], rel=1e-5)


@pytest.mark.parametrize("truth", ["run.csv", "nowhere/truth.csv"])
def test_a_bad_place_for_the_truth_leaves_nothing(tmp_path, capsys, truth):
    assert main(["simulate", "-o", str(tmp_path / "run.csv"), "--truth", str(tmp_path / truth)])
    assert truth in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
