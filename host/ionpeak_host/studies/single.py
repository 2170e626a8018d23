"""Single spectra in a study: their peaks all lie at 0 s, and a volume is an area."""

from collections.abc import Sequence

import numpy as np

from ionpeak import Peak
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.model.series import Series, as_peak
from ionpeak_host.model.warnings import some_of
from ionpeak_host.quantification import areas

from .labels import Labels
from .listings import Listing, from_peaks


def add_peaks(listing: Listing, series: Series) -> None:
    """The peaks of the one mean of a series that has kept its course, as `quantify` fits them."""
    (reduced,) = series
    assert reduced.course and series.instrument
    fitted = (areas.measure(reduced.course, peak, reduced.modelled).peak for peak in reduced.peaks)
    peaks = (new if new.area > 0 else old for new, old in zip(fitted, reduced.peaks, strict=True))
    rip_irm, instrument = reduced.rip_irm, series.instrument
    own = from_peaks(PeakList(map(as_peak, peaks), listing.name, instrument, rip_irm=rip_irm), "")
    listing.columns, listing.rows, listing.values = own.columns, own.rows, own.values
    listing.rip_irm, listing.rip_height = rip_irm or None, reduced.rip_height or None
    listing.irm_per_ms, listing.warnings = instrument.irm_per_ms, series.warnings


def drop_rips(listings: Sequence[Listing]) -> list[str]:
    """A RIP is listed only where it is unsure, so its cluster would have gaps that mean nothing."""
    names = []
    for listing in listings:
        is_rip = (np.nan_to_num(listing["flags"]).astype(int) & Peak.MAYBE_RIP).astype(bool)
        if listing.is_single and is_rip.any():
            names.append(listing.name)
            listing.rows = [row for row, own in zip(listing.rows, is_rip, strict=True) if not own]
            listing.values = listing.values[~is_rip]
    said = "the peak that may be the RIP is left out of {}; --no-rip keeps it"
    return [said.format(some_of(names))] if names else []


def irm_tolerance(listings: Sequence[Listing], usual: float) -> float:
    """Half the width of their peaks, since a tube without a column may resolve far less."""
    widths = np.concatenate([listing["irm_fwhm"] for listing in listings])
    known = widths[widths > 0]
    return max(usual, round(float(np.median(known)) / 2, 4)) if known.size else usual


def own_labels(listings: Sequence[Listing]) -> Labels | None:
    """The classes and the like that stand beside the spectra in their files."""
    columns = list(dict.fromkeys(column for listing in listings for column in listing.labels))
    rows = {x.name: [x.labels.get(column, "") for column in columns] for x in listings if x.labels}
    return Labels(columns, rows) if rows else None
