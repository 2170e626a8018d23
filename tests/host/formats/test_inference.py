"""The RIP, the sign, the axes and their units, where a file does not state them."""

import numpy as np
import pytest

from ionpeak_host import IonpeakError, from_matrix, read
from ionpeak_host.formats import is_measurement

SCALE = 1 / 2.06 / 8
GATE_MS = (0.1177**2 - 0.0661**2) ** 0.5  # the RIP's width, less diffusion at 4380 V and 40 °C


def made(gc, signal, window=slice(None), **constants):
    return from_matrix(signal[:, window], gc.drift_ms[window], gc.retention_s, **constants)


def assert_has_rip(measurement, sign="up"):
    assert measurement.instrument.irm_per_ms == pytest.approx(SCALE, rel=1e-3)
    assert measurement.instrument.gate_ms == pytest.approx(GATE_MS, rel=0.03)
    assert measurement.sign == sign


@pytest.mark.parametrize("sign", ["up", "down"])
@pytest.mark.parametrize("window", [slice(None), slice(1150, 1406), slice(1178, 1600)])
@pytest.mark.parametrize("empty", [0, 1, 40])
def test_a_bad_start_or_a_crop_changes_no_constant(empty, window, sign, gc):
    signal = gc.signal.copy()
    signal[:empty] = gc.signal[:empty, :400].repeat(4, axis=1)
    signal[0, 1300], signal[1, 1190:1193] = -32000, 32000
    assert_has_rip(made(gc, signal if sign == "up" else -signal, window), sign)


def test_a_spike_in_a_single_spectrum_is_no_rip(gc):
    spectrum = gc.signal[:1].copy()
    spectrum[0, 900], spectrum[0, 1000] = 30000, -30000
    assert_has_rip(from_matrix(spectrum, gc.drift_ms, [0.0]))


def test_the_rip_is_found_although_an_analyte_holds_its_charge_for_most_of_the_run(gc):
    assert_has_rip(made(gc, gc.scene({9: 3800 * gc.tail(10, 500)})))


