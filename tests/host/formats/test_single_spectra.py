"""Single spectra in the layouts in which their owners save them."""

from itertools import groupby

import numpy as np
import openpyxl
import pytest

from ionpeak_host import IonpeakError, from_matrix, read, reduce
from ionpeak_host.formats import batch, is_measurement

MS = np.round(0.04 * np.arange(800), 2)


def bells(peaks, seed=0, ms=MS):
    level = sum(height * 0.5 ** (2 * (ms - at) / 0.45) ** 2 for at, height in peaks.items())
    return np.round(level + np.random.default_rng(seed).normal(0, 0.02, len(ms)), 3)


A, B, C = (bells({14.4: 20, 19: height}, seed) for seed, height in enumerate((1, 2, 1.5)))


def columns(head, *values, mark=","):
    return head + "".join(mark.join(f"{v:.7g}" for v in row) + "\n" for row in np.transpose(values))


def row(start, values, end=""):
    return start + ",".join(f"{value:g}" for value in values) + end + "\n"


def every(path, **constants):
    return {source.name: read(source, **constants) for source in batch.expand([path])}


def assert_holds(measurement, *spectra, ms=MS):
    np.testing.assert_allclose(measurement.signal, spectra, atol=1e-6)
    np.testing.assert_allclose(measurement.drift_ms, ms, atol=1e-4)


def says(measurement, words):
    return any(words in warning for warning in measurement.warnings)


@pytest.mark.parametrize(
    "head",
    [
        "Time (ms),Iteration 1,Iteration 2,Iteration 3,AVG\n",
        "ms,1,2,3,mean\n",
        "t,s1,s2,s3,M\n",
        "",
    ],
)
def test_repeats_are_one_measurement_without_their_average(head, save):
    measurement = read(save(columns(head, MS, A, B, C, (A + B + C) / 3)))
    assert_holds(measurement, A, B, C)
    assert says(measurement, "is an average") and measurement.is_single
    assert [one.averaged for one in reduce(measurement)] == [1, 1, 1, 3]
    assert [one.averaged for one in reduce(measurement, averaged="all")] == [3]


def test_any_column_can_be_named(save):
    path = save(columns("ms,scan 1,scan 2,AVG\n", MS, A, B, (A + B) / 2))
    assert_holds(read(path / "AVG"), (A + B) / 2)
    assert_holds(read(path / "scan 2"), B)
    assert_holds(read(save(columns("ms,scan 1,AVG\n", MS, A, A))), A)


def test_named_columns_are_a_measurement_each_in_every_saved_form(saved_form, save):
    found = every(save(saved_form(columns("drift time (ms),blank,std 1,blank\n", MS, A, B, C))))
    assert [name.lower() for name in found] == ["blank", "std 1", "blank (2)"]
    for measurement, spectrum in zip(found.values(), (A, B, C), strict=True):
        assert_holds(measurement, spectrum)


@pytest.mark.parametrize(
    "head", ["Time,a,b\nms,pA,pA\n", "t (ms),a,b\n-,-,-\n", "ms,a,b\nclass,x,x\n"]
)
def test_a_second_row_of_words_leaves_the_names(head, save):
    assert list(every(save(columns(head, MS, A, B)))) == ["a", "b"]


@pytest.mark.parametrize(
    "content", ["ms,y\n#DIV/0!,1\n" + columns("", MS, A), "y\n#DIV/0!\n" + columns("", A)]
)
def test_a_spreadsheets_error_in_the_first_row_is_named(content, save):
    with pytest.raises(IonpeakError, match="line 2: '#DIV/0!'"):
        read(save(content), sample_rate_hz=25_000)


def test_the_k0_of_time_zero_is_left_out(save):
    measurement = read(save("K0,y\n#DIV/0!,0\n" + columns("", 1 / IRM, A[1:])))
    assert says(measurement, "line 2 is not a row of numbers")


@pytest.mark.parametrize("names", [["0", "10", "20"], ["triglyme", "gate 200 us", "surrogate"]])
def test_names_that_are_no_repeats_and_no_gate(names, save):
    found = every(save(columns(f"ms,{','.join(names)},unused\n", MS, A, B, C, 0 * A)))
    assert list(found) == names and says(found[names[0]], "'unused' is one value")


