"""Each rule of thumb in the core has a run that comes out right with it, and wrong without it."""

import sys
from dataclasses import dataclass, replace
from functools import cache
from pkgutil import resolve_name

import numpy as np
import pytest

from evaluations import instruments
from ionpeak import Peak, Settings
from ionpeak_host import extract, from_matrix
from ionpeak_host.model.matching import match
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.simulator import Analyte, simulate


@dataclass(frozen=True)
class Scene:
    """A run, and what must come of it: its `truth`, with `flags`, and a `warning` or none.

    `volumes` is the largest relative error of a volume, and `online` makes the run start cold.
    """

    run: Measurement
    truth: list
    flags: int = 0
    warning: str = ""
    settings: Settings | None = None
    volumes: float = 0.25
    online: bool = False

    def plus(self, height, elution, irm=0.7, sigma=0.0045):
        """With a signal that is no peak. `elution` is a function of the time, or its values."""
        along = elution(self.run.retention_s) if callable(elution) else elution
        added = height * np.outer(along, bell(irm, sigma)(self.run.irm))
        return replace(self, run=replace(self.run, signal=self.run.signal + added))

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def dimming(self):
        rip = self.run.signal[:, np.abs(self.run.irm - 0.4854) < 0.008].sum(axis=1)
        return np.maximum(rip / rip[0], 0)

    def faults(self):
        peaks = extract(self.run, self.settings, online=self.online)
        matched = match(self.truth, peaks)
        faults = [f"missed {self.truth[i]}" for i in matched.missed]
        faults += [f"false {peaks[j]}" for j in matched.extra]
        for true, found in ((self.truth[i], peaks[j]) for i, j in matched.pairs):
            if abs(found.volume / true.volume - 1) > self.volumes:
                faults.append(f"{found.volume / true.volume:.2f} of the volume of {true}")
            if self.flags & ~found.flags:
                faults.append(f"flags {found.flags} on {found}")
        if [self.warning in warning for warning in peaks.warnings] != [True] * bool(self.warning):
            faults.append(f"warnings {peaks.warnings}")
        return faults


def scene(*analytes, **options):
    options = {"points": 750, "span_ms": 37.5, "spectra": 120, "analytes": analytes} | options
    return Scene(*simulate(**options))


def bell(middle, sigma):
    return lambda x: np.exp(-0.5 * ((x - middle) / sigma) ** 2)


def ramp(middle, width):
    return lambda x: 0.5 + 0.5 * np.tanh((x - middle) / width)


@cache
def built(make):
    return make()


def switch_off(monkeypatch, name, stand_in):
    """Replace "module:rule" or "module:Class.rule", also where other modules have imported it."""
    rule = resolve_name(f"ionpeak.{name}")
    path, _, attribute = name.replace(":", ".").rpartition(".")
    replacement = stand_in if callable(stand_in) or not callable(rule) else lambda *_: stand_in
    monkeypatch.setattr(resolve_name(f"ionpeak.{path}"), attribute, replacement)
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith("ionpeak.") and callable(rule):
            if vars(module).get(attribute) is rule:
                monkeypatch.setattr(module, attribute, replacement)


def higher(elution, high, low):
    return elution.curvatures[high] > elution.curvatures[low]


def undimmed(value, gain, later):
    return value


def notched_flank():
    """For a moment the source gives a third of its charge, just before the top of a peak."""
    base = scene(Analyte(30, 0.7, 120, 7), spectra=110)
    signal = base.run.signal * (1 - 0.65 * bell(27, 0.7)(base.run.retention_s))[:, None]
    return base.but(run=replace(base.run, signal=signal), volumes=0.6)


def dimmed_ridges(power, height, *irms):
    """Ridges that go with a power of the RIP's height, while a compound takes the charge."""
    made = scene(Analyte(30, 0.9, 1500))
    along = made.dimming**power
    for irm in irms:
        made = made.plus(height, along, irm)
    return made


def restless_ridge():
    """It swells and shrinks, more and more."""
    return scene(spectra=240).plus(4, lambda t: (1 + np.sin(0.7 * t)) * t / 120)


def new_ridge_beside_a_peak():
    base = scene(Analyte(85, 0.712, 40), spectra=220)
    return base.plus(300, ramp(15, 2)).but(warning="rose and stayed", online=True)


def peak_beside_a_tail():
    base = scene(Analyte(15, 0.7, 800), Analyte(28, 0.7065, 170))
    return base.plus(220, lambda t: ramp(16, 1.5)(t) * np.exp(-t / 40)).but(volumes=0.5)


