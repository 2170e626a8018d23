"""The run loop against a host that is absent or slow, and its watchdog and settings file."""

import ast
import json
import os
import select
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import ionpeak_device
from ionpeak import report
from ionpeak.report.decoder import Decoder
from ionpeak_device import config, run
from ionpeak_device.device import Device
from ionpeak_device.link import Link
from ionpeak_device.posix import SystemdWatchdog
from ionpeak_device.sources import synthetic

ROOT = Path(__file__).parents[2]
SMALL = {"points": 200, "drift_step_ms": 0.1, "drift_start_ms": 10}


class Wire:
    """A port that takes `room` bytes, and brings Ctrl-C after `reads` reads."""

    def __init__(self, room=1 << 30, reads=0, request=b""):
        self.room, self.reads, self.request = room, reads, request
        self.sent = b""

    def read(self, streaming):
        self.reads -= 1
        if self.reads < 0:
            raise KeyboardInterrupt
        request, self.request = self.request, b""
        return request

    def write(self, data):
        taken = bytes(data[: self.room])
        self.room -= len(taken)
        self.sent += taken
        return len(taken)

    def wait(self):
        pass


class Dog:
    def __init__(self, bit=False):
        self.bit, self.timeouts, self.meals = bit, [], 0

    def arm(self, timeout_s):
        self.timeouts.append(timeout_s)

    def feed(self):
        self.meals += 1


def serve(tmp_path, dog, reads, **entries):
    settings = {"version": 1, "instrument": SMALL, "source_options": {"paced": False}} | entries
    (tmp_path / "board.json").write_text(json.dumps(settings))
    wire = Wire(reads=reads, request=report.pack(report.START, 1, 1))
    Device(wire, dog, str(tmp_path / "board.json")).serve()
    return Decoder().feed(wire.sent)


def test_ctrl_c_disarms_the_watchdog_and_says_so(tmp_path):
    dog = Dog(bit=True)
    frames = serve(tmp_path, dog, 20, watchdog_s=5)
    assert dog.timeouts == [5, 0] and dog.meals >= 20
    assert frames[0].content == "the watchdog reset the board"
    assert (frames[-1].content.reason, frames[-1].content.spectra) == ("interrupted", 20)


def test_the_header_is_repeated_for_listeners_that_cannot_ask(tmp_path):
    options = {"paced": False, "period_s": 2}
    frames = serve(tmp_path, Dog(), 70, run_s=0, source_options=options)
    assert sum(frame.kind == report.HEADER for frame in frames) == 3


def test_a_silent_source_fails_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_SILENT_MS", -1)
    monkeypatch.setattr(run, "_STARVED_S", -1)
    frames = serve(tmp_path, Dog(), 5, source_options={"period_s": 10})
    assert "no spectrum from synthetic" in next(f.content for f in frames if f.kind == report.ERROR)
    assert frames[-1].content.reason == "failed"


def test_a_source_says_why_it_is_silent_once_and_long_before_the_run_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_SILENT_MS", -1)
    monkeypatch.setattr(synthetic.Source, "doubt", lambda *_: "no gate pulse", raising=False)
    frames = serve(tmp_path, Dog(), 9, source_options={"period_s": 10})
    assert [f.content for f in frames if f.kind == report.ERROR] == ["no gate pulse"]
    assert frames[-1].content.reason == "interrupted"


def test_a_full_queue_gives_up_statuses_before_peaks_and_tears_no_frame():
    wire = Wire(room=30)
    link = Link(wire)
    for number in range(400):
        link.send(report.STATUS if number % 10 else report.ERROR, 1, number, bytes(56))
        link.flush()
    wire.room = 1 << 30
    while link.flush():
        pass
    decoder = Decoder()
    frames = decoder.feed(wire.sent)
    assert [f.sequence for f in frames if f.kind == report.ERROR] == list(range(0, 400, 10))
    assert len(wire.sent) < 4400 and decoder.damaged == 0


