"""The health output, and alarms that outlast a reset."""

import random
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from ionpeak import report

HEALTH, ALARM = 7, 14
MODES = pytest.mark.parametrize("monitor", [{}, {"spectra": 2}], ids=["peaks", "means"])
THIRD = [["third", 24, 2, 0.616, 0.01, 100, ALARM]]


def no_ions(spectrum, retention_s):
    noise = random.Random(retention_s)
    for i in range(len(spectrum)):
        spectrum[i] = round(noise.gauss(0, 2))


def at_the_rail(spectrum, retention_s):
    for i in range(len(spectrum)):
        spectrum[i] = 32760


def nothing(spectrum, retention_s):
    return False


@pytest.fixture
def handler(monkeypatch):
    module = SimpleNamespace(states=[])
    module.on_health = lambda healthy, state: module.states.append((healthy, state))
    monkeypatch.setitem(sys.modules, "mine", module)
    return module


def edges(board, seconds):
    before = len(board.pins[HEALTH].levels)
    board.run(seconds)
    return len(board.pins[HEALTH].levels) - before


@MODES
@pytest.mark.parametrize(
    ("fault", "state"), [(no_ions, "no RIP"), (at_the_rail, "no signal"), (nothing, "no spectra")]
)
def test_the_pin_toggles_only_while_spectra_can_be_trusted(stepped, handler, monitor, fault, state):
    stepped.boot(health_pin=HEALTH, handler="mine", monitor=monitor, run_s=0)
    assert edges(stepped, 1) == 0
    stepped.run(3)
    assert edges(stepped, 5) in (19, 20, 21), "once for each spectrum"
    well, stepped.spoil = stepped.spoil, fault
    stepped.run(4)
    assert edges(stepped, 3) == 0 and stepped.pins[HEALTH].levels[-1] is False
    assert stepped.ask(report.HELLO)["health"] == state
    stepped.spoil = well
    stepped.run(5)
    assert edges(stepped, 2) >= 7
    stepped.ask(report.STOP)
    assert edges(stepped, 3) == 0
    states = ["starting", "ok", state, "ok", "no run"]
    assert handler.states == [(each == "ok", each) for each in states]
    for run in stepped.heard.runs[0], stepped.stored()[0]:
        assert [each for _, each in run.health] == states[1:-1]
        assert any(f"not healthy ({state}) from " in line for line in run.losses())


@MODES
def test_an_instrument_that_never_had_a_rip_is_healthy_only_if_it_makes_none(stepped, monitor):
    stepped.spoil = no_ions
    assert edges(stepped.boot(health_pin=HEALTH, monitor=monitor), 5) == 0
    assert [state for _, state in stepped.heard.runs[0].health] == ["no RIP"]
    instrument = stepped.board.config["instrument"] | {"no_rip": True}
    assert edges(stepped.boot(health_pin=HEALTH, monitor=monitor, instrument=instrument), 5) > 10


def test_made_up_spectra_are_not_healthy(stepped):
    assert edges(stepped.boot(health_pin=HEALTH, source="synthetic"), 5) == 0
    assert stepped.heard.runs[0].header.health == "not measured"


def test_a_signal_that_comes_and_goes_does_not_flicker(stepped):
    stepped.spoil = lambda spectrum, s: at_the_rail(spectrum, s) if s > 3 and s % 1 == 0 else None
    stepped.boot(health_pin=HEALTH).run(20)
    assert [state for _, state in stepped.heard.runs[0].health] == ["ok", "no signal"]


def test_changes_without_end_do_not_fill_the_store(stepped):
    stepped.spoil = lambda spectrum, s: at_the_rail(spectrum, s) if s % 3 == 0 else None
    stepped.boot(monitor={"spectra": 4}, run_s=100, start="boot").run(102)
    assert len(stepped.heard.runs[0].health) > 60 and len(stepped.stored()[0].health) == 50


