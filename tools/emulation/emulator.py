"""An emulated Raspberry Pi Pico (rp2040py), for the tests and the benchmark.

    python tools/emulator.py run SCRIPT    run a script, with core and firmware installed
    python tools/emulator.py serve         offer a bare board's console as socket://127.0.0.1:PORT
    python tools/emulator.py clock         check the emulated clock against counted cycles

The MicroPython image is the file that PICO_UF2 names, or PICO_ULAB_UF2 with --ulab.
"""

import argparse
import os
import select
import socket
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from littlefs import LittleFS, UserContext
from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import load_uf2
from rp2040py.execute_batch import execute_batch
from rp2040py.peripherals import usb as usb_registers
from rp2040py.simulator import Simulator
from rp2040py.usb.cdc import USBCDC
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from emulation.compilers import compile_module
from emulation.fast_core import FastCore
from emulation.spectrometer import Spectrometer
from ionpeak_host.device import payload
from ionpeak_host.errors import IonpeakError
from support.benchmarking import main_of

FLASH = 0x10000000
SPARE_FLASH = 0x10200000  # a Pico's ends here; the emulator's has 14 MiB more, for test data
PICO_W_HEAP_KIB = 200
_FILES_START, _BLOCK_BYTES, _BLOCKS = 0xA0000, 4096, 352  # the Pico image's file system
_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"


class BoardError(IonpeakError):
    """A script on the board raised; the message is its traceback."""


def image(ulab: bool = False) -> Path:
    """The MicroPython image that the environment names."""
    variable = "PICO_ULAB_UF2" if ulab else "PICO_UF2"
    path = Path(os.environ.get(variable, ""))
    if not path.is_file():
        raise IonpeakError(f"{variable} does not name a MicroPython image for the Pico (.uf2)")
    return path


def modules(core: Path | None = None) -> dict[str, Path]:
    """The sources of core and firmware, by their path under the board's `lib`."""
    if core and not (core / "__init__.py").is_file():
        raise IonpeakError(f"{core} is not a copy of shared/ionpeak")
    return payload.sources(ionpeak=core) if core else payload.sources()


def installed(core: Path | None = None, *, lines: bool = False, **extra: Path) -> dict[str, bytes]:
    """Core, firmware and `extra` modules, compiled and named as `ionpeak deploy` leaves them.

    With `lines` they keep their line numbers, which take some heap.
    """
    sources = modules(core) | {f"{name}.py": path for name, path in extra.items()}
    files = payload.compiled(sources, payload.Target("armv6m"), pack=not lines)
    for name, path in sources.items() if lines else ():
        content = compile_module(
            payload.for_arch(path.read_text("utf-8"), "armv6m"), name, "armv6m", lines=True
        )
        files[name.removesuffix(".py") + ".mpy"] = content
    return {f"lib/{name}": content for name, content in files.items()}


def smaller_heap(kib: int = PICO_W_HEAP_KIB) -> dict[str, bytes]:
    """A `boot.py` that leaves the board only so much heap."""
    size = f"max(gc.mem_free() + gc.mem_alloc() - {1024 * kib}, 0)"
    return {"boot.py": f"import gc\ngc.collect()\nballast = bytearray({size})\n".encode()}


def _mend_uart(uart: Any) -> None:
    """rp2040py raises the transmit interrupt anew as it is cleared, so its handler never returns.

    Its FIFO is never full, so nothing needs that interrupt.
    """

    def check_interrupts() -> None:
        uart.rp2040.set_interrupt(uart.irq, bool(uart._interrupt_status & uart._interrupt_mask))

    uart.check_interrupts = check_interrupts