def deep_overload():
    return scene(Analyte(30, 0.6, 60000, dimer_irm=0.8), spectra=140)


def eclipsed_peak():
    """Another compound takes all the charge at its top."""
    analytes = Analyte(30, 0.6, 30, 10), Analyte(28, 0.9, 300000, 3)
    return scene(*analytes, spectra=140).but(volumes=0.9)


def faint_and_slow():
    """Noise gives such peaks several tops."""
    analytes = (Analyte(30, 0.56 + 0.05 * k, 14, 10) for k in range(8))
    return scene(*analytes, seed=2).but(volumes=0.6)


def wavy_top():
    return scene(Analyte(30, 0.7, 400, 9)).plus(32, lambda t: bell(30, 4)(t) * np.sin(2 * t + 3))


def wrinkled_tail():
    def elution(t):
        tailed = np.convolve(bell(30, 1.6)(t), np.exp(-t / 9))[: len(t)]
        return tailed / tailed.max() + 0.1 * bell(44, 1)(t)

    truth = scene(Analyte(31.92, 0.7, 400, 8)).truth
    return scene(spectra=180).plus(400, elution).but(truth=truth, volumes=np.inf)


def boxy_peak():
    base = scene(Analyte(30, 0.7, 200)).plus(300, lambda t: abs(t - 30) < 3)
    return base.but(flags=Peak.MISSHAPEN, volumes=np.inf, settings=Settings(min_correlation=0.995))


def overlong_peak():
    base = scene(Analyte(30, 0.7, 200, 13), spectra=160)
    return base.but(flags=Peak.MISSHAPEN, settings=Settings(learn_widths=0))


def fast_column():
    """The last two peaks come apart only once the first three have shown how short peaks are."""
    places = (10, 0.8, 200), (15, 0.6, 200), (25, 0.7, 100), (40, 0.7, 100), (41.7, 0.7, 80)
    return scene(*(Analyte(*place) for place in places), widths=0.2, step_s=0.125, spectra=400)


def clipped_noise():
    """The converter has no values below the baseline."""
    base = scene(Analyte(30, 0.7, 200), noise=4, points=1000, span_ms=75)
    return base.but(run=replace(base.run, signal=np.maximum(base.run.signal, 0)))


