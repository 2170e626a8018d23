"""Following a device run by run: through silences, cuts and resets, and catching up after them."""

import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any

from ionpeak import report
from ionpeak_host.errors import IonpeakError

from . import stored
from .link import Link
from .live import Monitor
from .ports import LinkLost, Port, patience_s
from .runs import Run, counted

PING_S = 2.0  # of silence, before the device is asked whether it is there
DEAD_S = 10.0  # longer than its watchdog takes to restart it
_ONE_WAY_S = 70.0  # a device that cannot be asked repeats its header every minute
_RETRY_S = 0.5
_CATCH_UP_S = 60.0  # between two tries within a run, whose parts close one after the other


class Follower:
    """Shows `runs` runs on `monitor`, or all for None. `failed` says that one was not whole.

    With `backlog` it fetches every stored run that the capture lacks. Otherwise it goes back to
    the capture's first run only, so that a capture made for one sample holds no others.
    """

    def __init__(
        self, open_port: Callable[[], Port], monitor: Monitor, runs: int | None, backlog: bool
    ) -> None:
        self.failed = False
        self.away = False  # the device is silent or unplugged
        self._open_port = open_port
        self._monitor = monitor
        self._left = runs
        self._backlog = backlog
        self._state: dict[str, Any] = {}
        self._shown_from: dict[str, int] = {}  # by store: earlier runs only go into the capture
        self._held = set(monitor.capture.known)  # before this listening
        self._first = True  # the store has not been looked at yet
        self._dated: Run | None = None  # the last one for which the time was given again
        self._joined: Run | None = None  # was going on already
        self._closed: set[tuple[str, int]] = set()
        self._pinged_at = self._caught_up_at = 0.0
        self._errors = 0  # of the device outside any run, looked into so far
        monitor.guided = True
        self._link = self._connect()

    def close(self) -> None:
        self._link.port.close()

    def begin(self, request: int | None = None) -> None:
        """Greet the device, and START a run or STOP one if asked.

        What ended before the greeting was answered is stale: a board keeps the last of its output
        while the port is closed. It goes into the capture, but is neither shown nor counted.
        """
        monitor = self._monitor
        self._greet(need_reply=request is not None)
        monitor.named = bool(self._state.get("config", {}).get("compounds"))
        if request == report.START:
            self._catch_up()  # while the device has time for it
            started = monitor.capture.latest(self._link.request(request)["run"])
            monitor.waiting = [run for run in monitor.waiting if run is started]
            if started and started.stored_as:
                self._shown_from[started.stored_as[0]] = started.stored_as[1]
            if self._state["run"]:
                monitor.say("the run that was going on has been ended")
        elif self._state:
            current = monitor.capture.latest(self._state["run"])
            begun = [monitor.capture.latest(run) for run in self._link.since_reply]
            fresh = [current, *begun]
            monitor.waiting = [run for run in monitor.waiting if any(run is f for f in fresh)]
        else:
            monitor.waiting = [run for run in monitor.waiting[-1:] if not run.end]
        if request != report.START and monitor.waiting:
            self._joined = monitor.waiting[0]
        if request == report.STOP:
            self._link.request(request)
            self._left = len(monitor.waiting)
        self._check_halted()

    def follow(self) -> None:
        while True:
            try:
                if self._first:
                    self._catch_up()
                self._review()
                if self._left == 0:
                    return
                self._link.poll()
                self._watch()
                self._monitor.draw()
            except LinkLost as error:
                self._monitor.say(f"warning: {error}; waiting for the device")
                self._monitor.events.state(None)
                self.away = True
                self._reconnect()

    def _connect(self) -> Link:
        link = Link(self._open_port(), self._monitor.say)
        link.listener = self._monitor
        return link

    def _greet(self, need_reply: bool = True) -> None:
        self._state = self._link.greet(need_reply=need_reply)
        self._errors = len(self._monitor.capture.errors)
        if self._state:
            self._monitor.events.state(self._state)

    def _reconnect(self) -> None:
        """Wait for the device to come back: a board's USB port goes away during a reset."""
        while self.away:
            self.close()
            time.sleep(_RETRY_S)
            with suppress(LinkLost):
                self._link = self._connect()
                self._greet(need_reply=bool(self._state))
                self._monitor.say(f"{self._link.port.name}: the device is back")
                self._catch_up()
                self.away = False

    def _check_halted(self) -> None:
        if self._left and self._state.get("halted") and not self._monitor.waiting:
            raise IonpeakError(f"{self._link.port.name}: no run can start: {self._state['fault']}")

    def _watch(self) -> None:
        """Ask a silent device whether it is there, and say so if it is not."""
        link, monitor, now = self._link, self._monitor, time.monotonic()
        silent_s = now - link.heard_at
        if silent_s > PING_S and now - self._pinged_at > PING_S:
            self._pinged_at = now
            link.send(report.PING)
        limit_s = DEAD_S if link.answers else _ONE_WAY_S if monitor.run else inf
        if self._left and link.answers and silent_s > patience_s() + PING_S:
            raise IonpeakError(f"{link.port.name}: no answer from the device in {silent_s:.0f} s")
        if silent_s > limit_s and not self.away:
            monitor.say(f"warning: {link.port.name}: the device is silent for {silent_s:.0f} s")
            monitor.events.state(None)
            self.away = True
        elif link.answers and silent_s < PING_S:
            if self.away or not self._state or len(monitor.capture.errors) > self._errors:
                if self.away:
                    monitor.say(f"{link.port.name}: the device is back")
                self.away = False
                self._greet()
                self._catch_up()
                self._review()
                self._check_halted()
        elif silent_s < PING_S:
            self.away = False

    def _review(self) -> None:
        """Close the run that is over, and go on to the next."""
        monitor, link = self._monitor, self._link
        while self._left != 0:
            run = monitor.run
            if run is None:
                if not monitor.waiting:
                    return
                if self._skips(monitor.waiting[0]):
                    self._catch_up()
                if self._state and monitor.events.sinks:
                    self._greet()  # another host may have changed the compounds
                monitor.show(monitor.waiting.pop(0))
                continue
            undated = self._state and not (link.older or run.recorded or run.end)
            if undated and run.statuses and run is not self._dated:
                self._dated = run
                self._greet()  # it was reset unnoticed, and has lost the time
            running = link.running
            elsewhere = running is not None and monitor.capture.latest(running) is not run
            if not (run.end or monitor.waiting or elsewhere):
                if run.lost_frames and time.monotonic() - self._caught_up_at > _CATCH_UP_S:
                    self._catch_up()
                return
            if run.lost_frames or not run.end:
                self._catch_up()
            monitor.close()
            self._finish(run)

    def _skips(self, run: Run) -> bool:
        """Whether a whole run has passed unheard before this one."""
        if not run.stored_as:
            return False
        name, number = run.stored_as
        return number > self._shown_from.get(name, 1) and (name, number - 1) not in self._closed

    def _finish(self, run: Run) -> None:
        if self._left:
            self._left -= 1
            # A late listener cannot expect the first peaks of a run that the board does not store,
            # nor all the means of a monitoring.
            excused = run is self._joined and (run.monitored or not run.stored_as)
            ended = run.end is not None and run.end.reason in ("complete", "stopped")
            self.failed |= not (run.complete or (excused and ended))
        self.failed |= run.end is not None and run.end.reason == "failed"
        if run.stored_as:
            self._closed.add(run.stored_as)
        if run.end and not run.lost_frames:
            self._monitor.capture.forget(run)

    def _catch_up(self) -> None:
        """Fetch from the board's store what has not been heard."""
        self._caught_up_at = time.monotonic()
        try:
            if self._state and (store := stored.ask(self._link)):
                self._fetch(store, self._first)
        except LinkLost:
            raise
        except IonpeakError as error:
            self._monitor.say(f"warning: cannot catch up: {error}")
        self._first = False

    def _fetch(self, store: stored.Store, first: bool) -> None:
        monitor, capture = self._monitor, self._monitor.capture

        def number(run: Run) -> float:
            ours = run.stored_as and run.stored_as[0] == store.name
            return run.stored_as[1] if run.stored_as and ours else inf

        heard = {number(run): run for run in (monitor.run, *monitor.waiting) if run}
        coming = store.open[0] if store.open else store.newest + 1
        shown_from = int(min(coming, *heard, inf)) if first else 1  # else the store is new
        shown_from = self._shown_from.setdefault(store.name, shown_from)
        held = [number for name, number in self._held if name == store.name]
        start = 1 if self._backlog else min([shown_from, *held])
        intact = coming if coming in heard and not heard[coming].lost_frames else None
        losses = capture.store_losses()
        fetched = stored.fetch(
            self._link, store, capture, monitor, lambda n: n >= start and n != intact
        )
        # Late news of a run that is not to be shown goes only into the capture.
        waiting = [run for run in monitor.waiting if number(run) >= shown_from]
        waiting = [run for run in waiting if run.stored_as not in self._closed]
        monitor.waiting = sorted(waiting, key=number)
        if earlier := sum(n < shown_from for n in fetched):
            monitor.say(f"fetched {counted(earlier, 'earlier run')} into the capture")
        for line in capture.store_losses():
            if line not in losses:
                monitor.say(f"warning: {line}")
        left = [n for n in store.numbers if n < start and (store.name, n) not in capture.whole]
        if first and left:
            holds = counted(len(left), "earlier run")
            monitor.say(f"the board holds {holds}, which `ionpeak download` fetches")