class Pico:
    """A board with `files` in its file system. It runs only while one of its methods does.

    Without `cache`, reading the flash costs nothing. Without `fast`, rp2040py executes every
    instruction itself, and it has no cache either.
    Erasing and writing the flash take no time of their own.
    """

    def __init__(
        self,
        uf2: Path,
        files: Mapping[str, bytes] | None = None,
        *,
        fast: bool = True,
        cache: bool = True,
    ) -> None:
        self._simulator = Simulator()
        self._simulator.stopped = False
        self.chip = self._simulator.rp2040
        self.chip.load_bootrom(BOOTROM_B1)
        self.chip.logger = ConsoleLogger(LogLevel.ERROR)
        load_uf2(uf2, self.chip)
        self._format(files or {})
        self.to_board = bytearray()
        self.from_board = bytearray()
        self._plug_in()
        self._model_sleep()
        for uart in self.chip.uart:
            _mend_uart(uart)
        self._in_raw_repl = False
        compiled = not isinstance(self.chip.bootrom, list)  # else there is no memory to share
        self.fast_core = FastCore(self.chip, cache) if fast and compiled else None
        self.chip.core.pc = FLASH

    def _format(self, files: Mapping[str, bytes]) -> None:
        disk = UserContext(_BLOCK_BYTES * _BLOCKS)
        system = LittleFS(
            disk, block_size=_BLOCK_BYTES, block_count=_BLOCKS, prog_size=256, disk_version=0x20000
        )
        for name, content in files.items():
            system.makedirs(str(PurePosixPath("/", name).parent), exist_ok=True)
            with system.open(name, "wb") as file:
                file.write(content)
        system.unmount()
        self.write_flash(FLASH + _FILES_START, bytes(disk.buffer))

    def _plug_in(self) -> None:
        # rp2040py's USB host answers every read at once, if need be with an empty packet, and so
        # interrupts the board without pause. A real host keeps silent until it has data.
        usb = self.chip.usb_ctrl
        self._serial = USBCDC(usb)
        self._serial.on_serial_data = self.from_board.extend
        self._waiting_read: tuple[int, int] | None = None
        control_read, forget_device = usb.on_endpoint_read, usb.on_reset

        def read(endpoint: int, size: int) -> None:
            if endpoint:
                self._waiting_read = (endpoint, size)
                self._deliver()
            elif control_read:
                control_read(endpoint, size)

        def reset() -> None:
            self._waiting_read = None
            if forget_device:
                forget_device()

        usb.on_endpoint_read, usb.on_reset = read, reset

    def _model_sleep(self) -> None:
        """A host that is awake begins a frame every millisecond. rp2040py's begins none, and never
        lets the board acknowledge that it has gone to sleep.
        """
        usb: Any = self.chip.usb_ctrl
        read, updated = usb.read_uint32, usb._sie_status_updated
        self._asleep_ms: int | None = None

        def read_frame(offset: int) -> int:
            if offset != usb_registers.SOF_RD:
                return int(read(offset))
            return (self._asleep_ms or int(1000 * self.time_s)) & 0x7FF

        def follow_bus() -> None:
            if usb._sie_status & usb_registers.SIE_SUSPENDED:
                self._asleep_ms = self._asleep_ms or int(1000 * self.time_s)
            elif usb._sie_status & (usb_registers.SIE_RESUME | usb_registers.SIE_BUS_RESET):
                self._asleep_ms = None
            updated()

        usb.read_uint32, usb._sie_status_updated = read_frame, follow_bus
        usb_registers.SIE_WRITECLEAR_MASK |= usb_registers.SIE_SUSPENDED

    def suspend(self, asleep: bool) -> None:
        """The host goes to sleep with the port open, which is also how a pulled cable looks."""
        usb: Any = self.chip.usb_ctrl
        usb._sie_status |= usb_registers.SIE_SUSPENDED if asleep else usb_registers.SIE_RESUME
        usb._sie_status_updated()

    def _deliver(self) -> None:
        if self._waiting_read and self.to_board and self._serial.dtr:
            (endpoint, size), self._waiting_read = self._waiting_read, None
            self.chip.usb_ctrl.endpoint_read_done(endpoint, self.to_board[:size])
            del self.to_board[:size]

    def write_flash(self, address: int, data: bytes) -> None:
        self.chip.flash[address - FLASH : address - FLASH + len(data)] = data

    @property
    def time_s(self) -> float:
        return float(self.chip.clock.nanos) / 1e9

    def step(self) -> None:
        """Run for a few milliseconds of the host's time."""
        self._deliver()
        if self.fast_core:
            self.fast_core.step()
        else:
            execute_batch(self._simulator, 1)
        if self._simulator.stopped:
            raise BoardError(f"the processor stopped at {self.chip.core.pc:#x}")

    def read_until(
        self, ending: bytes, timeout_s: float, echo: Callable[[bytes], object] | None = None
    ) -> bytes:
        """The console's output up to `ending`. The timeout is by the emulated clock."""
        deadline_s, shown = self.time_s + timeout_s, 0
        while True:
            end = self.from_board.find(ending)
            text = bytes(self.from_board if end < 0 else self.from_board[:end])
            if echo and len(text) > shown:
                echo(text[shown:])
                shown = len(text)
            if end >= 0:
                del self.from_board[: end + len(ending)]
                return text
            if self.time_s > deadline_s:
                raise TimeoutError(f"no {ending!r} in {timeout_s} s, after {text[-200:]!r}")
            self.step()

    def run(
        self, script: str, timeout_s: float = 600, echo: Callable[[bytes], object] | None = None
    ) -> str:
        """Execute `script` in the raw REPL and return what it printed. Its names stay defined."""
        if not self._in_raw_repl:
            self.to_board += b"\r\x01"
            self.read_until(_RAW_PROMPT, 60)
            self._in_raw_repl = True
        self.to_board += script.encode() + b"\n\x04"
        self.read_until(b"OK", 60)
        output = self.read_until(b"\x04", timeout_s, echo)
        if error := self.read_until(b"\x04>", 60):
            raise BoardError(error.decode())
        return output.decode().replace("\r\n", "\n")

    def serve(self, server: socket.socket) -> None:
        """Be the far end of a serial cable for one client after another, for ever.

        A sleeping board waits for the client, so that its timeouts do not pass sooner than real
        ones would.
        """
        client = None
        while True:
            before_s = self.time_s
            self.step()
            pause_s = min(self.time_s - before_s, 0.05) if self.chip.core.waiting else 0
            try:
                if client and self.from_board:
                    client.sendall(self.from_board)
                self.from_board.clear()
                if not select.select([client or server], [], [], pause_s)[0]:
                    continue
                if not client:
                    client = server.accept()[0]
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                elif data := client.recv(65536):
                    self.to_board += data
                else:
                    raise ConnectionResetError
            except ConnectionError:
                if client:
                    client.close()
                client = None


