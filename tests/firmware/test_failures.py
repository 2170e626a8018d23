"""One fault must not cause another: settings after a boot fault, and runs that keep failing."""

import json
import sys

import numpy as np
import pytest

from ionpeak import report
from ionpeak.report.decoder import SYNTHETIC, Decoder
from ionpeak_device import heap, requests
from ionpeak_host.device.capture import read_capture

MINE = {"source": "tube", "run_s": 7, "compounds": [["a", 8, 1, 0.57, 0.01, 0, None]]}


@pytest.fixture
def settings(bench):
    (bench.flash / "tube.py").write_text("from ionpeak_device.sources.synthetic import Source")
    return bench.flash / "ionpeak.json"


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        ({"handler": "gone"}, "handler="),
        ({"colour": "red"}, "colour="),
        ({"status_s": -1}, "status_s=2"),
        ({"settings": []}, "settings.average=2"),
        ({"health_pin": 3, "start_pin": 3}, "health_pin= start_pin="),
    ],
)
def test_after_a_boot_fault_configure_edits_what_is_stored(bench, ionpeak, settings, fault, cure):
    bench.boot(**MINE | fault)
    before = settings.read_text()
    status, out, err = ionpeak("configure")
    assert status == 0 and "warning: device: ionpeak.json" in err
    assert json.loads(out).items() >= MINE.items()
    assert ionpeak("listen", "--start")[0] == 1
    if "settings" not in fault:
        assert ionpeak("configure", "run_s=9")[0] == 1 and settings.read_text() == before
    assert ionpeak("configure", *cure.split())[0] == 0
    assert json.loads(settings.read_text()).items() >= MINE.items()
    assert settings.with_suffix(".json.bak").read_text() == before
    assert "warning" not in ionpeak("configure")[2]


def test_a_file_that_cannot_be_read_gives_way_to_the_last_good_one(
    bench, ionpeak, settings, eventually
):
    bench.boot(**MINE)
    ionpeak("configure", "status_s=2")
    settings.write_text('{"version": 1, "sou')
    bench.reset()
    eventually(lambda: not bench._reset)
    assert ionpeak("listen", "--start")[0] == 1
    status, _, err = ionpeak("configure", "alarm_s=5")
    assert status == 0 and "the last settings that worked" in err
    assert json.loads(settings.read_text()).items() >= (MINE | {"status_s": 2}).items()
    assert settings.with_suffix(".json.bak").read_text() == '{"version": 1, "sou'


def test_without_a_good_one_only_reset_replaces_it(bench, ionpeak, settings):
    settings.write_text("{")
    bench.boot()
    status, _, err = ionpeak("configure", "handler=")
    assert status == 1 and "--reset" in err and settings.read_text() == "{"


def test_synthetic_peaks_are_marked_even_without_their_header(bench, ionpeak, settings, tmp_path):
    bench.boot(source_options={"paced": False, "period_s": 0.5}, run_s=14)
    for changes in [], ["monitor.spectra=4", "run_s=10"], ["monitor=", "source=tube", "run_s=12"]:
        ionpeak("configure", *changes, "source_options.paced=false")
        ionpeak("listen", "--start", "--runs", 1, "--capture", tmp_path / "a.cap")
    frames = Decoder().feed((tmp_path / "a.cap").read_bytes())
    peaks = [frame.content for frame in frames if frame.kind == report.PEAK]
    assert [peak.flags & SYNTHETIC for peak in peaks] == [SYNTHETIC, 0]
    models = [peak for frame in frames if frame.kind == 7 for peak in frame.content.peaks]
    assert {peak.flags & SYNTHETIC for peak in models} == {SYNTHETIC}
    assert [run.origin for run in read_capture(tmp_path / "a.cap").runs] == ["synthetic"] * 2 + [""]


def loose_at(fails_s, starts, board):
    def spoil(spectrum, retention_s):
        if retention_s >= fails_s:
            starts.append(board.now_s)
            raise OSError("the cable is loose")

    return spoil


@pytest.mark.parametrize("fails_s", [0, 12], ids=["at once", "after a peak"])
def test_a_source_that_keeps_failing_pushes_out_no_run(stepped, fails_s):
    stepped.boot(run_s=13, store_kib=16).run(28.5)
    real, failed_at = [run.stored_as for run in stepped.stored()], []
    well, stepped.spoil = stepped.spoil, loose_at(fails_s, failed_at, stepped)
    stepped.run(600, until=lambda: len(failed_at) == 9)
    pauses_s = np.diff(failed_at) - fails_s
    assert pauses_s == pytest.approx([1, 2, 4, 8, 16, 32, 60, 60], abs=0.3)
    *kept, first = stepped.stored()
    assert [run.stored_as for run in kept] == real and len(real) == 2
    assert first.end.reason == "failed"

    stepped.spoil = well
    said = "9 runs in a row have failed, and repeats are not stored: OSError: the cable is loose"
    assert stepped.boot().ask(report.HELLO)["fault"].startswith(said), "also after a power cut"
    stepped.run(14.5)
    for run in stepped.stored()[-1], stepped.heard.runs[-1]:
        assert run.stored_as[1] == 4 and run.end.reason == "complete" and len(run.peaks) == 1
        assert run.errors[0].startswith(said) and run.lost_peaks == 0
    assert stepped.ask(report.HELLO)["fault"] == ""


def test_a_run_that_is_stored_late_is_one_run_in_a_capture(stepped, tmp_path):
    stepped.spoil = loose_at(0, [], stepped)
    stepped.boot(run_s=13).run(1.5)
    stepped.spoil = lambda *_: None
    stepped.run(20, until=lambda: stepped.board.ended_well)
    assert [(run.stored_as[1], run.complete) for run in stepped.heard.runs] == [
        (1, False),
        (2, True),
    ]