def test_patience_with_a_streaming_host_goes_by_the_clock(monkeypatch):
    wire, now_ms = Wire(room=0), [0]
    wire.wait = lambda: now_ms.append(now_ms[-1] + 10)  # as on an ESP32
    monkeypatch.setattr("ionpeak_device.link.ticks_ms", lambda: now_ms[-1])
    link = Link(wire)
    link.streaming = True
    for number in range(2):
        link.send(report.ERROR, 1, number, bytes(2000))
    assert now_ms[-1] == 1000


def test_a_run_holds_only_the_code_that_spectra_need(micropython):
    loaded = micropython("""
        import sys
        from ionpeak_device import boot, sources
        class Source:
            dropped = 0
            def __init__(self, instrument): self.spectrum = sources.blank(instrument.points)
            def start(self): pass
            def stop(self): pass
            def read(self):
                print("\\n" + " ".join(sorted(sys.modules)))
                raise KeyboardInterrupt
        sys.modules["mine"] = type("Module", (), {"Source": Source})
        open("ionpeak.json", "w").write('{"version": 1, "source": "mine"}')
        boot.Console.read = lambda self, streaming: b""
        boot.main()
    """).split()
    ours = {name.split(".")[1] for name in loaded if name.startswith("ionpeak_device.")}
    assert ours == set(
        "board boot clock console device files health heap link outputs pins recorder run sources "
        "state watchdog".split()
    )
    assert "ionpeak.kernels.check" not in loaded


def test_garbage_is_collected_when_it_has_nearly_filled_the_heap_and_not_before(micropython):
    free, *left = micropython(
        """
        import gc
        from ionpeak_device import heap
        print(free := heap.free_bytes())
        for turn in range(4 * free // 2048):
            garbage = [(turn,) for _ in range(50)]
            before = gc.mem_free()
            if heap.collect_if_due(free):
                print(before)
    """,
        heap_bytes=300_000,
    ).split()
    assert 4 <= len(left) <= 6 and all(4000 < int(each) < 20_000 for each in left)


def test_an_esp32_keeps_silent_after_a_slow_write_until_the_host_speaks(micropython):
    sent = micropython("""
        import time
        from ionpeak_device.console import Console
        from ionpeak_device.console_esp32 import Esp32Console
        Console.write = lambda self, data: time.sleep_ms(60 * (data[0] == 33)) or 1
        Console.read = lambda self, streaming: b"x"
        port, write = Esp32Console(), lambda text: port.write(memoryview(text))
        print(write(b"!ab"), write(b"a"), len(port.read(False)), write(b"a"))
    """)
    assert sent.split() == ["1", "0", "1", "1"]


def test_an_esp32_writes_no_faster_than_the_uart_that_copies_its_console(micropython):
    sent = micropython("""
        from ionpeak_device import console, console_esp32
        console.Console.write = lambda self, data: 1
        port = console_esp32.Esp32Console()
        for now in 1000, 1000, 1002, 1500:
            console_esp32.ticks_ms = lambda: now
            print(port.write(memoryview(bytes(200))))
    """)
    assert sent.split() == ["120", "0", "22", "120"]


def test_an_error_of_the_firmware_itself_leaves_the_watchdog_armed(tmp_path, monkeypatch):
    monkeypatch.setattr(Wire, "wait", lambda self: 1 / 0)
    dog = Dog()
    with pytest.raises(ZeroDivisionError):
        serve(tmp_path, dog, 99, source_options={"period_s": 10})
    assert dog.timeouts == [8]


def test_each_module_imports_only_from_the_rows_below_its_own():
    table = [line for line in ionpeak_device.__doc__.splitlines() if line.startswith("    ")]
    rows = {name: row for row, line in enumerate(table) for name in line.split("  ")[2].split(", ")}
    folder = Path(ionpeak_device.__file__).parent
    assert {path.stem for path in folder.glob("*.py")} | {"sources", "linux"} == {*rows, "__init__"}
    for path in set(folder.glob("*.py")) - {folder / "__init__.py"}:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                names = [node.module] if node.module else [alias.name for alias in node.names]
                for name in set(names) - {"SETTINGS_FILE"}:
                    assert rows[name.split(".")[0]] > rows[path.stem], (path.name, name)