def test_hundreds_of_columns_and_a_time_for_each(save):
    names = [f"conc {k}" for k in range(300)]
    assert list(every(save(columns(f"ms,{','.join(names)}\n", MS, *[A] * 300)))) == names
    found = every(save(columns("ms,a,ms,b\n", MS, A, MS * 2, B)))
    assert_holds(found["b"], B, ms=MS * 2)


def test_a_column_that_is_named_for_a_polarity_has_it(save):
    found = every(save(columns("ms,positive,neg. ions\n", MS, A, -B)))
    assert [one.ion_mode for one in found.values()] == ["positive", "negative"]


ROWS = row("Sample_id,Class,", MS) + row("one,air,", A) + row("two,gas,", B)


def test_rows_are_a_measurement_each_in_every_saved_form(saved_form, save):
    found = every(save(saved_form(ROWS)))
    labels = str({name: one.labels for name, one in found.items()}).lower()
    assert labels == str({"one": {"class": "air"}, "two": {"class": "gas"}})
    assert_holds([*found.values()][1], B)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (row("sample,", MS) + row("1,", A) + row("2,", B), ["1", "2"]),
        (row(",", MS) + row("a,", A) + row("b,", B), ["a", "b"]),
        (row("", MS) + row("a,", A) + row("b,", B), ["a", "b"]),
        (row("name,", MS, ",class") + row("a,", A, ",x") + row("b,", B, ",y"), ["a", "b"]),
        (row("class,", MS) + row("0,", A) + row("0,", B), ["line 2", "line 3"]),
        (row("class,id,", MS) + row("x,7,", A) + row("x,8,", B), ["7", "8"]),
        (row(",name,", MS) + row("0,a,", A) + row("1,b,", B), ["a", "b"]),
        (row("name \\ µs,", MS * 1e3) + row("a,", A) + row("b,", B), ["a", "b"]),
        (
            "id," + ",".join(f"{ms} ms" for ms in MS) + "\n" + row("a,", A) + row("b,", B),
            ["a", "b"],
        ),
        ("id," + ",".join(f"X{ms}" for ms in MS) + "\n" + row("a,", A) + row("b,", B), ["a", "b"]),
    ],
)
def test_the_headings_of_rows(content, names, save):
    found = every(save(content))
    assert list(found) == names
    assert_holds(found[names[1]], B)


def test_what_is_no_sample_or_no_point_is_left_out_with_a_word(save):
    found = every(save(ROWS.replace("Class,0,", "Class,NaN,") + row("Mean,,", (A + B) / 2)))
    assert list(found) == ["one", "two"] and found["one"].labels == {"Class": "air"}
    assert says(found["one"], "column 3 has no drift time") and says(found["one"], "'Mean' is no")


def test_a_bad_row_fails_alone(save):
    path = save(ROWS + row("three,gas,", [*C[:9]]))
    found = reduce(path)
    assert [series.measurement for series in found] == ["one", "two"]
    assert any("line 4: 11 cells where 802" in warning for warning in found.warnings)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for cells in rows:
            sheet.append(cells)
    book.save(path)
    return path


def test_one_sheet_among_several(tmp_path):
    own = [["id", *MS.tolist()], ["a", *A.tolist()], ["b", *B.tolist()]]
    path = workbook(tmp_path / "b.xlsx", notes=[["made on Monday"]], IMS=own, QEPAS=own[:2])
    found = every(path)
    assert list(found) == ["a", "b"] and says(found["a"], "only if named")
    assert list(every(path / "QEPAS")) == ["a"]
    assert_holds(read(path / "IMS/b"), B)
    path = workbook(tmp_path / "c.xlsx", day1=own, day2=own)
    assert [s.measurement for s in reduce(path)] == ["day1/a", "day1/b", "day2/a", "day2/b"]


