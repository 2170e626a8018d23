"""The run loop. Between runs it hands over to `control`, and for a request to `requests`."""

import sys

from ionpeak import report
from ionpeak.checks import const

from . import heap, recorder, run  # noqa: F401 (the code that stays is loaded first)
from .board import Board
from .clock import ticks_diff, ticks_ms
from .link import Link

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Guard, Port

    Frame = tuple[int, int, int, int, memoryview]

_LINGER_MS = const(1000)  # requests come in bursts, so their code stays for so long after one
_SHED_EVERY_MS = const(10_000)  # what a fault has loaded


class Device:
    """The firmware. `path` names the settings file."""

    def __init__(self, port: "Port", watchdog: "Guard", path: str) -> None:
        self.board = Board(Link(port), watchdog, path)
        self._used_at = self._linger_ms = 0
        # A builder's source must not end the firmware.
        self._ending = heap.Catching((Exception, SystemExit), self._end_by)

    def serve(self) -> None:
        """Run until Ctrl-C, or until the port closes for good.

        Any other exception leaves the alarms raised and the watchdog armed, to start it again.
        The SystemExit by which it restarts leaves the alarms too.
        """
        on_purpose = False
        try:
            self._boot()
            while not self.board.restart:
                self._step()
            sys.exit()
        except (KeyboardInterrupt, EOFError):
            on_purpose = True
        finally:
            while True:
                try:
                    if on_purpose or self.board.restart:
                        self.board.watchdog.arm(0)
                    self._shut_down(on_purpose)
                    break
                except KeyboardInterrupt:  # tools send Ctrl-C twice
                    on_purpose = True

    def _boot(self) -> None:
        with heap.Loading():
            from . import configuring

            configuring.boot(self.board)

    def _shut_down(self, on_purpose: bool) -> None:
        from . import control

        control.shut_down(self.board, on_purpose)

    def _step(self) -> None:
        """One turn. This and what it calls for a spectrum are kept small: see `heap.Catching`."""
        board = self.board
        board.watchdog.feed()
        link, frame = board.link, self._receive()
        if frame and frame[1] > report.REPLY:  # not the echo of a report
            self._answer(frame)
            if board.restart:
                return
        elif ticks_diff(ticks_ms(), self._used_at) > self._linger_ms and board.run:
            self._used_at, self._linger_ms = ticks_ms(), _SHED_EVERY_MS
            heap.shed()
        busy = self._advance()
        if busy and board.run and board.run.slow:
            return  # a slow spectrum's reports wait for the next turn
        board.outputs.step()
        if not (link.flush() or busy or frame):
            link.port.wait()

    def _receive(self) -> "Frame | None":
        board = self.board
        try:
            return board.link.receive()
        except MemoryError:  # the host will send it again
            if not (board.run or board.ready):
                board.drop_buffers()
            return None

    def _advance(self) -> bool:
        """Move the run on, or start one that is due. True if a spectrum was processed."""
        board, busy = self.board, False
        with self._ending:
            busy = board.run.step() if board.run else self._idle()
        if board.tap and not board.tap.step(board.run if busy else None):
            board.tap = None
        return busy

    def _idle(self) -> bool:
        from . import control

        control.idle(self.board)
        return False

    def _end_by(self, error: BaseException) -> None:
        board = self.board
        if board.restart:
            return
        try:
            from . import control
        except MemoryError:
            board.make_room()
            try:
                from . import control
            except MemoryError:  # the run's open peaks are lost, but it gets its end
                board.drop_buffers()
                if board.run:
                    board.run.extractor = None
                from . import control
        control.end_by(board, error)

    def _answer(self, frame: "Frame") -> None:
        board, (_, kind, host, number, _) = self.board, frame
        if board.tap:
            board.tap.hear(host)
        try:
            if kind == report.PING:
                running = board.run.identity if board.run else 0
                reply: list[bytes] | None = [b'{"run":%d}' % running]
            else:
                from . import requests

                reply = requests.answer(board, *frame)
                self._used_at, self._linger_ms = ticks_ms(), _LINGER_MS
            if reply is not None:
                if kind == report.SAMPLES:
                    self._advance()  # the reply says that the spectrum has been dealt with
                board.link.send_pieces(report.REPLY, host, number, reply)
        except MemoryError:  # a request is not worth the run
            board.link.queue(report.REPLY, b"\n")  # the reply may be cut short
            if not board.make_room():  # else the host will ask again
                refusal = b'{"error":"not enough memory to answer"}'
                board.link.send(report.REPLY, host, number, refusal)
