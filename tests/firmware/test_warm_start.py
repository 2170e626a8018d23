"""A run starts from the background of the one before, on Unix MicroPython."""

import json
import sys
from typing import NamedTuple

import pytest

from ionpeak import report
from ionpeak_host import extract, read
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import SerialPort
from ionpeak_host.device.replay import extract_on_device
from ionpeak_host.extraction.presets import preset

SETTINGS = {"source": "tube", "source_options": {"period_s": 0.5, "paced": False}, "run_s": 50}
# The synthetic source, with the fault that the file `fault` names at the start of a run.
TUBE = """
from ionpeak import Extractor
from ionpeak_device.sources import synthetic

known_background = Extractor.known_background

def no_room(extractor):
    raise MemoryError

class Source(synthetic.Source):
    def __init__(self, instrument, **options):
        with open("fault") as file:
            self.fault = file.read()
        open("fault", "w").close()
        Extractor.known_background = no_room if self.fault == "keeping" else known_background
        super().__init__(instrument, **options)

    def read(self):
        retention_s = super().read()
        if self.fault == "source" and retention_s > 40:
            raise OSError("the cable is loose")
        return retention_s
"""


class Heard(NamedTuple):
    warm: bool
    volumes: list[float]
    warnings: list[str]
    reason: str


class Board:
    def __init__(self, bench):
        self.bench = bench
        (bench.flash / "tube.py").write_text(TUBE)
        (bench.flash / "fault").write_text("")
        bench.boot(**SETTINGS)

    def configure(self, **entries):
        with Link(SerialPort(self.bench.url)) as link:
            config = link.request(report.HELLO)["config"]
            config["instrument"] |= entries.pop("instrument", {})
            link.request(report.CONFIGURE, [report.json_payload(config | entries)])

    def measure(self, fault=""):
        (self.bench.flash / "fault").write_text(fault)
        lines, frames = [], []

        def listen(line, heard):
            lines.append(line)
            frames.extend(heard)

        with Link(SerialPort(self.bench.url)) as link:
            link.listener = listen
            link.request(report.START)
            while report.END not in [frame.kind for frame in frames]:
                link.poll()
        raw = filter(None, map(report.unpack, b"".join(lines).splitlines()))
        header = next(json.loads(bytes(frame[4])) for frame in raw if frame[1] == report.HEADER)
        return Heard(
            header["warm_start"],
            [frame.content.volume for frame in frames if frame.kind == report.PEAK],
            [frame.content for frame in frames if frame.kind == report.ERROR],
            next(frame.content.reason for frame in frames if frame.kind == report.END),
        )


@pytest.fixture
def board(bench):
    return Board(bench)


def test_later_runs_start_warm_until_a_reset(board):
    cold, warm, third = board.measure(), board.measure(), board.measure()
    assert (cold.warm, warm.warm, third.warm) == (False, True, True)
    assert len(cold.volumes) == 5 and warm.warnings == []
    assert warm.volumes != cold.volumes, "the spectra are the same, so only the start differs"
    assert sorted(warm.volumes) == pytest.approx(sorted(cold.volumes), rel=0.05)
    board.bench.reset()
    assert board.measure() == cold


@pytest.mark.parametrize(
    "entries, warm",
    [
        ({"instrument": {"gate_ms": 0.31}}, False),
        ({"settings": {"noise_margin": 3}}, False),
        ({"source": "synthetic"}, False),
        ({"source_options": {"period_s": 0.4, "paced": False}}, False),
        ({"monitor": {"spectra": 20}}, False),
        ({"status_s": 5, "run_s": 45}, True),
    ],
)
def test_only_settings_that_bear_on_the_background_make_the_start_cold(board, entries, warm):
    board.measure()
    board.configure(**entries)
    run = board.measure()
    assert (run.warm, run.reason, run.warnings) == (warm, "complete", [])


def test_a_failed_run_hands_nothing_on(board):
    cold = board.measure()
    assert board.measure("source").reason == "failed"
    assert board.measure() == cold


def test_a_short_run_from_a_cold_start_hands_nothing_on(board):
    board.configure(run_s=5)
    assert [board.measure().warm for _ in range(2)] == [False, False]


def test_replays_start_cold_and_hand_nothing_on(board, recording):
    cold, measurement = board.measure(), read(recording)
    expected = [peak.volume for peak in extract(measurement, kernels="fixed", online=True)]
    for _ in range(2):
        run = extract_on_device(measurement, preset(measurement.family), port=board.bench.url)
        assert [peak.volume for peak in run.peak_list()] == pytest.approx(expected, rel=1e-5)
    assert board.measure() == cold


def test_no_room_to_keep_it_costs_only_the_head_start(board):
    short, after = board.measure("keeping"), board.measure()
    assert short.reason == "complete" and "start is cold" in short.warnings[0]
    assert (after.warm, after.volumes) == (False, short.volumes)
    assert board.measure().warm


def test_the_buffers_are_taken_once_and_a_builders_source_before_each_run(stepped):
    def parts(**entries):
        stepped.boot(start="command", run_s=1, **entries)
        for _ in range(2):
            stepped.ask(report.START)
            yield stepped.board.source, stepped.board.extractor
            stepped.run(2)

    assert [a is b for a, b in zip(*parts(source="synthetic"), strict=True)] == [True, True]
    assert [a is b for a, b in zip(*parts(), strict=True)] == [False, True]
    sys.modules["tube"].Source.reusable = True
    assert [a is b for a, b in zip(*parts(), strict=True)] == [True, True]
    assert [run.end.spectra for run in stepped.heard.runs] == [4] * 6