def test_listen_tells_of_the_health(bench, ionpeak):
    (bench.flash / "dying.py").write_text(
        "from ionpeak_device.sources import synthetic\n"
        "class Source(synthetic.Source):\n"
        "    def read(self):\n"
        "        retention_s = super().read()\n"
        "        for i in range(len(self.spectrum) * (3 <= retention_s < 5)):\n"
        "            self.spectrum[i] = 0\n"
        "        return retention_s\n"
    )
    bench.boot(source="dying", source_options={"paced": False}, run_s=12)
    err = ionpeak("listen", "--start", "--runs", 1)[2]
    assert "not healthy at 3.0 s: no signal" in err and "healthy again at 6.8 s" in err


@MODES
def test_a_handler_that_exits_stops_the_health_but_not_the_alarm(stepped, handler, monitor):
    handler.on_alarm = handler.on_peak = lambda *arguments: arguments[-1] and sys.exit()
    stepped.boot(health_pin=HEALTH, handler="mine", monitor=monitor, compounds=THIRD, alarm_s=30)
    stepped.run(40)
    assert stepped.pins[ALARM].levels == [False, True] and edges(stepped, 2) == 0
    (run,) = stepped.heard.runs
    assert "sys.exit() was called" in run.errors[0] and run.health[-1][1] == "handler failed"


class Hang(BaseException):
    """As far as the firmware gets before the watchdog resets it."""


def hang(*arguments):
    if arguments[-1]:
        raise Hang


def test_a_vapours_alarm_outlasts_a_reset_until_means_end_it(stepped, handler):
    handler.on_alarm = hang
    with pytest.raises(Hang):
        stepped.boot(handler="mine", monitor={"spectra": 2}, compounds=THIRD).run(40)
    assert stepped.stored()[0].means[-1].alarms == ["third"]
    told, stepped.bit, stepped.spoil = [], True, no_ions
    handler.on_alarm = lambda *arguments: told.append(arguments)
    stepped.boot().run(10)
    assert stepped.pins[ALARM].levels == [True] and told == [("third", True)]
    stepped.spoil = lambda *_: None
    stepped.run(4)
    assert stepped.pins[ALARM].levels == [True, False] and told[1:] == [("third", False)]
    assert stepped.boot().pins[ALARM].levels == [False]


def test_a_peaks_alarm_outlasts_a_reset_until_a_run_has_ended_well(stepped, handler):
    handler.on_peak = hang
    with pytest.raises(Hang):
        stepped.boot(handler="mine", compounds=THIRD, run_s=40).run(42)
    assert stepped.stored()[0].alarms == ["third"]
    stepped.boot(handler="mine", compounds=THIRD, run_s=5).run(6)
    assert stepped.pins[ALARM].levels == [True]
    stepped.run(2)
    assert stepped.pins[ALARM].levels == [True, False]


def test_saving_the_settings_clears_an_alarm_and_a_refused_change_does_not(stepped):
    shutil.copy(Path(__file__).with_name("state-v1.state"), stepped.folder / "ionpeak.state")
    config = stepped.boot(compounds=THIRD, start="command").board.config
    assert "3 runs in a row have failed" in stepped.ask(report.HELLO)["fault"]
    assert "error" in stepped.ask(report.CONFIGURE, **config | {"handler": "absent"})
    assert stepped.boot().pins[ALARM].levels == [True]
    assert "error" not in stepped.ask(report.CONFIGURE, **config)
    assert stepped.pins[ALARM].levels[-1] is False and stepped.boot().pins[ALARM].levels == [False]


def test_an_alarm_is_raised_even_if_the_handler_is_missing_at_boot(stepped):
    shutil.copy(Path(__file__).with_name("state-v1.state"), stepped.folder / "ionpeak.state")
    stepped.boot(compounds=THIRD, handler="absent", health_pin=HEALTH)
    assert edges(stepped, 5) == 0 and stepped.pins[ALARM].levels == [True]


def test_a_damaged_state_is_told(stepped):
    (stepped.folder / "ionpeak.state").write_text("[")
    stepped.boot(run_s=1, start="boot").run(3)
    assert "alarms from before the reset are lost" in stepped.heard.errors[0]
    assert stepped.heard.runs[0].complete
