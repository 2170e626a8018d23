"""Names, alarm pins, a builder's module and the UART, with the examples, on Unix MicroPython.

That port has no pins, so a module `machine` of the tests writes down what is done to them.
"""

import csv
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ionpeak_host.cli import main
from ionpeak_host.device.capture import read_capture

EXAMPLES = Path(__file__).parents[2] / "examples"
BARE = {"points": 1250, "drift_step_ms": 0.04, "irm_per_ms": 0.029, "gate_ms": 0.3}
FAST = {"paced": False, "period_s": 0.5}
MACHINE = """
def log(name, data):
    with open(name, "ab") as file:
        file.write(data)

class Pin:
    IN, OUT = 0, 1
    def __init__(self, number, mode=None, value=None):
        if number > 29:
            raise ValueError("invalid pin")
        self.number, self.level = number, 0
        self.value(value or 0)
    def value(self, level):
        if level != self.level:
            log("pins", b"%d:%d " % (self.number, level))
        self.level = level
    def init(self, mode): pass
    def on(self): self.value(1)
    def off(self): self.value(0)

class UART:
    def __init__(self, id, baud, tx=None): pass
    def txdone(self): return True
    def write(self, data): log("uart", data); return len(data)
    def deinit(self): pass
"""


@pytest.fixture
def board(bench):
    (bench.flash / "machine.py").write_text(MACHINE)
    (bench.flash / "pins").touch()
    return bench.boot(instrument=BARE, source_options=FAST)


def pins(board):
    return (board.flash / "pins").read_text().split()


def named(table):
    rows = sorted(csv.DictReader(io.StringIO(table)), key=lambda row: float(row["retention_s"]))
    return [(row["compound"], row["alarm"]) for row in rows]


def example(name, *arguments, **options):
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.run(command, capture_output=True, check=True, **options).stdout.decode()


def test_reports_carry_the_name_and_the_pin_rises(board, ionpeak, tmp_path, capsys):
    assert ionpeak("configure", "--compounds", EXAMPLES / "alarms.csv")[0] == 0
    board.reset()
    status, out, err = ionpeak("listen", "--start", "--runs", 1)
    expected = [("first", "0"), ("second", "0"), ("third", "1"), ("", "0"), ("", "0")]
    assert (status, named(out), pins(board)) == (0, expected, ["14:1"])
    assert "alarm: third (synthetic)" in err

    ionpeak("download", "--capture", tmp_path / "a.cap")
    assert main(["decode", str(tmp_path / "a.cap")]) == 0
    table = capsys.readouterr().out
    assert (
        named(table) == expected and table.splitlines()[0] == out.splitlines()[0] + ",dimer_of,k0"
    )
    assert "5 synthetic peaks; alarms: third" in example("stored_runs.py", tmp_path / "a.cap")

    ionpeak("listen", "--start", "--runs", 1)
    assert pins(board) == ["14:1", "14:0", "14:1"], "low again from the next run's start"
    assert json.loads(ionpeak("configure", "compounds=")[1])["compounds"] == []
    assert pins(board)[-1] == "14:0"


def test_a_nearer_name_hides_no_alarm_and_a_pin_can_be_timed(board, ionpeak, tmp_path, eventually):
    (tmp_path / "list.csv").write_text(
        "name;retention_s;drift_ms;pin\ncafé 🍬;8;20,0;\ntoxic;8,6;20,05;3\n"
    )
    assert ionpeak("configure", "--compounds", tmp_path / "list.csv", "alarm_s=0.2")[0] == 0
    _, out, err = ionpeak("listen", "--start", "--runs", 1)
    assert named(out)[0] == ("café 🍬", "1") and "alarm: toxic" in err
    eventually(lambda: pins(board) == ["3:1", "3:0"])


def test_a_bad_list_is_refused_and_changes_nothing(board, ionpeak, tmp_path):
    before = (board.flash / "ionpeak.json").read_text()
    for rows, changes, cause in [
        ("a,8,0.58,,99", [], "pin 99 cannot be an alarm output"),
        ("a,8,0.58,,2.5", [], "line 2"),
        ("a,8,0.58,-1,", [], "threshold"),
        ("a,8,5.8,,", [], "compound a: 5.8 lies outside the spectrum"),
        ("a,8,0.58,,4", ["uart.tx=4"], "pin 4 is also the uart.tx"),
        ("a,8,0.58,,2", ["source=adc"], "pin 2 is also the gate_pin"),
        ("\n".join(f"c{n},{n},0.6,," for n in range(21)), [], "20 compounds at most"),
    ]:
        (tmp_path / "list.csv").write_text("name,retention_s,irm,threshold,pin\n" + rows + "\n")
        status, _, err = ionpeak("configure", "--compounds", tmp_path / "list.csv", *changes)
        assert status == 1 and cause in err and err.count("\n") == 1
    assert (board.flash / "ionpeak.json").read_text() == before


def test_the_longest_list_still_lets_the_board_answer(board, ionpeak, tmp_path):
    rows = [f"{n:040d},{n + 100.123},0.61234,1234.5,{n + 3}" for n in range(20)]
    (tmp_path / "list.csv").write_text("name,retention_s,irm,threshold,pin\n" + "\n".join(rows))
    assert ionpeak("configure", "--compounds", tmp_path / "list.csv", "--preset", "mcc-ims")[0] == 0
    assert len(json.loads(ionpeak("configure")[1])["compounds"]) == 20


def test_a_builders_module_gets_peaks_and_statuses(board, ionpeak):
    source = (EXAMPLES / "fan_handler.py").read_text().replace("WEAK_RIP = 100", "WEAK_RIP = 500")
    (board.flash / "fan_handler.py").write_text(source)
    assert ionpeak("configure", "handler=fan_handler")[0] == 0
    assert "device:" not in ionpeak("listen", "--start", "--runs", 1)[2]
    assert pins(board).count("16:1") == 1 and {"17:1", "17:0"} <= set(pins(board))


def test_a_fault_in_that_module_is_placed_and_costs_no_peak(board, ionpeak):
    (board.flash / "mine.py").write_text("def on_peak(peak, *_):\n    peak.volume = {}['x']\n")
    ionpeak("configure", "handler=mine")
    status, out, err = ionpeak("listen", "--start", "--runs", 1)
    assert (status, len(out.splitlines())) == (0, 6)
    assert err.count("on_peak: KeyError: x (mine.py, line 2)") == 1


def test_reports_go_out_on_a_uart(board, ionpeak, tmp_path, eventually):
    ionpeak("configure", "uart.id=0", "uart.tx=0", "--compounds", EXAMPLES / "alarms.csv")
    ionpeak("listen", "--start", "--runs", 1)
    eventually(lambda: read_capture(board.flash / "uart").runs[0].complete)
    shutil.copy(board.flash / "uart", tmp_path / "uart.cap")
    assert read_capture(tmp_path / "uart.cap").warnings == []
    lines = example("uart_receiver.py", input=(tmp_path / "uart.cap").read_bytes()).splitlines()
    assert len(lines) == 5 and "24.0 s 0.628 Vs/cm2 third ALARM (not measured)" in lines
