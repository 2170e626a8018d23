"""Spectra from raw samples: a file, a FIFO and a sound card."""

import os
import time
import wave

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionpeak import Instrument
from ionpeak_device import pins
from ionpeak_device.linux import stream
from ionpeak_device.linux.sweeps import Sweeps
from support import sampling

PERIOD, POINTS, COUNT = 1000, 900, 40
INSTRUMENT = Instrument(POINTS, 0.02, 0.029, 0.3)
RAMP = np.arange(POINTS)


def ramps():
    """Each sample of the signal is the number of samples since its gate pulse."""
    since = np.tile(np.arange(PERIOD), COUNT)
    noise = np.random.default_rng(1).normal(0, 20, len(since))
    return np.column_stack([since, 8000 * (since < 15) + noise])


def swept(frames, block=4096, count=1, instrument=INSTRUMENT):
    sweeps = Sweeps(instrument, count)
    for first in range(0, len(frames), block):
        sweeps.feed(*frames[first : first + block].T.astype("f4"))
    sweeps.finish()
    return sweeps


def spectra_of(source):
    source.start()
    try:
        while True:
            if (retention_s := source.read()) is not None:
                yield retention_s, source.spectrum
    except EOFError:
        source.stop()


@given(start=st.integers(0, PERIOD - 1), block=st.integers(100, 9000))
def test_every_whole_sweep_is_found_wherever_the_samples_begin(start, block):
    sweeps = swept(ramps()[start:], block)
    times_s = [(k * PERIOD - start) * 2e-5 for k in range(1, COUNT)]
    assert [retention_s for retention_s, _ in sweeps.spectra] == pytest.approx(times_s)
    assert all(np.array_equal(spectrum, RAMP) for _, spectrum in sweeps.spectra)
    assert sweeps.lost == 0


GATES = {
    "upside down": lambda gate: 500 - gate,
    "faint, on an offset": lambda gate: 9000 + gate / 100,
    "behind a capacitor": lambda gate: sampling.ac_coupled(gate[:, None], 100, 50_000)[:, 0],
    "ringing": lambda gate: gate + 0.8 * np.roll(gate, 25),
    "one sample long": lambda gate: gate * (np.arange(len(gate)) % PERIOD == 0),
    "a square wave": lambda gate: 8000.0 * (np.arange(len(gate)) % PERIOD < PERIOD / 2),
}


@pytest.mark.parametrize("form", GATES)
def test_the_gate_is_found_in_any_form(form):
    frames = ramps()
    frames[:, 1] = GATES[form](frames[:, 1])
    sweeps = swept(frames[300:])
    assert len(sweeps.spectra) == COUNT - 1 and sweeps.lost == 0
    assert all(np.array_equal(spectrum, RAMP) for _, spectrum in sweeps.spectra)


@pytest.mark.parametrize("start_ms", [-1, 2])
def test_a_spectrum_begins_at_its_drift_start(start_ms):
    instrument = Instrument(**INSTRUMENT.as_dict() | {"drift_start_ms": start_ms})
    sweeps = swept(ramps()[300:], 700, instrument=instrument)
    expected = (RAMP + 50 * start_ms) % PERIOD
    assert len(sweeps.spectra) == COUNT - 1
    assert all(np.array_equal(spectrum, expected) for _, spectrum in sweeps.spectra)


@pytest.mark.parametrize(("gone", "lost"), [(7, 1), (500, 1), (900, 2)])
def test_a_sweep_with_missing_samples_is_counted_and_left_out(gone, lost):
    sweeps = swept(np.delete(ramps(), np.s_[20_400 : 20_400 + gone], axis=0)[300:])
    assert (sweeps.lost, len(sweeps.spectra)) == (lost, COUNT - 1 - lost)
    assert all(np.array_equal(spectrum, RAMP) for _, spectrum in sweeps.spectra)


def test_missing_pulses_are_counted():
    frames = ramps()
    frames[20_000:23_000, 1] = 0
    sweeps = swept(frames[300:])
    assert (sweeps.lost, len(sweeps.spectra)) == (3, COUNT - 4)


def test_a_gate_with_a_clock_of_its_own_loses_nothing():
    edges = np.cumsum(np.random.default_rng(0).integers(PERIOD - 30, PERIOD + 30, COUNT))
    frames = np.zeros((edges[-1] + PERIOD, 2))
    for edge in edges:
        frames[edge : edge + 15, 1] = 8000
    assert swept(frames).lost <= 1


def test_a_spectrum_longer_than_the_period_is_refused():
    with pytest.raises(ValueError, match="every 20 ms, and a spectrum ends after 30 ms"):
        swept(ramps(), instrument=Instrument(1500, 0.02, 0.029, 0.3))


@pytest.mark.parametrize("format", ["s16le", "s32le", "f32le"])
def test_each_format_gives_counts_of_16_bits(format, tmp_path):
    frames = ramps()[300:]
    channels = np.column_stack([frames[:, 1], 0 * frames[:, 0], -frames[:, 0]])
    (path := tmp_path / "samples").write_bytes(sampling.encoded(channels, format) + b"\1")
    options = {"channels": 3, "signal_channel": 2, "gate_channel": 0, "invert": True, "sweeps": 3}
    found = list(spectra_of(stream.Source(INSTRUMENT, str(path), format=format, **options)))
    assert [at_s for at_s, _ in found] == pytest.approx(0.034 + 0.06 * np.arange(13))
    assert all(np.allclose(spectrum, RAMP) for _, spectrum in found)