class Cable:
    """A port for the host's `Link` in this process. The board runs while it is read."""

    name = "pico"

    def __init__(self, pico: Pico) -> None:
        self.pico = pico

    def read(self) -> bytes:
        self.pico.step()
        data = bytes(self.pico.from_board)
        self.pico.from_board.clear()
        return data

    def write(self, data: bytes) -> None:
        self.pico.to_board += data

    def close(self) -> None:
        """There is nothing to release."""


_COUNT_CYCLES = """
import time
@micropython.asm_thumb
def spin(r0):
    label(again)
    sub(r0, 1)
    bne(again)
def timed(turns):
    began = time.ticks_us()
    spin(turns)
    return time.ticks_diff(time.ticks_us(), began)
timed(1)
print(timed(1_100_000) - timed(100_000))
"""


def clock_mhz(pico: Pico) -> float:
    """Cycles for each microsecond of the board's clock. A Cortex-M0+ takes 3 for a turn."""
    return 3_000_000 / int(pico.run(_COUNT_CYCLES))


def _echo(data: bytes) -> None:
    sys.stdout.buffer.write(data.replace(b"\r", b""))
    sys.stdout.flush()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["run", "serve", "clock"])
    parser.add_argument("script", nargs="?", type=Path)
    parser.add_argument("--ulab", action="store_true", help="use the image with ulab")
    parser.add_argument("--core", type=Path, help="a folder to use in place of shared/ionpeak")
    parser.add_argument("--copy", type=Path, action="append", default=[], metavar="FILE")
    parser.add_argument("--port", type=int, default=0, help="for serve; default: any free one")
    parser.add_argument(
        "--spectrometer",
        choices=("up", "down"),
        help="for serve: wire a simulated drift tube, whose peaks point so, to GP2 and GP26",
    )
    args = parser.parse_args()
    files = {path.name: path.read_bytes() for path in args.copy}
    if args.action == "clock":
        print(f"{clock_mhz(Pico(image(args.ulab))):.2f} MHz")
    elif args.action == "serve":
        pico = Pico(image(args.ulab), files)
        if args.spectrometer:
            Spectrometer(pico.chip, sign=1 if args.spectrometer == "up" else -1)
        pico.step()  # the first compiles the fast core, for longer than mpremote would wait
        with socket.create_server(("127.0.0.1", args.port)) as server:
            print(f"socket://127.0.0.1:{server.getsockname()[1]}", flush=True)
            pico.serve(server)
    elif args.script:
        pico = Pico(image(args.ulab), installed(args.core, script=args.script) | files)
        pico.run("import script", echo=_echo)
    else:
        parser.error("run needs a script")


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main_of(main)
