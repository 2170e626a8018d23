"""What the extractor doubts or rejects, it says: in its status, to its observer and to the user."""

import re
from dataclasses import replace

import numpy as np
import pytest

from ionpeak import Extractor, Instrument, Settings, Status
from ionpeak.background import Background
from ionpeak.candidate import Candidate
from ionpeak_host import extract
from ionpeak_host.cli import main
from ionpeak_host.extraction.doubts import REASONS, WARNINGS, explain
from ionpeak_host.formats.counts import as_int16
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.simulator import Analyte, simulate

both_sets = pytest.mark.parametrize("kernels", ["array", "fixed"])
BITS = {name: bit for name, bit in vars(Status).items() if name.isupper()}


def small(*analytes, **options):
    return simulate(analytes=analytes, **{"points": 500, "span_ms": 30, "spectra": 80} | options)[0]


def changed(change, **options):
    run = small(Analyte(15, 0.6, 80), **options)
    return replace(run, signal=np.rint(change(run)).astype(np.int16))


def painted(elution, height=200):
    """A blank with an ion at 0.7 Vs/cm² that comes and goes as `elution` of the time."""
    run = small(spectra=120)
    ion = np.outer(elution(run.retention_s), np.exp(-0.5 * ((run.irm - 0.7) / 0.0045) ** 2))
    return replace(run, signal=np.rint(run.signal + height * ion).astype(np.int16))


def with_gate(gate_ms):
    run = small(Analyte(15, 0.6, 80), points=1000)
    return replace(run, instrument=Instrument(**run.instrument.as_dict() | {"gate_ms": gate_ms}))


def noise(run):
    return np.random.default_rng(0).normal(0, 1.3, run.signal.shape)


def no_rip():
    return changed(lambda run: run.signal - run.signal[0] * rip_share(run) + noise(run), noise=0)


def rip_share(run):
    rip = run.signal[:, np.abs(run.irm - 0.4854).argmin(), None]
    return rip / rip[0]


def lost_rip():
    return changed(
        lambda run: np.where(run.retention_s[:, None] < 30, run.signal, noise(run)), spectra=400
    )


def box(times_s):
    return abs(times_s - 25) < 4


# For each doubt a run, the settings, and the words that name the cause and the remedy.
DOUBTS = {
    "NO_RIP": (no_rip, {}, "no reactant ion peak.*rip_irm"),
    "INVERTED": (lambda: changed(lambda run: -run.signal), {}, "point down.*sign"),
    "WIDE_RIP": (lambda: with_gate(0.08), {}, "wider.*gate_ms"),
    "NARROW_RIP": (lambda: with_gate(0.8), {}, "narrower.*gate_ms"),
    "CLIPPED_RIP": (lambda: changed(lambda run: np.minimum(run.signal, 300)), {}, "clipped.*gain"),
    "LOST_RIP": (lost_rip, {}, "gone.*source"),
    "EARLY_PEAK": (lambda: small(Analyte(15, 0.6, 200), start_s=15), {}, "began.*earlier"),
    "LATE_PEAK": (lambda: small(Analyte(41, 0.7, 200)), {}, r"0\.70[01] Vs.*ended.*longer"),
    "NARROW_PEAK": (
        lambda: painted(lambda times_s: np.arange(len(times_s)) == 30, 600),
        {},
        r"0\.70[01] Vs.*spike.*not listed",
    ),
    "WIDE_PEAK": (
        lambda: painted(lambda times_s: 1 + np.tanh((times_s - 35) / 2), 50),
        {},
        r"0\.(699|70[01]) Vs.*rose and stayed",
    ),
    "DROPPED_PEAK": (
        lambda: small(*(Analyte(20, 0.56 + 0.05 * k, 100) for k in range(4))),
        {"max_chains": 2},
        "dropped.*max_chains",
    ),
}
# For each reason a run with one spot at 0.7 Vs/cm², and the settings.
REJECTIONS = {
    "faint": (lambda: small(Analyte(15, 0.7, 30)), {"noise_margin": 50}),
    "step": (lambda: painted(lambda times_s: 1 + np.tanh((times_s - 15) / 2), 50), {}),
    "late": DOUBTS["LATE_PEAK"][:2],
    "spike": DOUBTS["NARROW_PEAK"][:2],
    "narrow": (
        lambda: small(Analyte(15, 0.7, 7)),
        {"min_width": 1, "retention_width_offset_s": 5},
    ),
    "wide": (
        lambda: small(Analyte(45, 0.7, 7.5, 5), spectra=140),
        {"retention_width_offset_s": 1.5, "max_width": 1.2},
    ),
    "shape": (lambda: painted(box, 6), {"min_correlation": 1}),
    "early": (
        lambda: painted(lambda times_s: np.exp(-(((times_s - 1.2) / 1.5) ** 2)) * (times_s > 1.2)),
        {},
    ),
    "repeat": (
        lambda: small(Analyte(15, 0.67, 80), Analyte(15, 0.7, 80)),
        {"irm_tolerance": 0.05},
    ),
    "background": (
        lambda: painted(lambda times_s: 1 + 0.12 * np.exp(-0.5 * ((times_s - 20) / 2) ** 2), 250),
        {},
    ),
}


