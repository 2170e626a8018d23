"""An IRM for the peaks of lists that give only drift times, or only their ratio to the RIP's."""

from collections.abc import Sequence

import numpy as np

from ionpeak_host.formats.infer import _GC_IMS_BELOW_MS, _RIP_IRM
from ionpeak_host.model.warnings import some_of

from .listings import Listing
from .plane import Floats

_FASTEST_RELATIVE = 1.05  # the lightest product ions follow the RIP about this closely


def usual_ratio(irm: Floats, other: Floats) -> float | None:
    """The median IRM for one unit of another drift axis; None if no peak has both."""
    known = (other > 0) & (irm > 0)
    return float(np.median(irm[known] / other[known])) if known.any() else None


def family_of(irm_per_ms: float | None, rip_irm: float | None) -> str | None:
    """The family of instruments that the RIP's drift time points to, if that time is known."""
    if not (irm_per_ms and rip_irm):
        return None
    return "gc-ims" if rip_irm / irm_per_ms < _GC_IMS_BELOW_MS else "mcc-ims"


def supply_irm(listings: Sequence[Listing], irm_per_ms: float | None) -> list[str]:
    """Fill in the IRM that peaks lack, and return warnings on what had to be assumed.

    The scale is `irm_per_ms`, else that of the measurement's raw file, else that of the other
    inputs. Failing those it is assumed: clustering needs one, but depends on it only weakly.
    """
    lacking = [listing for listing in listings if np.isnan(listing["irm"]).any()]
    if not lacking:
        return []
    irm, drift_ms, relative = (
        np.concatenate([x[name] for x in listings]) for name in ("irm", "drift_ms", "rip_relative")
    )
    others = usual_ratio(irm, drift_ms), usual_ratio(irm, relative)
    rip_irm = others[1] or _RIP_IRM["positive"]
    times = drift_ms[drift_ms > 0]
    fastest_ms = float(np.quantile(times, 0.02)) if times.size else 1.0
    assumed = others[0] or _FASTEST_RELATIVE * rip_irm / fastest_ms

    for listing in lacking:
        scale = irm_per_ms or listing.irm_per_ms
        by_time = listing["drift_ms"] * (scale or assumed)
        by_rip = listing["rip_relative"] * (listing.rip_irm or rip_irm)
        first, second = (by_time, by_rip) if scale else (by_rip, by_time)
        listing.irm_assumed = not (scale and (listing["drift_ms"] > 0).all())
        for values in first, second:
            np.copyto(listing["irm"], values, where=np.isnan(listing["irm"]))
        listing.rip_irm = listing.rip_irm or usual_ratio(listing["irm"], listing["rip_relative"])
    if names := [listing.name for listing in lacking if listing.irm_assumed]:
        source = "taken from the other inputs" if any(others) else "assumed, and may be far off"
        return [
            f"the peaks of {some_of(names)} have no IRM, so its scale is {source}; go by drift_ms "
            "or rip_relative, or pass --irm-per-ms"
        ]
    return []
