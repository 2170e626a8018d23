"""The blank that a monitoring board keeps beside its settings file (docs/monitoring.md)."""

from binascii import a2b_base64

from ionpeak import Instrument, Settings, report
from ionpeak.blank import Blank
from ionpeak.grid import Grid

from . import files, heap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .board import Board
    from .interfaces import Config
    from .run import Run


def _read(board: "Board") -> "Blank | None":
    data = files.read(files.beside(board.path, ".blank"))
    return None if data is None else Blank.from_bytes(data)


def load(board: "Board", run: "Run") -> str:
    """Give a run the stored blank, or return why not. Monitoring without is better than none."""
    complaint = ""
    if board.blank is None:
        run.extractor.use_blank(None)
        try:
            blank = _read(board)
            run.extractor.use_blank(blank)
            board.blank = blank.spectra if blank else 0
        except (OSError, ValueError, MemoryError) as error:
            if isinstance(error, MemoryError) and not board.run and board.can_clear_heap():
                raise
            from . import faults

            complaint = "the stored blank is not used, so the ridges are listed: "
            complaint += faults.words(error)
    run.about["monitor"]["blank"] = board.blank or 0
    return complaint


def _replace(board: "Board", data: bytes) -> None:
    config, run, ready = board.config, board.run, board.ready
    if data:
        grid = Grid(Instrument(**config["instrument"]), Settings(**config["settings"]).average)
        Blank.from_bytes(data).on(grid)
    files.replace(files.beside(board.path, ".blank"), data)
    board.blank = None
    if ready and "monitor" in ready.about:
        ready.warnings.append(load(board, ready))
    if run and "monitor" in run.about:
        run.warn(load(board, run))
        run.send_header()
        run.note({"blank": run.about["monitor"]["blank"]})


def answer(board: "Board", given: "Config") -> bytes:
    """Take a piece of a new blank of `size` bytes, or with size 0 remove it; else describe it."""
    if "size" not in given:
        blank = _read(board)
        return report.json_payload({"spectra": blank.spectra if blank else 0})
    if not (board.run or board.ready) and heap.is_short():
        board.drop_buffers()
    if given["offset"] > len(board.arriving):
        raise ValueError("a piece of the blank is missing; send it again")
    board.arriving = board.arriving[: given["offset"]] + a2b_base64(given["data"])
    if len(board.arriving) >= given["size"]:
        data, board.arriving = board.arriving, b""
        _replace(board, data)
    return b""