def test_a_wav_file_is_read_if_it_fits_the_settings(tmp_path):
    with wave.open(path := str(tmp_path / "samples.wav"), "wb") as file:
        file.setparams((2, 2, 50_000, 0, "NONE", ""))
        file.writeframes(sampling.encoded(ramps()[300:]))
    assert np.array_equal(next(spectra_of(stream.Source(INSTRUMENT, path)))[1], RAMP)
    with pytest.raises(ValueError, match="WAV with 2 channels of 16 bits and drift_step_ms 0.02,"):
        next(spectra_of(stream.Source(INSTRUMENT, path, format="s32le")))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"path": ""}, "needs source_options.path"),
        ({"format": "u8"}, "format must be one of s16le"),
        ({"gate_channel": 2}, "gate_channel must be a number from 0 to 1"),
        ({"gate_channel": 0}, "must differ"),
        ({"command": "arecord"}, "unknown entry source_options.command"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        stream.Source(INSTRUMENT, **{"path": "samples"} | options)


def test_samples_without_a_gate_fail_the_run(tmp_path):
    noise = np.random.default_rng(0).normal(0, 30, (200_000, 2))
    (path := tmp_path / "samples").write_bytes(sampling.encoded(noise))
    with pytest.raises(RuntimeError, match="no gate pulses in channel 1"):
        list(spectra_of(stream.Source(INSTRUMENT, str(path))))


def test_the_writer_of_a_fifo_goes_on_between_the_runs(tmp_path, eventually):
    os.mkfifo(path := tmp_path / "samples")
    source, data = stream.Source(INSTRUMENT, str(path), sweeps=1), sampling.encoded(ramps())
    source.start()
    assert source.read() is None and "nothing writes to" in source.doubt(None)
    with open(path, "wb", buffering=0) as fifo:
        source.stop()
        fifo.write(10 * data + data[:6])  # far more than a pipe holds, and a frame and a half
        time.sleep(0.2)
        source.start()
        fifo.write(data[6:])
        eventually(lambda: source.read() is not None)
    assert np.array_equal(source.spectrum, RAMP)
    with pytest.raises(EOFError):
        eventually(lambda: source.read() and False)


def test_lost_sweeps_are_reported(sweeps, samples, serve, measure, tmp_path, assert_true_peaks):
    frames = np.delete(sampling.frames_of(sweeps[0]), np.s_[800_100:800_300], axis=0)
    (tmp_path / "run.raw").write_bytes(sampling.encoded(frames))
    _, objects = measure(serve(samples))
    assert_true_peaks(objects)
    assert [o["dropped_spectra"] for o in objects if o["type"] == "status"][-1] == 1
    assert "missing samples or gate pulses: 1" in str([o.get("message") for o in objects])


def test_lasting_losses_warn_only_now_and_then(tmp_path):
    gone = np.add.outer(np.arange(10_500, 390_000, 7000), range(9))
    frames = np.delete(np.tile(ramps(), (10, 1)), gone.ravel(), axis=0)
    (path := tmp_path / "samples").write_bytes(sampling.encoded(frames))
    source = stream.Source(INSTRUMENT, str(path), sweeps=1)
    warnings = {source.doubt(0.0) for _ in spectra_of(source)}
    assert source.dropped > 50 and 3 < len(warnings) < 9


def test_a_sound_card(sweeps, serve, measure, tmp_path, assert_true_peaks):
    """ALSA's own plug-in plays the file into a capture device, through a capacitor of 5 Hz."""
    frames = sampling.ac_coupled(-sampling.frames_of(sweeps[0])[555:], 5, 48_000)
    (tmp_path / "card.raw").write_bytes(sampling.encoded(frames))
    (tmp_path / ".asoundrc").write_text(
        "pcm.tube { type plug; slave { format S16_LE; rate 48000; channels 2; pcm { type file; "
        f'slave.pcm null; file "/dev/null"; infile "{tmp_path}/card.raw" }} }} }}\n'
    )
    settings = sampling.settings_of(sweeps[0], "soundcard", device="tube", sweeps=8, invert=True)
    board = serve(settings | {"run_s": 38}, env=os.environ | {"HOME": str(tmp_path)})
    status, objects = measure(board)
    assert (status, [o for o in objects if o["type"] == "warning"]) == (0, [])
    assert_true_peaks([o for o in objects if o.get("snr", 0) > 3])


def test_a_start_pin_works_through_gpiozero(stepped, monkeypatch):
    from gpiozero import Device
    from gpiozero.pins.mock import MockFactory

    monkeypatch.setattr(Device, "pin_factory", MockFactory())
    stepped.boot(start="command", start_pin=17).run(3)
    assert stepped.heard.runs == []
    pin = Device.pin_factory.pin(17)
    pin.drive_high()
    pin.drive_low()
    stepped.run(3)
    assert len(stepped.heard.runs) == 1 and pin.pull == "down"
    stepped.board.trigger.close()
    pins.Trigger(17).close()  # it has been given back