def test_values_that_a_spreadsheet_made_a_thousand_times_too_large(tmp_path):
    def spoiled(values):
        return [round(v * 1000) if abs(v) >= 1 else v for v in values.tolist()]

    rows = [["id", *MS.tolist()], ["a", *A.tolist()], ["b", *spoiled(B)]]
    found = every(workbook(tmp_path / "b.xlsx", IMS=rows))
    assert [says(one, "thousand times too large") for one in found.values()] == [False, True]
    assert_holds(found["b"], B)
    both = read(workbook(tmp_path / "c.xlsx", IMS=zip(spoiled(MS), spoiled(-B), strict=True)))
    assert_holds(both, B)
    assert says(both, "drift times from 1 upwards") and says(both, "values from 1 upwards")


def test_high_peaks_are_not_taken_for_that(save):
    for signal in 200 * A, np.round(200 * A):
        assert not says(read(save(columns("ms,y\n", MS, signal))), "thousand")


IRM = 0.0337 * MS[1:]


@pytest.mark.parametrize(
    ("name", "axis", "order"),
    [
        ("1/K0 (Vs/cm2)", IRM, 1),
        ("K0", 1 / IRM, 1),
        ("Reduced mobility (cm²/V s)", np.round(1 / IRM, 4), -1),
        ("inverse reduced mobility", IRM, -1),
    ],
)
def test_an_axis_of_mobilities(name, axis, order, save):
    measurement = read(save(columns(f"{name},y\n", axis[::order], A[1:][::order])))
    np.testing.assert_allclose(measurement.irm, IRM, atol=1e-4)
    np.testing.assert_allclose(measurement.signal[0], A[1:])
    assert says(measurement, "only nominal")


def test_even_steps_of_k0_are_interpolated_and_a_scale_gives_the_times(save):
    k0 = np.linspace(1, 3, 1500)
    path = save(columns("K0,y\n", k0, bells({14.4: 20, 19: 2}, ms=1 / k0 / 0.0337)))
    measurement = read(path, irm_per_ms=0.0337)
    assert says(measurement, "interpolated") and not says(measurement, "nominal")
    highest = max(reduce(measurement)[0].peaks, key=lambda peak: peak.height)
    assert highest.drift_ms == pytest.approx(19, abs=0.03)


def test_k0_beside_the_times_gives_the_scale(save):
    measurement = read(save(columns("ms,K0,y\n", MS[1:], 1 / IRM, A[1:])))
    assert measurement.instrument.irm_per_ms == pytest.approx(0.0337)


@pytest.mark.parametrize(
    "content",
    [
        columns("", A),
        columns("signal\n", A).replace(".", ","),
        columns("", np.arange(800), A),
        columns("sample,adc\n", np.arange(1, 801), A),
    ],
)
def test_bare_samples_need_their_rate(content, save):
    with pytest.raises(IonpeakError, match="give --sample-rate-hz"):
        read(save(content))
    assert_holds(read(save(content), sample_rate_hz=25_000), A)


BEFORE = 100
TRACE = np.concatenate([bells({}, 5)[:BEFORE], A])
GATE = 5.0 * ((np.arange(900) >= BEFORE) & (np.arange(900) < BEFORE + 5)) + bells({}, 6, MS[:1])
SECONDS = (np.arange(900) - BEFORE) * 4e-5
SIDE = ["Record Length,900", "Sample Interval,4.0e-05", "Source,CH1", *[","] * 897]


@pytest.mark.parametrize(
    "content",
    [
        columns("Model,DPO4034\nRecord Length,900\n\nTIME,CH1,CH2\n", SECONDS, TRACE, GATE),
        columns("x-axis,1,2\nsecond,Volt,Volt\n", SECONDS + 0.003, 5 - GATE, TRACE),
        columns("Time;Channel A;Channel B\n(ms);(V);(V)\n\n", SECONDS * 1e3, TRACE, GATE, mark=";"),
        columns(
            "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-4e-03,4.0e-05\n",
            range(900),
            TRACE,
            GATE,
        ),
        columns("CH1V,CH2V,t0 =-4.0e-03, tInc = 4.0e-05,\n", TRACE, GATE),
        columns("Time (s),Gate,Current\n", SECONDS, GATE, TRACE),
        "".join(
            f"{side},,{t:.6f},{y},,{side},,{t:.6f},{gate},\n"
            for side, t, y, gate in zip(SIDE, SECONDS, TRACE, GATE, strict=True)
        ),
    ],
    ids=["preamble", "numbered", "units", "increment", "tInc", "named", "beside"],
)
def test_an_oscilloscopes_gate_gives_time_zero_and_the_gate_time(content, save):
    measurement = read(save(content))
    assert_holds(measurement, A)
    assert measurement.instrument.gate_ms == 0.2 and says(measurement, "taken for the gate")


