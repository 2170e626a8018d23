"""Booting, and setting up, starting and ending runs. It is unloaded while a run goes on."""

import gc
import os
import struct
import sys
import time

from ionpeak import Extractor, Instrument, Settings, __version__, report
from ionpeak.checks import const

from . import prepare, release, unload
from .clock import ticks_diff, ticks_ms, ticks_us
from .run import Run

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .config import Config
    from .device import Device

# Before a run starts by itself. If a source hangs the board, mpremote gets in during this pause.
_PAUSE_MS = const(1000)
_STORE = const("ionpeak_device.store")
_FEWEST_SPECTRA = const(40)  # a shorter run from a cold start has learned too little to hand on
_NO_ROOM = const("no memory to keep the background between runs, so the start is cold")


def explain(error: BaseException) -> str:
    try:
        from . import faults

        unload(faults.__name__)
        return faults.explain(error)
    except MemoryError:
        return repr(error)


def random_number() -> int:
    """24 bits. Some STM32 chips have no generator; there the time has to do."""
    if hasattr(os, "urandom"):
        return int.from_bytes(os.urandom(3), "little")
    return int(ticks_us() ^ int(time.time())) & 0xFFFFFF


def boot(device: "Device") -> None:
    """Check the kernels and read the settings. After a fault the device stays idle."""
    from . import config

    unload(config.__name__)
    device.identity, device.idle_since_ms = random_number(), ticks_ms()
    if __file__.endswith(".py"):
        from . import requests

        release(requests.__name__)  # on a board it stays: compiling it in mid-run costs spectra
    device.config = config.checked({"version": 1, "start": "command"})
    if device.watchdog.bit:
        report_fault(device, "the watchdog reset the board")
    try:
        settings = config.load(device.path)
        connect(device, settings)
        adopt(device, settings)
    except Exception as error:  # made-up peaks would pass for measured ones
        connect(device, {})
        adopt(device, device.config)
        report_fault(device, f"{device.path}: {explain(error)}", True)
    try:
        config.check_kernels(device.config["kernels"])
    except Exception as error:  # as when this MicroPython cannot compile them at all
        device.due = False
        report_fault(device, "kernels: " + explain(error), True)


def shut_down(device: "Device") -> None:
    try:
        device.link.streaming = False
        end(device, report.INTERRUPTED)
        if device.recorder:
            from . import store

            store.close(device.recorder)
        connect(device, {})
        while device.link.flush():
            pass
    except OSError:  # the host is gone
        pass


def report_fault(device: "Device", message: str, halted: bool = False) -> None:
    device.fault, device.halted = message, halted
    device.link.send(report.ERROR, 0, 0, message.encode())


def _gated(settings: "Config") -> bool:
    """Whether the board makes the gate pulse itself."""
    return settings.get("source") == "adc" and "gate_period_ms" in settings["source_options"]


def connect(device: "Device", settings: "Config") -> None:
    """Release the pins, the UART and the builder's module, and take those that `settings` name."""
    trigger, device.trigger = device.trigger, None
    if trigger:
        trigger.close()
    if settings.get("start_pin") is not None:
        from .trigger import Trigger

        device.trigger = Trigger(settings["start_pin"])
    if _gated(settings) or _gated(device.config):
        from .sources import gated

        gated.connect(device, settings, _gated)
    if device.run:  # a measurement keeps its alarms
        return
    actions, device.actions = device.actions, None
    if actions:
        actions.close()
    if settings.get("monitor"):
        from . import alarms

        device.actions = alarms.Alarms(settings)
    elif settings.get("compounds") or settings.get("handler") or settings.get("uart"):
        from .actions import Actions

        device.actions = Actions(settings)


def adopt(device: "Device", settings: "Config") -> None:
    device.watchdog.arm(settings["watchdog_s"])
    device.config = settings
    device.due = settings["start"] != "command"


def idle(device: "Device") -> None:
    """Start a run that is due, or set one up for the start pin."""
    if device.config["source"] == "host" or refusal(device):
        return
    rested = ticks_diff(ticks_ms(), device.idle_since_ms) > _PAUSE_MS
    if (device.trigger and device.trigger.fired) or (rested and device.due):
        start(device, device.config)
    elif rested and device.trigger and not device.ready:
        device.ready = set_up(device, device.config)


def refusal(device: "Device") -> str:
    """The fault, if it is one that trying again cannot mend: of the settings or the kernels."""
    lasting = device.fault.startswith(device.path) or device.fault.startswith("kernels:")
    return device.fault if lasting and device.halted else ""


def _source_class(name: str) -> "Any":
    module = "ionpeak_device.sources." + name if name in ("adc", "host", "synthetic") else name
    if name != "synthetic":  # the default: it may have run since boot
        unload("ionpeak_device.sources.synthetic")
    try:
        __import__(module)
        return sys.modules[module].Source
    except (ImportError, AttributeError) as error:
        raise ValueError(f"source {name}: {explain(error)}") from None


def make_run(settings: "Config", link: "Any") -> Run:
    """A run with all its buffers. Its source has to be stopped, even if it never starts."""
    instrument = Instrument(**settings["instrument"])
    core_settings = Settings(**settings["settings"])
    source_class = _source_class(
        "ionpeak_device.sources.gated" if _gated(settings) else settings["source"]
    )
    classes: Any = Extractor, Run
    if settings.get("monitor"):
        from . import monitor

        classes = monitor.CLASSES
    gc.collect()  # the largest buffers come first, while the heap is in one piece
    source = source_class(instrument, **settings["source_options"])
    try:
        extractor = classes[0](instrument, core_settings, settings["kernels"])
    except BaseException:
        source.stop()
        raise
    about: Config = {
        "version": __version__,
        "kernels": extractor.kernels_name,
        "source": settings["source"],
        "name": settings.get("name", ""),
    }
    if settings["compounds"]:
        about["compounds"] = len(settings["compounds"])
    run: Run = classes[1](settings, link, source, extractor, about)
    return run


