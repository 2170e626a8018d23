"""How large an input may be. A long, fine run has 12 500 points in each of 6000 spectra."""

from ionpeak_host.errors import IonpeakError

MAX_POINTS = 250_000
MAX_SPECTRA = 1_000_000
MAX_SAMPLES = 1_000_000_000
MAX_FILE_BYTES = 8 << 30  # packed or unpacked
MAX_TABLE_BYTES = 512 << 20
MAX_LINE_BYTES = 32 << 20
MAX_LINES = 5_000_000
MAX_HEADER_BYTES = 4 << 20
MAX_HEADER_LINES = 1000
MAX_MEMBERS = 100_000  # of one zip
MAX_CELLS = 20_000_000  # of a workbook, with the empty ones in front of a row's last
MAX_TEXTS = 2_000_000  # different ones in a workbook
MAX_STYLE_BYTES = 8 << 20  # of all that describes a workbook and is no cell


def check_size(place: str, spectra: int, points: int) -> None:
    """Refuse a run that is beyond the limits, before memory is set aside for it."""
    for count, limit, what in (
        (points, MAX_POINTS, "points in a spectrum"),
        (spectra, MAX_SPECTRA, "spectra"),
        (spectra * points, MAX_SAMPLES, "samples"),
    ):
        if count > limit:
            raise IonpeakError(f"{place}: {count} {what}; the limit is {limit}")
