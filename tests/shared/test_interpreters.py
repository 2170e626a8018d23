"""The unchanged core on real MicroPython and real ulab."""

import json
from textwrap import dedent

import numpy as np
import pytest

from ionpeak_host import extract
from ionpeak_host.simulator import Analyte, simulate

SETUP = """
import gc, json
from array import array
from ionpeak import Extractor, Instrument, Settings, SpectrumError

def spectra(points):
    spectrum = array("h", bytes(2 * points))
    with open("signal.bin", "rb") as file:
        while file.readinto(spectrum):
            yield spectrum
"""


def script(text, measurement):
    header = f"{SETUP}\ninstrument = Instrument(**{measurement.instrument.as_dict()})\n"
    return header + dedent(text), {"signal.bin": measurement.signal.astype("<i2").tobytes()}


def short_run(**options):
    return simulate(analytes=[Analyte(12, 0.6, 50), Analyte(13, 0.8, 8)], spectra=50, **options)[0]


@pytest.mark.parametrize("form", ["usual", "unsteady", "rails"])
def test_fixed_kernels_give_the_same_integers(cpython, micropython, form):
    effects = {"flank_peaks": 1, "injection_shift": 0.01, "saturation": True}
    measurement = short_run(points=1000, **effects if form == "unsteady" else {})
    if form == "unsteady":
        measurement.signal = -measurement.signal
    if form == "rails":
        steps = np.random.default_rng(0).choice([-32768, 32767], (50, 125))
        measurement.signal = np.repeat(steps, 8, axis=1)
        measurement.signal[:, 280:400] = np.where(abs(np.arange(120) - 60) < 4, 32767, -32768)
    source = script(
        """
        extractor = Extractor(instrument, None, "fixed")
        kernels = extractor._kernels
        for i, spectrum in enumerate(spectra(instrument.points)):
            extractor.feed(spectrum, 0.5 * i)
            for name, held in sorted(kernels.__dict__.items()):
                for k, values in enumerate(held if isinstance(held, tuple) else [held]):
                    if isinstance(values, array) and values is not spectrum:
                        print(name + str(k), list(values))
        """,
        measurement,
    )
    expected = cpython(*source).splitlines()
    names = {line.split()[0] for line in expected}
    assert {"level0", "curvature0", "background0", "ridges0", "unrest0", "rows0"} < names
    assert len(expected) == 50 * len(names)
    assert {line.split()[0] for line in expected if line.split(" ", 1)[1].strip("[0, ]")} == names
    assert any("-" in line for line in expected)
    assert micropython(*source).splitlines() == expected


@pytest.mark.parametrize(("runtime", "kernels"), [("micropython", "fixed"), ("ulab", "array")])
def test_peak_lists_agree_with_cpythons(request, runtime, kernels):
    request.getfixturevalue(runtime)
    measurement = simulate(seed=1, analytes=8, spectra=120)[0]
    expected = extract(measurement, kernels=kernels)
    found = extract(measurement, kernels=kernels, runtime=runtime)
    assert len(expected) >= 8
    for a, b in zip(expected, found, strict=True):
        numbers = [name for name, value in a.items() if not isinstance(value, str)]
        assert [b[n] for n in numbers] == pytest.approx([a[n] for n in numbers], rel=1e-7)


def test_live_heap_does_not_grow_with_the_run(micropython):
    source = script(
        """
        def live_after(repeats):
            peaks = 0
            for repeat in range(repeats):
                for i, spectrum in enumerate(spectra(2500)):
                    peaks += len(extractor.feed(spectrum, 0.5 * (300 * repeat + i)))
            gc.collect()
            running = gc.mem_alloc()
            extractor.finish()
            gc.collect()
            return peaks, running, gc.mem_alloc()

        extractor = Extractor(instrument, Settings(retention_width_factor=0.0, max_width=5))
        print(json.dumps([live_after(1), live_after(10)]))
        """,
        simulate(seed=2)[0],
    )
    usual, long = json.loads(micropython(*source))
    assert long[0] > 8 * usual[0] > 0
    assert long[1:] == pytest.approx(usual[1:], abs=4096)  # a few floats come and go


@pytest.mark.parametrize("runtime", ["micropython", "ulab"])
def test_feed_allocates_nothing_of_a_spectrums_size(request, runtime):
    """With five times the points and the same peaks, it allocates no more."""
    allocated = []
    for points in 2500, 12500:
        source = script(
            """
            extractor = Extractor(instrument)
            gc.disable()
            used = []
            for i, spectrum in enumerate(spectra(instrument.points)):
                before = gc.mem_alloc()
                extractor.feed(spectrum, 0.5 * i)
                used.append(gc.mem_alloc() - before)
            print(json.dumps(used))
            """,
            short_run(points=points),
        )
        output = request.getfixturevalue(runtime)(*source, heap_bytes=64 << 20)
        allocated.append(np.mean(json.loads(output)[3:]))
    assert allocated[0] > 0 and allocated[1] - allocated[0] < 10000  # one int16 copy is 25000


@pytest.mark.parametrize("runtime", ["micropython", "ulab"])
def test_refusals_and_dead_spectra(request, runtime):
    source = script(
        """
        extractor = Extractor(instrument)
        flat = array("h", bytes(5000))
        broken = array("f", [0.0] * 2499 + [float("nan")])
        for spectrum, time_s in (flat, 1), (flat[1:], 2), (broken, 2), (flat, 0), (flat, 2):
            try:
                print(extractor.feed(spectrum, time_s))
            except SpectrumError as error:
                print(error)
        peaks = [p for i, s in enumerate(spectra(2500)) for p in extractor.feed(s, 2 + 0.5 * i)]
        print(len(peaks + extractor.finish()))
        """,
        short_run(),
    )
    lines = request.getfixturevalue(runtime)(*source).splitlines()
    expected = [
        "[]",
        "length is 2499",
        "point 2499 of the spectrum is not finite",
        "backwards",
        "[]",
    ]
    assert all(part in line for part, line in zip(expected, lines[:-1], strict=True))
    assert lines[-1] == "2"