@pytest.mark.parametrize("ridge", ["fading", "faint"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_ridge_is_not_taken_for_a_rip_that_was_cut_away(ridge, sign, gc):
    faint = {9: np.full(120, 150), 10: 2000 * gc.tail(50, 4)}
    signal, behind = sign * (gc.scene(faint) if ridge == "faint" else gc.signal), slice(1240, None)
    with pytest.raises(IonpeakError, match="no RIP .* --irm-per-ms and --gate-ms"):
        made(gc, signal, behind)
    told = made(gc, signal, behind, irm_per_ms=SCALE, gate_ms=0.1)
    assert told.instrument.rip_irm == pytest.approx(0.4854, abs=1e-4)
    assert told.signal.max() > 1000 and "--rip-irm" in told.warnings[0]


def test_without_a_rip_the_analytes_show_the_sign(gc):
    signal = gc.scene({9: np.full(120, -100), 10: 2000 * gc.tail(50, 4)})  # a standing undershoot
    assert made(gc, signal, slice(1240, None), irm_per_ms=SCALE, gate_ms=0.1).sign == "up"


def test_a_rip_in_a_strange_place_is_announced(gc):
    measurement = made(gc, gc.signal, irm_per_ms=1.2 * SCALE)
    assert "--rip-irm 0.582" in measurement.warnings[0]


def table(corner, across, down, values):
    rows = [[*corner, *across.tolist()]]
    rows += [[time, *row] for time, row in zip(down.tolist(), values.tolist(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


WINDOW = slice(1150, 1406)


def assert_is_window(measurement, gc):
    np.testing.assert_array_equal(measurement.signal, gc.signal[:, WINDOW])
    np.testing.assert_allclose(measurement.retention_s, gc.retention_s, atol=1e-6)
    np.testing.assert_allclose(measurement.drift_ms, gc.drift_ms[WINDOW], atol=1e-5)


@pytest.mark.parametrize("unit_s", [1, 60])
def test_a_transposed_matrix_is_read_with_a_warning(unit_s, gc, save):
    content = table([""], gc.retention_s / unit_s, gc.drift_ms[WINDOW], gc.signal[:, WINDOW].T)
    measurement = read(save(content))
    assert_is_window(measurement, gc)
    assert "axes are exchanged" in measurement.warnings[1]


def test_exchanged_arrays(gc):
    window = gc.signal[:, WINDOW]
    assert_is_window(from_matrix(window, gc.retention_s, gc.drift_ms[WINDOW]), gc)
    square = from_matrix(window[:, :120].T, gc.drift_ms[1150:1270], gc.retention_s)
    np.testing.assert_array_equal(square.signal, window[:, :120])


def test_a_band_across_all_drift_times_does_not_exchange_the_axes(gc):
    signal = gc.scene({9: np.full(120, 30)}) + np.rint(900 * gc.tail(60, 1))[:, None]
    measurement = made(gc, signal, slice(1240, None), irm_per_ms=SCALE, gate_ms=0.1)
    assert len(measurement.retention_s) == 120


def test_a_matrix_without_a_corner_cell(gc, save):
    content = table([], gc.drift_ms[WINDOW], gc.retention_s, gc.signal[:, WINDOW])
    assert_is_window(read(save(content)), gc)


@pytest.mark.parametrize(
    ("corner", "given", "warned"),
    [("", None, True), ("", "min", False), ("retention_min\\drift_ms", None, False)],
)
def test_retention_times_in_minutes(corner, given, warned, gc, save):
    content = table([corner], gc.drift_ms[1150:], gc.retention_s / 70, gc.signal[:, 1150:])
    measurement = read(save(content), retention_unit=given)
    np.testing.assert_allclose(measurement.retention_s, gc.retention_s * 6 / 7, atol=1e-6)
    assert any("minutes" in warning for warning in measurement.warnings) == warned


def test_steps_that_could_be_seconds_stay_so_with_a_warning(gc, save):
    path = save(table([""], gc.drift_ms[WINDOW], gc.retention_s / 20, gc.signal[:, WINDOW]))
    assert read(path).retention_s[1] == pytest.approx(0.0345)
    assert "minutes, give --retention-unit min" in read(path).warnings[-1]
    assert len(read(path, retention_unit="s").warnings) == 1


def test_the_unit_does_not_touch_times_that_were_worked_out(gc, save):
    measurement = read(save(gc.mea()), retention_unit="min")
    assert measurement.retention_s[1] == 0.69 and "ignored" in measurement.warnings[0]


def spectrum_text(run, head, row):
    points = enumerate(zip(run.drift_ms.tolist(), run.signal[0].tolist(), strict=True))
    rows = (
        row.format(i=i, ms=ms, us=ms * 1e3, s=ms / 1e3, k=ms / 35, y=y) for i, (ms, y) in points
    )
    return head + "\n".join(rows) + "\n"


def assert_is_spectrum(measurement, run):
    np.testing.assert_array_equal(measurement.signal, run.signal[:1])
    np.testing.assert_allclose(measurement.drift_ms, run.drift_ms, atol=1e-5)
    assert measurement.retention_s.tolist() == [0]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("", "{ms:.2f},{y}"),
        ("", "{ms:.6e} {y:.6e}"),
        ("# Time (µs)   Current (pA)\n", "  {us:.0f}   {y}"),
        ("Drift time [s],Signal\n", "{s:.5f},{y}"),
        ("signal,drift_ms\n", "{y},{ms:.2f}"),
        ("drift_ms,signal,note\n", '{ms:.2f},{y},"dry, warm"'),
        (",drift_ms,signal\n", "{i},{ms:.2f},{y}"),
        ("Model,DS1054\nTime,CH1\nSecond,Volt\n", "{s:.5e},{y}"),
        ("1/K0,tD / ms,U / V\n", "{k:.5f},{ms:.2f},{y}"),
    ],
)
def test_one_spectrum(head, row, run, save):
    measurement = read(save(spectrum_text(run, head, row)))
    assert_is_spectrum(measurement, run)
    assert len(measurement.warnings) == 1
    assert ("--irm-per-ms" in measurement.warnings[0]) == ("K0" not in head)


def test_one_spectrum_in_every_saved_form(saved_form, run, save):
    content = saved_form(spectrum_text(run, "drift time (ms),signal\n", "{ms:.3f},{y}"))
    assert_is_spectrum(read(save(content)), run)


@pytest.mark.parametrize(("row", "unit"), [("{us:.0f},{y}", "us"), ("{s:.5f},{y}", "s")])
def test_a_guessed_unit_of_drift_time_is_announced(row, unit, run, save):
    measurement = read(save(spectrum_text(run, "", row)))
    assert_is_spectrum(measurement, run)
    assert f"read as {unit};" in measurement.warnings[-1]


def test_a_faulty_first_row_of_a_spectrum_is_named(run, save):
    measurement = read(save(spectrum_text(run, "Time (s),U\nNaN,3\n", "{s:.5f},{y}")))
    assert_is_spectrum(measurement, run)
    assert "line 2 is not a row of numbers" in measurement.warnings[-1]


@pytest.mark.parametrize("head", ["id,dose\n", "time (s),temperature\n"])
def test_a_numbered_list_or_a_log_is_no_spectrum(head, run, save):
    assert not is_measurement(save(spectrum_text(run, head, "{i},{y}")))


def test_a_chromatogram_or_a_list_of_standards_is_no_spectrum(run, save):
    assert not is_measurement(save(spectrum_text(run, "Retention time,signal\n", "{ms:.2f},{y}")))
    assert not is_measurement(save("ppb,volume\n" + "".join(f"{i},{i % 7}\n" for i in range(9))))