@pytest.mark.parametrize("runtime", ["micropython", "cpython"])
def test_a_host_that_reads_nothing_does_not_stall_acquisition(
    runtime, micropython_path, tmp_path, eventually
):
    (tmp_path / "marking.py").write_text(
        "from ionpeak_device.sources import synthetic\n"
        "class Source(synthetic.Source):\n"
        "    def stop(self): open('done', 'w').close()\n"
    )
    # A status for each of 1200 spectra is more than a pipe holds.
    settings = {"version": 1, "source": "marking", "start": "boot", "status_s": 0, "run_s": 300}
    settings |= {"instrument": SMALL, "source_options": {"paced": False}}
    (tmp_path / "ionpeak.json").write_text(json.dumps(settings))
    command = [micropython_path, ROOT / "firmware" / "main.py"]
    with subprocess.Popen(
        command if runtime == "micropython" else [sys.executable, "-m", "ionpeak_device"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=tmp_path,
        env=os.environ | {"MICROPYPATH": f"{ROOT}/shared:{ROOT}/firmware:{tmp_path}"},
    ) as device:
        try:
            eventually((tmp_path / "done").exists)
            decoder, frames = Decoder(), []
            while not frames or frames[-1].kind != report.END:
                frames += decoder.feed(device.stdout.readline())
        finally:
            device.kill()
    assert frames[-1].content.spectra == 1200 > len(frames)
    assert sum(frame.kind == report.PEAK for frame in frames) == frames[-1].content.peaks > 0


def test_a_pi_goes_on_measuring_while_its_serial_port_is_away(tmp_path):
    def plug_in():
        host, device = os.openpty()
        (tmp_path / "new").symlink_to(os.ttyname(device))
        (tmp_path / "new").replace(tmp_path / "tty")
        return open(host, "rb", buffering=0), device

    def next_status(host):
        frames = []
        while not frames or frames[0].kind != report.STATUS:
            assert select.select([host], [], [], 60)[0]
            frames = Decoder().feed(host.readline())
        return frames[0]

    settings = {"version": 1, "instrument": SMALL, "run_s": 0, "status_s": 0}
    (tmp_path / "ionpeak.json").write_text(json.dumps(settings))
    (host, device), heard = plug_in(), []
    command = [sys.executable, "-m", "ionpeak_device", "--port", tmp_path / "tty"]
    with subprocess.Popen(command, cwd=tmp_path) as pi:
        try:
            for _ in range(2):
                heard.append(next_status(host))
                old, (host, device) = (host, device), plug_in()
                old[0].close()
                os.close(old[1])
        finally:
            pi.terminate()
            host.close()
            os.close(device)
        assert pi.wait() == 0
    assert heard[0].run == heard[1].run and heard[0].content.spectra < heard[1].content.spectra


def test_systemd_is_told_that_the_loop_is_alive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        SystemdWatchdog().feed()
        assert systemd.recv(99, socket.MSG_DONTWAIT) == b"WATCHDOG=1"


def test_a_service_knows_that_it_was_restarted_without_being_stopped(tmp_path, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    bits = []
    for timeout_s in 8, 0, 8:
        dog = SystemdWatchdog()
        bits.append(dog.bit)
        dog.arm(timeout_s)
    assert bits == [False, True, False]


def test_a_settings_file_of_version_1_is_read_for_ever():
    path = Path(__file__).with_name("settings-v1.json")
    assert config.load(str(path)).items() >= json.loads(path.read_text()).items()


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ({"version": 2}, "version must be 1"),
        ({"colour": 1}, "unknown entry colour"),
        ({"instrument": {"length": 1}}, "unknown entry instrument.length"),
        ({"instrument": {"points": "many"}}, "points must be"),
        ({"settings": []}, "settings cannot be"),
        ({"start": "now"}, "start must be"),
        ({"watchdog_s": 30}, "watchdog_s must be"),
    ],
)
def test_a_wrong_entry_is_named(entries, cause):
    with pytest.raises(ValueError, match=cause):
        config.checked({"version": 1} | entries)