def test_each_pulse_of_the_gate_begins_a_spectrum(save):
    signal = np.concatenate([TRACE, B, C[:300]])
    gate = np.concatenate([GATE, GATE[BEFORE:], GATE[BEFORE:400]])
    measurement = read(save(columns("s,CH1,CH2\n", 4e-5 * np.arange(2000), signal, gate)))
    assert_holds(measurement, A, B)
    assert says(measurement, "cut short is left out")


def test_without_a_gate_the_trigger_is_time_zero_and_a_peak_is_no_gate(save):
    found = every(save(columns("Time (s),CH1,CH2\n", SECONDS, TRACE, 2 * TRACE)))
    assert_holds(found["CH2"], 2 * A)
    assert says(found["CH1"], "before time zero")


def test_the_tube_gives_the_scale(save):
    path = save(columns("ms,y\n", MS, A))
    tube = {"tube_length_cm": 10, "drift_voltage_v": 3000, "temperature_c": 27, "pressure_kpa": 98}
    k0 = 10**2 / (3000 * 0.019) * 273.15 / 300.15 * 98 / 101.325
    assert 1 / (19 * read(path, **tube).instrument.irm_per_ms) == pytest.approx(k0)
    assert says(read(path, tube_length_cm=10, drift_voltage_v=3000), "--pressure-kpa 101.325")
    for given, cause in (
        ({"tube_length_cm": 10}, "needs --drift-voltage-v"),
        ({"pressure_kpa": 98}, "only with --tube-length-cm"),
        (tube | {"irm_per_ms": 0.03}, "both set"),
        (tube | {"pressure_kpa": 1013}, "pressure_kpa"),
    ):
        with pytest.raises(IonpeakError, match=cause):
            read(path, **given)


@pytest.mark.parametrize("order", [[0, 1] * 6, [1] * 9 + [0] * 3, [0, 1] * 100])
def test_both_polarities_are_never_averaged_together(order):
    kinds = {14.4: 20, 19: 5}, {13.3: -15, 17: -4}
    signal = [bells(kinds[kind], seed) for seed, kind in enumerate(order)]
    arrays = signal, MS, np.arange(len(order))
    series = reduce(from_matrix(*arrays), averaged="all")
    found = {one.ion_mode: (one.spectrum, round(one.peaks[-1].drift_ms)) for one in series}
    assert found == {"positive": (order.index(0), 19), "negative": (order.index(1), 17)}
    assert series.table()[0][-1] == "ion_mode"
    negative = from_matrix(*arrays, ion_mode="negative")
    assert (len(negative.signal), negative.opposite) == (sum(order), None)
    assert says(negative, "holds both polarities")


@pytest.mark.parametrize("trend", [0, 30])
def test_an_interferogram_is_no_drift_spectrum(trend):
    x = np.arange(3000) / 3000
    waves = (10 * np.cos(2 * np.pi * 90 * x) + 4 * np.cos(2 * np.pi * 120 * x) + trend) / (
        1 + 5 * x
    )
    try:
        said = from_matrix([waves + bells({}, ms=x)], 40 * x, [0]).warnings
    except IonpeakError as error:
        said = error.warnings
    assert any("no drift spectrum" in warning for warning in said)


def test_far_too_many_peaks_are_none_either():
    ms = 0.02 * np.arange(7000)
    comb = bells({at: 10 for at in np.arange(16, 120, 1.7)} | {14: 500}, ms=ms)
    said = reduce(from_matrix([comb], ms, [0])).warnings
    assert any("more than a drift tube separates" in warning for warning in said)


def test_a_crowded_spectrum_is_one():
    crowded = bells({at: 10 for at in np.arange(12, 22, 0.9)})
    assert not says(from_matrix([crowded], MS, [0]), "no drift spectrum")