# The rule: what stands in for it when it is switched off, and the run that needs it.
RULES = {
    "noise:_HALF_CLIPPED": (0, clipped_noise),
    "rip:_LEAST_FLANK": (1e6, lambda: scene(flank_peaks=2).but(volumes=0.2)),
    "background:_MISPLACED": (0, lambda: scene().plus(60, bell(8, 1), 0.495).but(online=True)),
    "kernels.array:ArrayKernels.watch": (None, restless_ridge),
    "leftover:_SLOWEST": (1, lambda: dimmed_ridges(0.6, 200, 0.7)),
    "leftover:_SURGE": (0, lambda: scene().plus(20, lambda t: 1 + bell(30, 2)(t), 0.45)),
    "leftover:_UNDER_RIP": (0, lambda: dimmed_ridges(0.3, 60, 0.497)),
    "leftover:_OFF_CELL": (0, lambda: scene(injection_shift=0.02)),
    "leftover:_YOUNG": (
        0,
        lambda: scene().plus(100, lambda t: 1 + 0.3 * bell(8, 1.3)(t)).but(online=True),
    ),
    "leftover:_BLURRED": (
        0,
        lambda: scene(spectra=200).plus(400, lambda t: 1 + 0.04 * bell(70, 2.5)(t)),
    ),
    "leftover:Leftover._rim": (0, lambda: dimmed_ridges(2.5, 80, 0.7, 0.724)),
    "scan:is_rim": (False, lambda: scene().plus(-25, bell(30, 2))),
    "scan:is_ripple": (
        False,
        lambda: scene().plus(400, bell(30, 2), 0.7, 0.08).plus(15, bell(30, 2), 0.73),
    ),
    "scan:Scanner._fill_hollows": (
        [],
        lambda: scene(Analyte(15, 0.6, 200), Analyte(28, 0.6, 60), start_s=15).but(
            warning="already eluting", online=True
        ),
    ),
    "scan:_CROSSTALK": (10**9, lambda: scene(Analyte(30, 0.7, 1500)).plus(35, bell(30, 2), 0.684)),
    "chain:dimmed": (undimmed, deep_overload),
    "chain:is_ridge": (False, new_ridge_beside_a_peak),
    "chain:Chains._is_hidden": (False, eclipsed_peak),
    "elution:is_distinct": (higher, faint_and_slow),
    "elution:shoulders": ([], lambda: scene(Analyte(30, 0.7, 150), Analyte(25.5, 0.7, 60))),
    "elution:is_shoulder": (True, notched_flank),
    "elution:is_corner": (False, wavy_top),
    "elution:fallen": (64, lambda: scene().plus(100, ramp(20, 1)).but(warning="rose and stayed")),
    "swing:take_swing": (None, peak_beside_a_tail),
    "saturation:caves_in": (False, deep_overload),
    "saturation:flattens": (
        False,
        lambda: scene(Analyte(30, 0.7, 6000)).but(flags=Peak.SATURATED),
    ),
    "judge:_NOISE": (0, restless_ridge),
    "judge:_ON_RIP": (0, lambda: scene().plus(250, bell(30, 2), 0.478)),
    "judge:_NEAR_RIP": (0, lambda: scene(Analyte(30, 0.4955, 150)).but(flags=Peak.DOUBTFUL)),
    "judge:_STRONG": (1e9, overlong_peak),
    "judge:is_wrinkle": (False, wrinkled_tail),
    "judge:is_on_ridge": (
        False,
        lambda: (
            scene()
            .plus(150, lambda t: 1 + bell(30, 3.5)(t))
            .but(settings=Settings(retention_width_offset_s=1.5, max_width=1.5))
        ),
    ),
    "judge:was_hidden": (
        False,
        lambda: scene(Analyte(50, 0.712, 600), spectra=160).plus(10, bell(58, 2.4)),
    ),
    "judge:is_late": (
        False,
        lambda: scene(Analyte(61, 0.7, 200)).but(truth=[], warning="ended before"),
    ),
    "judge:is_cut": (False, lambda: scene(Analyte(57, 0.7, 200)).but(flags=Peak.TRUNCATED)),
    "judge:is_spike": (False, lambda: scene().plus(600, np.arange(120) == 20).but(warning="spike")),
    "judge:correlation": (1.0, boxy_peak),
    "judge:Judge._is_repeat": (
        False,
        lambda: (
            scene(Analyte(30, 0.7, 100))
            .plus(50, bell(30.8, 2), 0.72)
            .but(settings=Settings(irm_tolerance=0.03))
        ),
    ),
    "column:Column.learn": (None, fast_column),
    "column:_MAX_GROWTH": (
        1e6,
        lambda: scene(Analyte(3000, 0.6, 12, 4), points=300, span_ms=25, step_s=1, spectra=3050),
    ),
}


@pytest.mark.parametrize("rule", RULES)
def test_a_run_is_right_with_the_rule_and_wrong_without(monkeypatch, rule):
    stand_in, make = RULES[rule]
    assert built(make).faults() == []
    switch_off(monkeypatch, rule, stand_in)
    assert built(make).faults() != []


def test_a_peak_is_found_that_a_saturated_ion_follows_before_it_can_fall():
    analytes = Analyte(34.5, 0.6, 400, 10), Analyte(40, 0.6, 6000, 3, dimer_irm=0.8)
    assert scene(*analytes).but(volumes=0.6).faults() == []


def errors(run, case):
    """The false peaks, and the missed ones that were wanted."""
    names = "drift_ms", "retention_s", "height"
    peaks = [{name: getattr(peak, name) for name in names} for peak in extract(run)]
    pairs = instruments.match(case.ions, peaks)
    wanted = {i for i, ion in enumerate(case.ions) if ion.wanted}
    return len(peaks) - len(pairs) + len(wanted - set(pairs))


# Rules for crowded runs: what stands in for each, and the seed of a GC-IMS run with a solvent.
CROWDED = {
    "judge:is_tail": (False, [0, 0]),
    "chain:DARK": (0, [300, 3]),
    "saturation:_ASIDE": (10**6, [200, 1]),
    "elution:rises": (True, [0, 3]),
    "scan:_RAISED": (10**9, [0, 11]),
}


@pytest.mark.parametrize("rule", CROWDED)
def test_a_crowded_run_has_more_errors_without_the_rule(monkeypatch, rule):
    stand_in, seed = CROWDED[rule]
    case = instruments.run(np.random.default_rng(seed), solvent=True)
    constants = {"gate_ms": case.tube.gate_ms, "irm_per_ms": 0.4854 / case.tube.rip_ms}
    run = from_matrix(case.signal, case.drift_ms, case.retention_s, **constants)
    with_it = errors(run, case)
    switch_off(monkeypatch, rule, stand_in)
    assert errors(run, case) > with_it
