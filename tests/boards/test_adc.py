"""The ADC source on the emulator's PIO, DMA and ADC, with a gate and a signal wired to its pins."""

import json

import numpy as np
import pytest

from emulation import emulator
from ionpeak.report.decoder import Decoder, End
from ionpeak.report.status import StatusReport

POINTS, STEP_US = 64, 20
GATE_EVERY_US = POINTS * STEP_US + 300
GATE_PIN = 2

SETUP = """
import gc, json, time
from ionpeak import Instrument
from ionpeak_device.sources.adc import Source
def make(start_ms=0.0, step_ms=0.02, **options):
    return Source(Instrument(64, step_ms, 0.029, 0.3, start_ms), **options)
def take(source, count):
    taken = []
    while len(taken) < count:
        retention_s = source.read()
        if retention_s is not None:
            taken.append((retention_s, list(source.spectrum)))
    return taken
def spin(ms):
    began = time.ticks_ms()
    while time.ticks_diff(time.ticks_ms(), began) < ms:
        pass
"""


class Bench:
    """A gate pulse of 100 µs, and `signal(microseconds since it rose, its number)` on the ADC."""

    def __init__(self, pico, gate_every_us=GATE_EVERY_US):
        self.pico, self.clock, self.adc = pico, pico.chip.clock, pico.chip.adc
        self.signal = lambda us, sweep: 0
        self.gate_every_us = gate_every_us
        self.conversions = []  # (gate number, microseconds, channel)
        self._gates, self._rose_ns, self._high = 0, 0, False
        self._edge = self.clock.create_alarm(self._toggle)
        self._edge.schedule(1000)
        convert = self.adc.on_adc_read

        def sample(channel):
            us = (self.clock.nanos - self._rose_ns) / 1000
            self.conversions.append((self._gates, us, channel))
            sweep = (len(self.conversions) - 1) // POINTS
            self.adc.channel_values[channel] = self.signal(us, sweep)
            convert(channel)

        self.adc.on_adc_read = sample

    def _toggle(self):
        self._high = not self._high
        if self._high:
            self._gates, self._rose_ns = self._gates + 1, self.clock.nanos
        self.pico.chip.gpio[GATE_PIN].set_input_value(self._high)
        self._edge.schedule(1000 * (100 if self._high else self.gate_every_us - 100))

    def ask(self, script):
        return json.loads(self.pico.run(script, timeout_s=2))

    def take(self, count, **options):
        script = f"s = make(**{options}); s.start(); t = take(s, {count}); s.stop()\n"
        taken = self.ask(script + "print(json.dumps(t))")
        return np.array([t for t, _ in taken]), np.array([spectrum for _, spectrum in taken])

    def times_us(self, sweeps, conversions=POINTS):
        times = [us for _, us, _ in self.conversions[: sweeps * conversions]]
        return np.reshape(times, (sweeps, conversions))


@pytest.fixture
def bench(uf2, installed):
    pico = emulator.Pico(uf2, installed)
    pico.run(SETUP)
    return Bench(pico)


def ramp(us, sweep):
    return 1000 + 10 * round(us / STEP_US) + sweep


def test_spectra_are_means_of_consecutive_sweeps_in_eighths(bench):
    bench.signal = ramp
    retention_s, spectra = bench.take(3, sweeps=4)
    first = 8 * (1000 + 10 * np.arange(POINTS) + 1.5)
    assert spectra.tolist() == [list(first + 8 * 4 * k) for k in range(3)]
    assert np.diff(retention_s) == pytest.approx(4 * GATE_EVERY_US / 1e6, abs=0.0011)
    gates = sorted({gate for gate, _, _ in bench.conversions})
    assert gates == list(range(gates[0], gates[0] + len(gates)))


@pytest.mark.parametrize(
    ("options", "first_us"),
    [({"start_ms": 0.4}, 400), ({"start_ms": 0.4, "gate_edge": "falling"}, 500)],
)
def test_conversions_keep_to_the_drift_times(bench, options, first_us):
    bench.gate_every_us = 2500
    bench.take(1, sweeps=3, signal_pin=28, **options)
    expected = np.tile(first_us + STEP_US * np.arange(POINTS), (3, 1))
    assert bench.times_us(3) == pytest.approx(expected, abs=STEP_US / 16)
    assert {channel for _, _, channel in bench.conversions} == {2}


