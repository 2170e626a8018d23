"""Answering the host (docs/protocol.md). Loaded only while requests come."""

import json
import time

from ionpeak import __version__, report
from ionpeak.checks import const

from . import prepare, release, unload

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .config import Config
    from .device import Device

_BUSY = "a measurement is running; end it with `ionpeak listen --stop`"


def answer(
    device: "Device", version: int, kind: int, host: int, number: int, payload: memoryview
) -> None:
    """Obey one request and send its reply. A repeated request gets the same reply again."""
    reply: bytes | None = device.answered[2]
    if device.answered[0] != host or device.answered[1] != number:
        try:
            if version != report.VERSION:
                raise ValueError(f"the firmware speaks version {report.VERSION}")
            reply = _obey(device, kind, host, payload)
        except Exception as error:
            from . import control

            reply = report.json_payload({"error": control.explain(error)})
        if device.run:
            release("ionpeak_device.control")
        if reply is None:
            return
        if kind not in (report.HELLO, report.COMMAND):  # long replies, and harmless to do twice
            device.answered = host, number, reply
    device.link.send(report.REPLY, host, number, reply or b"")


def _obey(device: "Device", kind: int, host: int, payload: memoryview) -> "bytes | None":
    """The reply to a request, or None while a spectrum is incomplete."""
    if kind == report.SAMPLES:
        if not (device.run and device.link.streaming and host == device.streamer):
            raise ValueError("the streamed run has ended, or the device was reset")
        if not device.run.source.accept(payload):
            return None
        device.advance()
        return b""
    given: Config = json.loads(bytes(payload)) if payload else {}
    if kind == report.COMMAND:
        return _command(device, host, given)
    if kind == report.HELLO:
        _hello(device, given)
    elif kind == report.START:
        _start(device, host, given)
    elif kind == report.STOP:
        prepare("ionpeak_device.control")
        from . import control

        replay = device.link.streaming
        control.end(device, report.STOPPED)
        device.due = device.due and replay  # breaking off a replay pauses nothing
    elif kind == report.CONFIGURE:
        _configure(device, given)
    else:
        raise ValueError(f"unknown request {kind}")
    state: Config = {"version": __version__, "run": device.run.identity if device.run else 0}
    if kind in (report.HELLO, report.CONFIGURE):
        state.update(config=device.config, fault=device.fault, halted=device.halted)
        state["commands"] = "store", "read", "erase", "tap", "blank"
    return report.json_payload(state)


def _hello(device: "Device", given: "Config") -> None:
    run = device.run
    if "time" in given:
        device.clock_s = int(time.mktime(tuple(given["time"]) + (0, 0, -1))) - int(time.time())
        if run and "started" not in run.about and run.about["source"] != "host":
            from . import dating

            release(dating.__name__)
            dating.date(device, run)
    if device.fault:
        device.link.send(report.ERROR, 0, 0, device.fault.encode())
    if run:
        run.send(report.HEADER, run.header(), False)


def _command(device: "Device", host: int, given: "Config") -> bytes:
    """The requests that go by name. A new one needs a branch here and its name in `commands`."""
    name = given.get("do")
    if name == "tap":
        prepare("ionpeak_device.tap")
        from . import tap

        return tap.answer(device, host, given)
    if name == "blank":
        from . import blanks

        return blanks.answer(device, given)
    from . import store

    if name not in ("store", "read", "erase"):
        raise ValueError(f"unknown command {name}")
    recorder = device.recorder
    if not recorder or recorder.limit < 0:
        recorder = device.recorder = store.find(device.path)
    if not recorder:
        return b""
    if name == "read":
        return store.read(recorder, given["run"], given["part"], given["offset"])
    if name == "erase":
        if given["name"] != recorder.name:
            raise ValueError("this is another store than the one that was fetched")
        store.ask_to_erase(recorder, given["before"])
        if not device.run:  # else it waits for the run's end, so as to cost no spectrum
            store.erase(recorder, device.watchdog)
    return report.json_payload(store.describe(recorder))


def _measuring(device: "Device") -> bool:
    """Whether ending the current run would spoil a real measurement."""
    return device.run is not None and device.run.about["source"] not in ("synthetic", "host")


def _start(device: "Device", host: int, replay: "Config") -> None:
    prepare("ionpeak_device.control")
    from . import control

    settings, refusal = device.config, control.refusal(device)
    if refusal and not (replay and refusal.startswith(device.path)):
        raise ValueError(refusal)
    if replay:
        if _measuring(device):
            raise ValueError(_BUSY)
        settings = dict(settings, source="host", source_options={}, run_s=0)
        settings.update(replay)
    elif settings["source"] == "host":
        raise ValueError("the source is the host; use `ionpeak replay`")
    try:
        control.start(device, settings)
    except Exception:
        control.end(device, report.FAILED)
        raise
    device.link.streaming, device.streamer = bool(replay), host


def _configure(device: "Device", given: "Config") -> None:
    prepare("ionpeak_device.config")
    from . import config, control, options

    unload(config.__name__)
    unload(options.__name__)
    settings, old = config.checked(given), device.config
    options.check_positions(settings)
    if not _measuring(device):
        control.end(device, report.STOPPED)
        config.check_kernels(settings["kernels"])
        trial = control.next_run(device, settings)  # refuses what would not start
        trial.source.stop()
        if trial.warned:
            device.link.send(report.ERROR, 0, 0, trial.warned.encode())
        del trial
    else:
        for name in ("source", "compounds", "alarm_s", "handler", "uart", "monitor"):
            if settings.get(name) != old.get(name):
                raise ValueError(_BUSY)
    try:
        control.connect(device, settings)
        config.save(device.path, settings)
    except Exception:
        control.connect(device, old)
        raise
    control.adopt(device, settings)
    device.fault, device.halted = "", False