def next_run(device: "Device", settings: "Config") -> Run:
    """`make_run`, starting from the last run's background if that is alike and there is room."""
    for name in "instrument", "settings", "source", "source_options", "kernels", "monitor":
        if device.known and device.known[0].get(name) != settings.get(name):
            device.known = None
    run = None
    try:
        run = make_run(settings, device.link)
    except MemoryError:
        if not device.known:
            raise
    if not run:
        device.known = None
        run = make_run(settings, device.link)
        run.warned = _NO_ROOM
    if device.known:
        run.extractor.start_from(device.known[1])
    run.about["warm_start"] = bool(device.known)
    return run


def _keep_background(device: "Device", run: Run) -> None:
    settings = run.config
    if settings["source"] == "host" or settings.get("monitor"):
        return
    if run.about["warm_start"] or run.spectra >= _FEWEST_SPECTRA:
        try:
            run.extractor.start_from(None)
            gc.collect()
            # Unless four spectra would fit, it can split the room that the next run's one needs.
            if hasattr(gc, "mem_free") and gc.mem_free() < 8 * run.extractor.instrument.points:
                raise MemoryError
            known = run.extractor.known_background()
            device.known = (settings, known) if known else None
        except MemoryError:
            run.warn(_NO_ROOM)


def set_up(device: "Device", settings: "Config") -> Run:
    run = next_run(device, settings)
    run.identity = device.identity = device.identity % 0xFFFF + 1  # 0 is "outside any run"
    if settings.get("monitor"):
        from . import blanks

        blanks.load(device, run)
    if settings["store_kib"] != 0 and settings["source"] != "host":
        prepare(_STORE)
        from . import store

        try:
            recorder = device.recorder
            if not recorder or recorder.limit < 0:
                name = f"{random_number():06x}{random_number():06x}"
                device.recorder = recorder = store.find(device.path, name)
            assert recorder
            store.begin(recorder, run, settings["store_kib"], device.watchdog)
        except Exception as error:  # a run that is only sent is better than none
            run.about.pop("stored_as", None)
            run.warned = "this run is not stored: " + store.reason(error)
            store.discard(device.recorder)
    if hasattr(gc, "mem_free"):
        release(_STORE)
        gc.collect()
        run.free_bytes = gc.mem_free()
    return run


def start(device: "Device", settings: "Config") -> None:
    if device.ready and settings is device.config:
        run, device.ready = device.ready, None
    else:
        end(device, report.STOPPED)
        run = set_up(device, settings)
    device.run, run.actions, device.known = run, device.actions, None
    if device.halted and not refusal(device):
        device.fault, device.halted = "", False
    run.fed_at_ms = ticks_ms()
    try:
        run.source.start()  # first, since retention time counts from here
    finally:
        run.send(report.HEADER, run.header(), False)  # the store has it already
    if settings["source"] != "host":
        from . import dating

        release(dating.__name__)
        dating.date(device, run)
    warning, run.warned = run.warned, ""
    run.warn(warning)
    if run.actions:
        run.actions.on_start(run)
    release("ionpeak_device.clock")  # those who need it hold its functions
    release(__name__)


def end_by(device: "Device", error: Exception) -> None:
    """End the run that raised `error`, or say why none could be set up."""
    if isinstance(error, EOFError):
        end(device, report.COMPLETE)
        return
    message = explain(error)
    if device.run:
        device.run.send(report.ERROR, message.encode())
    elif message != device.fault or not device.halted:
        report_fault(device, message, True)
    end(device, report.FAILED)


def end(device: "Device", reason: int) -> None:
    run, ready = device.run, device.ready
    device.run = device.ready = None
    if ready:
        ready.source.stop()
    if run:
        device.watchdog.feed()
        _finish(device, run, reason)
    if device.recorder:
        prepare(_STORE)
        from . import store

        if ready:
            store.discard(device.recorder)
        if run and run.recorder:
            store.finish(device.recorder, run, device.watchdog)
        release(_STORE)
        try:
            store.erase(device.recorder, device.watchdog)
        except OSError as error:
            device.recorder.limit = -1
            report_fault(device, "the stored runs are not erased: " + store.reason(error))
    device.link.streaming = False
    device.due = device.config["start"] == "repeat"
    device.idle_since_ms = ticks_ms()
    if device.trigger:
        device.trigger.fired = False


def _finish(device: "Device", run: Run, reason: int) -> None:
    """Stop the source, and report the peaks still open unless mpremote is waiting."""
    try:
        try:
            run.source.stop()
        finally:
            if not hasattr(run, "extractor"):  # it had to make room for this module
                raise MemoryError("the last peaks are lost")
            if reason != report.INTERRUPTED:
                run.send_peaks(run.extractor.finish())
                if run.timed:
                    run.send_status(True)
            run.send_doubts()
    except Exception as error:
        run.send(report.ERROR, explain(error).encode())
        reason = report.FAILED
    if reason in (report.COMPLETE, report.STOPPED):
        _keep_background(device, run)
    if run.recorder and run.unkept:  # the last status has the counts of the whole run
        run.recorder.waiting.append(run.unkept)
    if run.actions:
        run.actions.on_end(run, reason)
    totals = run.retention_s, run.spectra, run.peaks
    run.send(report.END, struct.pack(report.END_LAYOUT, reason, *totals))
