"""The store on real littlefs, in Unix MicroPython: power cuts, a full flash, and erases."""

import json
from pathlib import Path

import pytest

from ionpeak.report.decoder import Decoder
from ionpeak_host.device.capture import Capture
from ionpeak_host.device.runs import alarm_changes
from ionpeak_host.device.stored import part_lines

PROBE = Path(__file__).parents[2] / "tools" / "performance" / "flash_probe.py"
SETUP = """
import json, os
from flash_probe import Bench, MemoryFlash, configure
from ionpeak import report
from ionpeak_device import store
TINY = {"points": 200, "drift_step_ms": 0.1, "drift_start_ms": 10}
def fresh(blocks, **entries):
    flash = MemoryFlash(blocks)
    flash.mount("/f")
    options = {"paced": False, "period_s": 0.5}
    configure("/f", **dict({"instrument": TINY, "source_options": options, "run_s": 14}, **entries))
    return flash
def files():
    names = [name for name in os.listdir("/f/ionpeak-runs") if name[0].isdigit()]
    return {name: open("/f/ionpeak-runs/" + name, "rb").read().hex() for name in names}
def show(*values):
    print(json.dumps(values))
"""
# A source whose run has PEAKS peaks, and which notes the erases during it.
BUSY = """
import sys
from ionpeak import Extractor, InverseGaussian, Peak
from ionpeak_device.sources import synthetic
class Source(synthetic.Source):
    def start(self):
        Source.during = -sum(flash.erases)
    def stop(self):
        Source.during += sum(flash.erases)
sys.modules["busy"] = type("Module", (), {"Source": Source})
def feed(self, spectrum, retention_s):
    shape = InverseGaussian(1.0, 40.0, retention_s)
    return [Peak(1.0, shape, shape, 1.0, 0.03)] if retention_s < PEAKS / 2 else []
Extractor.feed, Extractor.finish = feed, lambda self: []
"""


@pytest.fixture
def script(micropython):
    def run(source):
        out = micropython(SETUP + source, {"flash_probe.py": PROBE.read_bytes()})
        return [json.loads(line) for line in out.splitlines()]

    return run


def heard(data):
    capture = Capture("run")
    for frame in Decoder().feed(data):
        capture.add(frame)
    return capture


def stored(files):
    places = sorted(files, key=lambda name: tuple(map(int, name.split("-"))))
    return heard(b"".join(b"".join(part_lines(bytes.fromhex(files[name]))) for name in places))


def test_a_power_cut_at_any_write_loses_at_most_the_run_in_progress(script):
    (before, whole, writes), *cuts = script("""
flash = fresh(40, store_kib=16)
Bench(3).serve("/f")
before, image = files(), bytes(flash.data)
flash.log.clear()
erase = {"do": "erase", "name": store.find("/f/ionpeak.json").name, "before": 6}
Bench(4, report.pack(report.COMMAND, 2, 0, json.dumps(erase).encode())).serve("/f")
show(before, files(), len(flash.log))
for count in range(len(flash.log)):
    for share in (0.4, 1):  # of the last write or erase
        os.umount("/f")
        cut = MemoryFlash(40, image)
        for n, (at, data) in enumerate(flash.log[: count + 1]):
            data = data[: int(share * len(data))] if n == count else data
            cut.data[at : at + len(data)] = data
        cut.mount("/f")
        left = files()
        Bench(1).serve("/f")
        show(left, files(), store.describe(store.find("/f/ionpeak.json")))
""")
    assert set(before) == {"1-0", "2-0", "3-0"} and set(whole) == {"6-0", "7-0"}
    assert len(cuts) == 2 * writes > 40
    finished = set()
    for left, later, state in cuts:
        numbers = sorted(int(name.split("-")[0]) for name in left)
        assert numbers == list(range(numbers[0], numbers[-1] + 1))
        assert all(left[f"{number}-0"] for number in numbers[:-1]), "only the newest is empty"
        runs = stored(left).runs
        assert all(run.complete and len(run.peaks) == 1 for run in runs)
        now = {run.stored_as[1] for run in runs}
        gone = {number for number in finished - now}
        assert all(number < numbers[0] for number in gone), "a finished run only gives way"
        assert len(now) >= 3 or state["erased_to"] == 6
        finished |= now
        newest = stored(later).runs[-1]
        assert newest.complete and newest.stored_as[1] == numbers[-1] + 1
        assert state["gave_way"] == (3 if state["erased_to"] == 6 else state["oldest"][0] - 1)
    assert finished == set(range(1, 8))