def observed(run, kernels="array", **settings):
    events = []
    extractor = Extractor(
        run.instrument, Settings(**settings), kernels, lambda *e: events.append(e)
    )
    peaks = []
    for spectrum, time_s in zip(as_int16(run)[0], run.retention_s.tolist(), strict=True):
        peaks += extractor.feed(spectrum, time_s)
    return peaks + extractor.finish(), events, extractor


def test_every_doubt_and_reason_has_words_and_a_case():
    # Only older boards raise the first of these, and test_known_background.py has the second.
    others = {"MISSHAPEN_PEAK", "OTHER_BACKGROUND"}
    assert set(DOUBTS) == set(BITS) - others and set(WARNINGS) == set(BITS.values())
    assert set(REJECTIONS) == set(REASONS)
    assert all(f'"{reason}"' in Candidate.__doc__ for reason in REASONS)
    assert "newer ionpeak" in explain(2 * max(BITS.values()))[0]


@both_sets
@pytest.mark.parametrize("name", DOUBTS)
def test_a_doubt_is_in_the_status_and_the_peak_list(kernels, name):
    make, settings, words = DOUBTS[name]
    run = make()
    doubts = observed(run, kernels, **settings)[2].status.doubts
    expected = {name, "NO_RIP"} if name == "LOST_RIP" else {name}
    assert {name for name, bit in BITS.items() if doubts & bit} == expected
    if kernels == "array":
        warnings = extract(run, Settings(**settings)).warnings
        assert len(warnings) == len(expected) and re.search(words, warnings[-1])


@pytest.mark.parametrize("name", DOUBTS)
def test_the_command_warns_of_a_doubt(tmp_path, capsys, name):
    make, settings, words = DOUBTS[name]
    run, path = make(), tmp_path / "run.csv"
    write_vocan(replace(run, signal=-run.signal) if name == "INVERTED" else run, path)
    settings = settings | {"gate_ms": run.instrument.gate_ms}
    settings |= {"rip_irm": run.instrument.rip_irm}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]
    assert main(["extract", str(path), *flags, *["--sign=up"] * (name == "INVERTED")]) == 0
    assert re.search(f"ionpeak: run: .*{words}", capsys.readouterr().err)


@pytest.mark.parametrize(("runtime", "kernels"), [("micropython", "fixed"), ("ulab", "array")])
@pytest.mark.parametrize("name", ["INVERTED", "WIDE_RIP", "LATE_PEAK"])
def test_other_runtimes_warn_too(request, runtime, kernels, name):
    request.getfixturevalue(runtime)
    peaks = extract(DOUBTS[name][0](), kernels=kernels, runtime=runtime)
    assert peaks.warnings == [WARNINGS[BITS[name]]]


@pytest.mark.parametrize("options", [{}, {"saturation": True}, {"ion_mode": "negative"}])
@pytest.mark.parametrize("seed", range(3))
def test_an_ordinary_run_gives_no_warning(seed, options):
    assert extract(simulate(seed, **options)[0]).warnings == []


def test_the_command_is_silent_about_an_ordinary_run(tmp_path, capsys):
    write_vocan(simulate(1, analytes=6, spectra=100)[0], tmp_path / "run.csv")
    assert main(["extract", str(tmp_path / "run.csv")]) == 0
    assert "ionpeak: run:" not in capsys.readouterr().err


def test_the_next_run_starts_without_doubts():
    _, _, extractor = observed(DOUBTS["INVERTED"][0]())
    run = small(Analyte(15, 0.6, 80))
    peaks = [
        p for row in zip(run.signal, run.retention_s, strict=True) for p in extractor.feed(*row)
    ]
    assert len(peaks) == 1 and extractor.status.doubts == 0


@both_sets
@pytest.mark.parametrize("reason", REJECTIONS)
def test_a_rejected_candidate_carries_its_reason(kernels, reason):
    make, settings = REJECTIONS[reason]
    peaks, events, _ = observed(make(), kernels, **settings)
    near = [c for event, c in events if event == "rejected" and abs(c.irm - 0.7) < 0.035]
    assert max(near, key=lambda candidate: candidate.height).reason == reason
    assert not [peak for peak in peaks if abs(peak.irm - 0.7) < 0.005]


@both_sets
def test_the_observer_sees_each_slice_and_stage_and_changes_nothing(kernels):
    run = small(Analyte(15, 0.7, 80))
    peaks, events, _ = observed(run, kernels)
    order = " ".join(subject if event == "stage" else event.upper() for event, subject in events)
    slice_ = "BACKGROUND background MODELS scan align "
    spectrum = f"noise ({slice_})?(REJECTED )*chain "
    assert re.fullmatch(f"(chain ){{3}}({spectrum}){{77}}({slice_})?(REJECTED )*", order + " ")
    assert all(isinstance(s, Background) for event, s in events if event == "background")
    grid = next(subject.grid for event, subject in events if event == "background")
    models = [model for event, found in events if event == "models" for model in found]
    top = max(models, key=lambda model: model.curvature)
    assert grid.irm(top.position / 64) == pytest.approx(0.7, abs=0.001)
    assert (
        [p.volume for p in peaks]
        == [p.volume for p in extract(run, kernels=kernels, online=True)]
        != []
    )


def test_a_run_of_flat_spectra_is_not_silent():
    extractor = Extractor(simulate(analytes=0, spectra=2)[0].instrument)
    for number in range(10):
        extractor.feed(np.zeros(2500), number / 2)
    assert extractor.finish() == [] and extractor.status.doubts == Status.NO_RIP
