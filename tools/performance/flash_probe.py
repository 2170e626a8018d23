"""Flash under littlefs, for benchmark_store.py and the tests of the store. MicroPython only."""

import gc
import json
import os
import time

from ionpeak import Extractor, InverseGaussian, Peak, report
from ionpeak_device.device import Device

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BLOCK_BYTES = 4096
_ERASE, _COUNT, _SIZE = 6, 4, 5
vfs: "Any" = os
_clock: "Any" = time
_heap: "Any" = gc


class MemoryFlash:
    """A Pico's kind of flash in RAM. `log` has the address and the new bytes of each change."""

    def __init__(self, blocks: int, content: "bytes | None" = None) -> None:
        self.data = bytearray(content or b"\xff" * (blocks * _BLOCK_BYTES))
        self.log: list[tuple[int, bytes]] = []
        self.erases = [0] * blocks
        if content is None:
            vfs.VfsLfs2.mkfs(self, progsize=256)

    def mount(self, folder: str) -> None:
        vfs.mount(vfs.VfsLfs2(self, progsize=256), folder)

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        at = block * _BLOCK_BYTES + offset
        buffer[:] = memoryview(self.data)[at : at + len(buffer)]

    def writeblocks(self, block: int, buffer: bytes, offset: int = 0) -> None:
        at = block * _BLOCK_BYTES + offset
        self.data[at : at + len(buffer)] = buffer
        self.log.append((at, bytes(buffer)))

    def ioctl(self, operation: int, block: int) -> int:
        if operation == _ERASE:
            self.erases[block] += 1
            self.writeblocks(block, b"\xff" * _BLOCK_BYTES)
        return {_COUNT: len(self.erases), _SIZE: _BLOCK_BYTES}.get(operation, 0)


class Bench:
    """The port and the watchdog of a device: it starts `runs` runs, and then sends Ctrl-C."""

    bit = bulk = can_restart = False

    def __init__(self, runs: int, last_request: bytes = b"") -> None:
        self.sent = bytearray()
        self._runs, self._last_request = runs, last_request

    def serve(self, folder: str) -> "Bench":
        device = Device(self, self, folder + "/ionpeak.json")
        self.board = device.board
        device.serve()
        return self

    def read(self, streaming: bool) -> bytes:
        if self.board.run or self.board.link.flush():
            return b""
        self._runs -= 1
        if self._runs >= 0:
            return report.pack(report.START, 1, self._runs)
        if self._runs < -1:
            raise KeyboardInterrupt
        return self._last_request

    def write(self, data: memoryview) -> int:
        self.sent += data
        return len(data)

    def wait(self) -> None:
        pass

    def arm(self, timeout_s: float) -> None:
        pass

    feed = wait


def configure(folder: str, **entries: object) -> None:
    with open(folder + "/ionpeak.json", "w") as file:
        json.dump(dict(entries, version=1, start="command"), file)


class SlowFlash:
    """The emulated Pico's flash, which takes no time, made to stall it as the real one does.

    The times are the typical ones of the Pico's W25Q16JV. `erases` has the tick of each.
    """

    def __init__(self, erase_us: int = 45_000, page_us: int = 400) -> None:
        self._flash = __import__("rp2").Flash()
        self._machine = __import__("machine")
        self._erase_us, self._page_us = erase_us, page_us
        self.readblocks = self._flash.readblocks
        self.erases: list[int] = []
        vfs.umount("/")
        vfs.mount(vfs.VfsLfs2(self, progsize=256), "/")

    def writeblocks(self, block: int, buffer: bytes, offset: int) -> None:
        self._flash.writeblocks(block, buffer, offset)
        self.stall(len(buffer) // 256 * self._page_us)

    def ioctl(self, operation: int, block: int) -> "Any":
        result = self._flash.ioctl(operation, block)
        if operation == _ERASE:
            self.erases.append(_clock.ticks_ms())
            self.stall(self._erase_us)
        return result

    def stall(self, duration_us: int) -> None:
        state = self._machine.disable_irq()
        began = _clock.ticks_us()
        while _clock.ticks_diff(_clock.ticks_us(), began) < duration_us:
            pass
        self._machine.enable_irq(state)


class Source:
    """Flat spectra every 100 ms, or at once. Like the ADC's, one can wait; the rest are dropped.

    It puts a stand-in in place of the extraction, which takes `work_ms` (every tenth time,
    `worst_ms`) and gives a peak for every `peak_every` spectra.
    """

    turns_us: "list[int]" = []  # unpaced: from each `read` to the next
    garbage_bytes: "list[int]" = []
    began_ms = ended_ms = 0

    def __init__(
        self, instrument: "Any", work_ms: int = 0, worst_ms: int = 0, peak_every: int = 0
    ) -> None:
        self.spectrum = b"\0\1"
        self.dropped = self._index = self._left_us = self._allocated = 0
        self._paced = bool(work_ms)
        self._times_s = [n / 10 for n in range(0 if work_ms else 200)]
        Source.turns_us, Source.garbage_bytes = [0] * len(self._times_s), [0] * len(self._times_s)
        none: list[Peak] = []

        def feed(_: object, spectrum: object, retention_s: float) -> "list[Peak]":
            if work_ms:
                _clock.sleep_ms(work_ms if self._index % 10 else worst_ms)
            if not peak_every or self._index % peak_every:
                return none
            shape = InverseGaussian(1.0, 40.0, retention_s)
            return [Peak(1.0, shape, shape, 1.0, 0.03)]

        setattr(Extractor, "feed", feed)  # noqa: B010

    def start(self) -> None:
        Source.began_ms = _clock.ticks_ms()

    def read(self) -> "float | None":
        index = self._index
        if self._paced:
            missed = _clock.ticks_diff(_clock.ticks_ms(), Source.began_ms) // 100 - index
            if missed < 0:
                return None
            self.dropped += missed
            self._index += missed + 1
            return float(self._index - 1) / 10
        Source.turns_us[index] = _clock.ticks_diff(_clock.ticks_us(), self._left_us)
        allocated = _heap.mem_alloc()
        Source.garbage_bytes[index], self._allocated = allocated - self._allocated, allocated
        self._index += 1
        self._left_us = _clock.ticks_us()
        return self._times_s[index]

    def stop(self) -> None:
        Source.ended_ms = _clock.ticks_ms()