def test_on_a_full_flash_the_oldest_run_makes_room_and_settings_are_still_saved(script):
    ((kept, sent, state),) = script("""
flash = fresh(40, store_kib=1000)
Bench(3).serve("/f")
with open("/f/ballast", "wb") as file:
    file.write(bytes(4096 * (os.statvfs("/f")[4] - 4)))
request = report.pack(report.CONFIGURE, 2, 0, open("/f/ionpeak.json", "rb").read())
bench = Bench(5, request).serve("/f")
show(files(), bytes(bench.sent).decode(), store.describe(store.find("/f/ionpeak.json")))
""")
    assert set(kept) == {"6-0", "7-0", "8-0"} and state["gave_way"] == 5
    assert all(run.complete for run in stored(kept).runs)
    assert heard(sent.encode()).warnings == []
    assert b'"config"' in Decoder().feed(sent.encode())[-1].payload


def test_without_any_room_runs_go_on_and_say_so(script):
    ((sent, later),) = script("""
flash = fresh(16)
with open("/f/ballast", "wb") as file:
    file.write(bytes(4096 * (os.statvfs("/f")[4] - 1)))
sent = Bench(2).serve("/f").sent
os.remove("/f/ballast")
Bench(1).serve("/f")
show(bytes(sent).decode(), files())
""")
    runs = heard(sent.encode()).runs
    assert [(run.complete, run.errors) for run in runs] == 2 * [
        (True, ["this run is not stored: the flash is full"])
    ]
    assert stored(later).runs[0].complete


def test_a_flash_that_fills_up_in_mid_run_costs_only_the_store(script):
    ((sent, kept),) = script(f"""
flash, PEAKS = fresh(40, source="busy", run_s=150), 250
{BUSY}
def start(self):
    Source.during = 0
    with open("/f/ballast", "wb") as file:
        file.write(bytes(4096 * os.statvfs("/f")[4] - 300))
Source.start = start
sent = Bench(1).serve("/f").sent
show(bytes(sent).decode(), files())
""")
    (run,) = heard(sent.encode()).runs
    assert run.complete and len(run.peaks) == 250
    assert run.errors == ["the rest of this run is not stored: the flash is full"]
    assert len(stored(kept).runs[0].peaks) > 60


@pytest.mark.parametrize(("peaks", "erases"), [(70, False), (250, True)])
def test_an_ordinary_run_needs_no_erase_and_a_crowded_one_is_kept_whole(script, peaks, erases):
    ((during, kept),) = script(f"""
flash, PEAKS = fresh(40, source="busy", run_s=150), {peaks}
{BUSY}
Bench(1).serve("/f")
show(Source.during, files())
""")
    (run,) = stored(kept).runs
    assert (bool(during), run.complete, len(run.peaks)) == (erases, True, peaks)


@pytest.mark.parametrize("monitor", [{}, {"spectra": 2}])
def test_an_alarm_that_came_and_went_outlasts_a_power_cut(script, monitor):
    ((kept,),) = script(f"""
import sys
from ionpeak_device.sources import synthetic
compounds = [["first", 8, 2, 0.58, 0.01, 50, None]]
flash = fresh(40, source="cut", run_s=30, compounds=compounds, alarm_s=1, monitor={monitor})
class Source(synthetic.Source):
    def read(self):
        retention_s = super().read()
        if retention_s == 25:
            Source.image = bytes(flash.data)
        return retention_s
sys.modules["cut"] = type("Module", (), {{"Source": Source}})
Bench(1).serve("/f")
os.umount("/f")
MemoryFlash(40, Source.image).mount("/f")
show(files())
""")
    (run,) = stored(kept).runs
    assert run.end is None
    if monitor:
        assert [on for _, _, on in alarm_changes(run.means)] == [True, False]
    else:
        assert run.alarms == ["first"] and run.peaks[0].alarm