def test_oversampling_is_centred_and_full_scale_fits(bench):
    bench.signal = lambda us, sweep: 4095 if us < 100 + 31.5 * STEP_US else 0
    _, spectra = bench.take(1, sweeps=2, oversample=5, start_ms=0.1, invert=True)
    assert spectra[0].tolist() == [7] * 32 + [32767] * 32
    centres_us = bench.times_us(1, 5 * POINTS).reshape(POINTS, 5).mean(axis=1)
    assert centres_us == pytest.approx(100 + STEP_US * np.arange(POINTS), abs=0.6)


@pytest.mark.parametrize("sweeps", [16, 17])
def test_sums_at_the_limit_of_16_bits_and_a_second_start_are_right(bench, sweeps):
    bench.signal = lambda us, sweep: 4095
    first, second = bench.ask(f"""
s = make(sweeps={sweeps}); s.start(); t = take(s, 1); spin(8); s.stop()
s.start(); t += take(s, 1); s.stop(); print(json.dumps(t))""")
    assert first[1] == second[1] == [8 * 4095] * POINTS
    assert second[0] == pytest.approx(first[0], abs=0.003)


def test_the_next_sweep_never_overtakes_the_adding_of_the_last(bench):
    """At the highest rate, and with a gate so soon that it comes right after the grant."""
    points, bench.gate_every_us = 600, 110
    bench.signal = lambda us, _: 100 * ((len(bench.conversions) - 1) // points)
    taken = bench.ask(f"""
s = Source(Instrument({points}, 0.0025, 0.029, 0.3), sweeps=4); s.start()
t = take(s, 1); s.stop(); print(json.dumps(t))""")
    assert taken[0][1] == [8 * 150] * points


def test_a_failed_conversion_gives_way_to_its_neighbour(bench):
    bench.signal = lambda us, sweep: ramp(us, 0)
    complete = bench.adc.complete_adc_read

    def fail_twice(value, _):
        failed = len(bench.conversions) in (1, 11)
        complete(7 if failed else value, failed)

    bench.adc.complete_adc_read = fail_twice
    expected = 8 * (1000 + 10 * np.arange(POINTS))
    expected[0], expected[10] = expected[1], expected[9]
    assert bench.take(1, sweeps=1)[1][0].tolist() == list(expected)


def test_a_busy_run_loop_keeps_its_spectrum_and_hears_of_the_loss(bench):
    bench.signal = ramp
    held, after, dropped, waiting, fresh = bench.ask("""
s = make(sweeps=2); s.start()
held = take(s, 1)[0][1]
gc.collect(); spin(15)
after, dropped = list(s.spectrum), s.dropped
t = take(s, 2); s.stop()
print(json.dumps([held, after, dropped, t[0][1], t[1][1]]))""")
    assert held == after
    assert dropped >= 2
    assert np.subtract(waiting, held).tolist() == [8 * 2] * POINTS
    (step,) = set(np.subtract(fresh, waiting))
    assert step >= 8 * 2 * (dropped + 1)
    assert step % (8 * 2) == 0


def test_a_late_interrupt_misses_gates_but_shifts_nothing(bench):
    bench.signal = lambda us, sweep: ramp(us, 0)
    taken = bench.ask("""
import machine
s = make(sweeps=3); s.start(); spin(4)
state = machine.disable_irq(); spin(9); machine.enable_irq(state)
t = take(s, 2); s.stop(); print(json.dumps(t))""")
    for _, spectrum in taken:
        assert spectrum == list(8 * (1000 + 10 * np.arange(POINTS)))
    assert np.diff(sorted({gate for gate, _, _ in bench.conversions})).max() > 2


def test_stopping_in_mid_sweep_frees_everything(bench):
    bench.signal = lambda us, sweep: ramp(us, 0)
    bench.ask("""
make().stop()
for k in range(13):  # more than there are DMA channels, or room for PIO programs
    s = make(); s.start(); spin(1 + k % 3); s.stop(); s.stop()
print(0)""")
    stopped_at = len(bench.conversions)
    assert stopped_at % POINTS
    bench.adc.channel_values[0] = 0
    bench.signal = lambda us, sweep: 4095
    assert bench.ask("import machine; spin(6); print(machine.ADC(26).read_u16())") == 65535
    assert len(bench.conversions) == stopped_at + 1
    bench.signal = lambda us, sweep: ramp(us, 0)
    assert bench.take(1, sweeps=2)[1][0].tolist() == list(8 * (1000 + 10 * np.arange(POINTS)))


def test_bad_options_are_named(bench):
    for options, message in [
        ("signal_pin=5", "signal_pin"),
        ("gate_pin=26", "must differ"),
        ("gate_edge='up'", "rising or falling"),
        ("sweeps=0", "sweeps"),
        ("invert='no'", "invert"),
        ("start_ms=-0.1", "cannot be negative"),
        ("step_ms=0.004, oversample=2", "at least 0.0025"),
        ("step_ms=0.002", "at least 0.0025"),
    ]:
        with pytest.raises(emulator.BoardError, match=f"ValueError: .*{message}"):
            bench.pico.run(f"make({options})")


def test_the_firmware_finds_the_rip_on_the_pin(uf2, installed):
    config = {
        "version": 1,
        "source": "adc",
        "source_options": {"sweeps": 4},
        "instrument": {"points": 200, "drift_step_ms": 0.04, "irm_per_ms": 0.1},
        "start": "boot",
        "run_s": 0.12,
    }
    pico = emulator.Pico(uf2, installed | {"ionpeak.json": json.dumps(config).encode()})
    pico.run("import ionpeak_device.boot")
    bench, random = Bench(pico, gate_every_us=10_000), np.random.default_rng(1)
    bench.signal = lambda us, _: round(
        random.normal(500, 3) + 2000 * np.exp(-0.5 * ((us - 3000) / 130) ** 2)
    )

    pico.to_board += b"ionpeak_device.boot.main()\x04"
    decoder, reports = Decoder(), {}
    while End not in reports and str not in reports:
        for frame in decoder.feed(pico.read_until(b"\n", 5) + b"\n"):
            reports[type(frame.content)] = frame.content
    assert str not in reports, reports[str]
    assert reports[End].reason == "complete"
    assert bench.times_us(8, 200) == pytest.approx(np.tile(40 * np.arange(200), (8, 1)), abs=10)
    assert reports[StatusReport].rip_irm == pytest.approx(0.3, abs=0.002)
    assert reports[StatusReport].rip_height == pytest.approx(8 * 2000, rel=0.1)
    assert reports[StatusReport].baseline == pytest.approx(8 * 500, rel=0.01)


def test_retention_time_goes_on_when_the_ticks_wrap(bench):
    times_s = bench.ask("""
from ionpeak_device.sources import adc
ahead_ms = 0
adc.ticks_ms = lambda: time.ticks_add(time.ticks_ms(), ahead_ms)
s = make(sweeps=1); s.start(); t = []
for days in range(0, 20, 4):
    ahead_ms = (days * 86_400_000 + (1 << 29)) % (1 << 30) - (1 << 29)
    t.append(take(s, 3)[-1][0])
s.stop(); print(json.dumps(t))""")
    assert np.array(times_s) / 86400 == pytest.approx([0, 4, 8, 12, 16], abs=1e-3)


def test_a_baseline_on_a_wide_code_is_doubted(bench):
    doubts = bench.ask("""
s, turned = make(), make(invert=True); s._swept_at = turned._swept_at = time.ticks_ms()
codes = 300, 505, 530, 1540, 3584
print(json.dumps([s.doubt(8.0 * c) for c in codes] + [turned.doubt(32767 - 8.0 * 2560)]))""")
    codes = [doubt and int(doubt.split()[6][:-1]) for doubt in doubts]
    assert codes == ["", 512, "", 1536, 3584, 2560]


def test_the_control_words_owe_nothing_to_the_ports_default(bench):
    for ours, default in bench.ask("""
import rp2
from ionpeak_device.sources.adc import control_word
words = []
for dma in [rp2.DMA() for _ in range(5)]:
    fields = dict(size=1, inc_write=True, treq_sel=36, irq_quiet=False)
    words.append((control_word(dma, **fields), dma.pack_ctrl(inc_read=False, **fields)))
print(json.dumps(words))"""):
        assert ours == default, "which is right on an RP2040"


def test_a_stall_for_which_the_source_has_time_passes_over_no_gate(bench):
    bench.gate_every_us = 12_000
    refused = bench.ask("""
import machine
s = make(sweeps=1); s.start(); take(s, 3); refused = 0
for k in range(10):
    spin(4)
    if s.has_time(15):
        state = machine.disable_irq(); spin(15); machine.enable_irq(state)
    else:
        refused += 1
s.stop(); print(refused)""")
    assert 0 < refused < 10
    assert np.diff(sorted({gate for gate, _, _ in bench.conversions})).max() == 1


def test_a_missing_gate_signal_is_told(bench):
    early, late = bench.ask("""
s = make(gate_pin=7); s.start(); early = s.doubt(None)
s._swept_at = time.ticks_add(s._swept_at, -2100)
late = s.doubt(None); s.stop(); print(json.dumps([early, late]))""")
    assert early == "" and "no gate pulse on GPIO 7" in late