COUNTS = np.round(np.where(MS < 3, 0, A) * 100).astype(int)
HEADER = """##TITLE=air $$ a comment
##JCAMP-DX=5.01
##DATA TYPE=ION MOBILITY SPECTRUM
##LONG DATE=2024/05/31 14:30:00 +0100
##.IMS PRESSURE=98
##.ELECTRIC FIELD=-100,-300
##.ION POLARITY=NEGATIVE
##.IMS TEMPERATURE=27.0
##.SHUTTER OPENING TIME=300
##.DRIFT CHAMBER=CYL,100,7.5
##XUNITS=MILLISECONDS
##FIRSTX=0
##LASTX=31.96
##XFACTOR=0.04
##YFACTOR=0.01
##NPOINTS=800
"""


def lettered(value, letters):
    return letters[9 + int(str(value)[: 1 + (value < 0)])] + str(abs(value))[1:]


def jcamp(form):
    lines = ["##XYDATA=(X++(Y..Y))"]
    for i in range(0, 800, 20):
        own = COUNTS[i : i + 20 + form.startswith("DIF")].tolist()
        cells = [lettered(value, "ihgfedcba@ABCDEFGHI") for value in own]
        if form.startswith("DIF"):
            cells[1:] = [lettered(step, "rqponmlkj%JKLMNOPQR") for step in np.diff(own).tolist()]
        if form.endswith("DUP"):
            runs = [(cell, len(list(same))) for cell, same in groupby(cells)]
            cells = [cell + lettered(n, 10 * " " + "STUVWXYZs") * (n > 1) for cell, n in runs]
        plain = {"AFFN": " {:.3E}", "PAC": "{:+d}"}.get(form)
        lines.append(str(i) + "".join(map(plain.format, own) if plain else cells))
    if form.startswith("DIF"):
        lines.append("799" + lettered(int(COUNTS[-1]), "ihgfedcba@ABCDEFGHI"))
    if form == "pairs":
        lines = ["##XYPOINTS=(XY..XY)", *(f"{i}, {y};" for i, y in enumerate(COUNTS))]
    return HEADER + "\n".join([*lines, "##END=\n"])


@pytest.mark.parametrize("form", ["AFFN", "PAC", "SQZ", "SQZDUP", "DIF", "DIFDUP", "pairs"])
def test_jcamp_in_each_form(form, save):
    measurement = read(save(jcamp(form)))
    assert_holds(measurement, COUNTS / 100)
    instrument = measurement.instrument
    assert (instrument.gate_ms, instrument.drift_voltage_v) == (0.3, 3000)
    assert instrument.irm_per_ms == pytest.approx(0.03 * 300.15 / 273.15 * 101.325 / 98)
    assert (measurement.ion_mode, measurement.recorded.day) == ("negative", 31)


def test_jcamp_blocks_are_a_measurement_each(save):
    blocks = jcamp("PAC") + jcamp("DIF").replace("=air", "=gas")
    assert list(every(save(f"##TITLE=day\n##DATA TYPE=LINK\n{blocks}##END=\n"))) == ["air", "gas"]
    assert not is_measurement(save(jcamp("PAC").replace("ION MOBILITY", "INFRARED")))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("##END=", "", "no ##END"),
        ("NPOINTS=800", "NPOINTS=820", "800 points follow"),
        ("\n20@", "\n20A", "line 19: its check value"),
        ("\n20@", "\n20?", "line 19: '\\?' is not a number"),
        ("\n20@", "\n20@s99999999", "the limit is"),
        ("##LASTX=31.96\n", "", "lacks ##LASTX"),
    ],
)
def test_a_damaged_jcamp_file_is_refused(old, new, cause, save):
    with pytest.raises(IonpeakError, match=cause):
        read(save(jcamp("DIF").replace(old, new)))


def test_the_standards_own_file_has_its_owners_mobilities(data_dir):
    (one,) = reduce(data_dir / "spectra/IMS_TEST1.DX")
    for ms, k0 in {16.0: 2.38, 16.85: 2.27, 18.5: 2.06, 20.8: 1.83}.items():
        peak = min(one.peaks, key=lambda peak: abs(peak.drift_ms - ms))
        assert peak.drift_ms == pytest.approx(ms, abs=0.05)
        assert 1 / peak.irm == pytest.approx(k0, rel=0.03)