def test_a_repeat_is_stored_if_it_raises_an_alarm_or_lasts(stepped):
    stepped.spoil = loose_at(0, [], stepped)
    stepped.boot(monitor={"spectra": 4}, compounds=MINE["compounds"], run_s=0).run(3)
    stepped.spoil = loose_at(9, [], stepped)
    stepped.run(12)
    assert [bool(run.means and run.means[-1].alarms) for run in stepped.stored()] == [False, True]
    stepped.spoil = lambda *_: None
    stepped.boot(monitor={"spectra": 40}, run_s=0, source_options={"period_s": 2}).run(590)
    assert stepped.board.recorder.newest[0] == 2
    stepped.run(30)
    assert stepped.board.recorder.newest[0] == 3 and stepped.ask(report.HELLO)["fault"] == ""


def test_a_board_that_its_watchdog_keeps_resetting_pushes_out_no_run(stepped):
    stepped.boot(store_kib=16).run(2)
    stepped.bit = True
    for _ in range(5):
        began_s = stepped.boot().now_s
        stepped.run(60, until=lambda: stepped.board.run)
    assert len(list((stepped.folder / "ionpeak-runs").glob("*-*"))) == 1
    assert stepped.now_s - began_s == pytest.approx(16, abs=0.2)
    assert "5 runs in a row" in stepped.ask(report.HELLO)["fault"]


def test_a_run_that_a_host_starts_is_always_stored(stepped):
    stepped.spoil = loose_at(0, [], stepped)
    stepped.boot(start="command")
    for _ in range(3):
        stepped.ask(report.START)
    assert len(stepped.stored()) == 3 and stepped.ask(report.HELLO)["fault"] == ""


def test_what_takes_more_memory_waits_for_the_end_of_a_measurement(stepped, monkeypatch):
    config = stepped.boot(run_s=0).board.config
    stepped.run(2)
    monkeypatch.setattr(heap, "LIMITED", True)
    monkeypatch.setattr(heap, "shed", lambda *_: None)
    longer = {"instrument": config["instrument"] | {"points": 600}}
    chains = {"settings": {"max_chains": 40}}
    for free, change, refused in (1e6, longer, 1), (3e4, chains, 1), (1e6, chains, 0):
        monkeypatch.setattr(heap, "free_bytes", lambda free=free: free)
        error = stepped.ask(report.CONFIGURE, **config | change).get("error", "")
        assert ("cannot be tried out" in error, bool(error)) == (refused, refused)


@pytest.mark.parametrize("can_restart", [True, False])
def test_a_heap_in_pieces_is_no_reason_to_refuse_settings(stepped, monkeypatch, can_restart):
    source = sys.modules["tube"].Source

    def small_pieces_only(self, instrument, make=source.__init__, **options):
        if instrument.points > 500:
            raise MemoryError
        make(self, instrument, **options)

    stepped.can_restart = can_restart
    config = stepped.boot(start="command").board.config
    monkeypatch.setattr(source, "__init__", small_pieces_only)
    config = config | {"instrument": config["instrument"] | {"points": 600}}
    error = stepped.ask(report.CONFIGURE, **config).get("error", "")
    assert ("source alone" in error, stepped.board.restart) == (not can_restart, can_restart)


def test_a_request_without_room_costs_the_warm_start_before_it_is_refused(stepped, monkeypatch):
    def no_room(*_):
        raise MemoryError

    stepped.boot(run_s=0).run(2)
    stepped.board.warm = True
    monkeypatch.setattr(requests, "answer", no_room)
    with pytest.raises(IndexError):  # no reply, so a host asks again
        stepped.ask(report.HELLO)
    assert not (stepped.board.known or stepped.board.warm) and stepped.board.run
    assert stepped.ask(report.HELLO) == {"error": "not enough memory to answer"}


def test_no_room_for_the_store_in_mid_run_costs_only_the_store(stepped, monkeypatch):
    def no_room(*_):
        raise MemoryError

    stepped.boot(run_s=0).run(2)
    monkeypatch.setattr(stepped.board.recorder, "commit", no_room)
    stepped.board.run.commit()
    stepped.run(1)
    assert stepped.board.run.recorder is None
    said = [frame.content for frame in stepped.frames if frame.kind == report.ERROR]
    assert said == ["the rest of this run is not stored: not enough memory"]


def test_no_room_for_the_store_before_a_run_clears_the_heap_instead(stepped, monkeypatch):
    def no_room(*_):
        raise MemoryError

    stepped.can_restart = True
    stepped.boot(run_s=2).run(3.5)
    monkeypatch.setattr(stepped.board.recorder, "write", no_room)
    stepped.run(3, until=lambda: stepped.board.restart)
    assert stepped.board.restart and stepped.heard.errors == []


def test_a_heap_in_pieces_is_cleared_by_one_restart_that_keeps_the_alarms(stepped, monkeypatch):
    def no_room(self, instrument):
        raise MemoryError

    stepped.can_restart = True
    stepped.boot(compounds=[["a", 8, 1, 0.57, 0.01, 0, 5]], run_s=13).run(14.2)
    monkeypatch.setattr(sys.modules["tube"].Source, "__init__", no_room)
    stepped.run(2, until=lambda: stepped.board.restart)
    assert stepped.board.restart and stepped.heard.errors == []
    stepped.boot().run(5)
    assert not stepped.board.restart and "not enough memory" in stepped.heard.errors[0]
    assert stepped.pins[5].levels == [True]
