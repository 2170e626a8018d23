"""Finding the compounds of a standard among the peaks of its run.

Homologues are told from stray peaks by their order: each CH2 group adds about the same drift time
to an ion, monomer or dimer, and the gaps in retention time change smoothly.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from math import log
from statistics import fmean, median

from ionpeak import Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.ladder import Found

from .series import Member

_MOST_PEAKS = 80  # the highest; a standard's compounds are among them
_DRIFT_STEP = 0.012, 0.13  # for 100 index units, of the drift time: 0.05 for monomers, 0.09 dimers
_DRIFT_STEP_RATIO = 1.4  # a missing homologue would double a step
_GAP_RATIO = 0.5, 3.2  # of one gap in time to the one before: a flow ramp; a cold, steady column
_DRIFT_SCATTER, _GAP_SCATTER = 0.12, 0.4  # of the logarithms of those ratios in a true series
_PARTNER_WORTH = 2.0  # a second ion in its place counts like e² times the height
_OFF_LINE = 0.015  # relative: how far such an ion may lie from the line through its like
_PARTNER_SHARE = 0.03
_SAME_DRIFT = 0.012  # relative
_RIVAL_WORTH = 1.5  # another reading that scores within this is told of
_FAINT = 0.1  # of the usual height of the standard's compounds
_NEAR_S, _NEAR_SHARE = 3.0, 0.03  # how far a peak may lie from a time that the user gives
_NEAR_RELATIVE = 0.025
_MOBILITY_REACH = 0.12  # nominal scales are a few percent off; a dimer is 15% or more slower


class _Measured(Peak):
    """A peak whose descriptors are computed once: the search asks for them a million times."""

    retention_s = irm = height = retention_fwhm_s = 0.0

    def __init__(self, peak: Peak) -> None:
        vars(self).update(vars(peak))
        for name in "retention_s", "irm", "height", "retention_fwhm_s":
            setattr(self, name, float(getattr(peak, name)))


def find_series(
    peaks: Sequence[Peak], members: Sequence[Member], rip_irm: float, homologous: bool = True
) -> Found:
    """The peaks of a standard's members.

    Unless they are sure to be `homologous`, a run with just as many strong compounds as there are
    members is taken in order, with a warning.
    """
    pool: list[Peak] = sorted(map(_Measured, peaks), key=lambda peak: -peak.height)
    pool = [peak for peak in pool if peak.retention_s > 0 and peak.irm > 1.01 * rip_irm]
    warnings: list[str] = []
    if all(m.retention_s or (m.rip_relative and rip_irm) for m in members):
        chosen = [_pointed_at(pool, member, rip_irm) for member in members]
    else:
        strongest = sorted(pool[:_MOST_PEAKS], key=lambda peak: peak.retention_s)
        chosen = _search(strongest, members, homologous, warnings)
    usual = median(peak.height for peak in chosen)
    partners = [_partners(peak, pool) for peak in chosen]
    for member, peak, others in zip(members, chosen, partners, strict=True):
        place = f"{member.name} at {peak.retention_s:.1f} s"
        if max(p.height for p in (peak, *others)) < _FAINT * usual:
            warnings.append(f"{place} is much fainter than the others; is it a stray peak?")
        if peak.flags & Peak.TRUNCATED:
            warnings.append(f"{place} is cut off by the end of the run, so its time is unsure")
    return Found(chosen, partners, warnings)


def _together(a: Peak, b: Peak) -> bool:
    return abs(a.retention_s - b.retention_s) <= 0.6 * max(a.retention_fwhm_s, b.retention_fwhm_s)


def _partners(peak: Peak, pool: Sequence[Peak]) -> list[Peak]:
    return [
        other
        for other in pool
        if _together(peak, other)
        and abs(other.irm / peak.irm - 1) > _SAME_DRIFT
        and other.height >= _PARTNER_SHARE * peak.height
    ]


def _near(peak: Peak, retention_s: float) -> bool:
    return abs(peak.retention_s - retention_s) <= _NEAR_S + _NEAR_SHARE * retention_s


def _pointed_at(pool: Sequence[Peak], member: Member, rip_irm: float) -> Peak:
    """The highest peak where the user says that a member is."""
    wanted = []
    if member.retention_s:
        pool = [peak for peak in pool if _near(peak, member.retention_s)]
        wanted.append(f"{member.retention_s:g} s")
    if member.rip_relative and rip_irm:
        pool = [p for p in pool if abs(p.irm / rip_irm - member.rip_relative) <= _NEAR_RELATIVE]
        wanted.append(f"{member.rip_relative:g} times the RIP's drift time")
    if not pool:
        raise IonpeakError(f"no peak for {member.name} near {' and '.join(wanted)}")
    return pool[0]


def _slopes(chain: Sequence[Peak], indices: Sequence[float], axis: str) -> list[float]:
    steps = zip(pairwise(chain), pairwise(indices), strict=False)
    return [(getattr(b, axis) - getattr(a, axis)) / (j - i) for (a, b), (i, j) in steps]


def _continues(chain: Sequence[Peak], peak: Peak, indices: Sequence[float]) -> bool:
    """Whether `peak` can be the homologue after those of `chain`."""
    last, count = chain[-1], len(chain)
    step = (peak.irm - last.irm) / (indices[count] - indices[count - 1])
    if not _DRIFT_STEP[0] <= 100 * step / last.irm <= _DRIFT_STEP[1]:
        return False
    if peak.retention_s <= last.retention_s or _together(last, peak):
        return False
    if count == 1:
        return True
    usual = (last.irm - chain[0].irm) / (indices[count - 1] - indices[0])
    if not 1 / _DRIFT_STEP_RATIO <= step / usual <= _DRIFT_STEP_RATIO:
        return False
    before, after = _slopes([*chain[-2:], peak], indices[count - 2 :], "retention_s")
    return _GAP_RATIO[0] <= after / before <= _GAP_RATIO[1]


def _chains(pool: Sequence[Peak], indices: Sequence[float]) -> Iterator[list[list[Peak]]]:
    """All the chains of two homologues, of three, and so on, as long as there are any."""
    chains = [[peak] for peak in pool]
    for _ in indices[1:]:
        chains = [[*c, peak] for c in chains for peak in pool if _continues(c, peak, indices)]
        if not chains:
            return
        yield chains
        # In a crowded run, only the strongest are followed.
        chains = sorted(chains, key=lambda chain: -sum(log(p.height) for p in chain))[:2000]


def _misfit(chain: Sequence[Peak], indices: Sequence[float]) -> float:
    drift = [log(slope) for slope in _slopes(chain, indices, "irm")]
    growth = [log(b / a) for a, b in pairwise(_slopes(chain, indices, "retention_s"))]
    uneven = sum(((step - fmean(drift)) / _DRIFT_SCATTER) ** 2 for step in drift)
    return (uneven + sum(((b - a) / _GAP_SCATTER) ** 2 for a, b in pairwise(growth))) / 2


def _in_second_series(
    chain: Sequence[Peak], partners: Sequence[Sequence[Peak]], indices: Sequence[float]
) -> set[int]:
    """The places in `chain` whose other ion lies on one line with those of the most others.

    Beside the monomers that is the line of the dimers, and the other way round.
    """
    ions = [(n, other.irm) for n, others in enumerate(partners) for other in others[:3]]
    best: set[int] = set()
    for (i, a), (j, b) in combinations(ions, 2):
        if i != j and b > a and (a > chain[i].irm) == (b > chain[j].irm):
            slope = (b - a) / (indices[j] - indices[i])
            misses = ((n, 1 - (a + slope * (indices[n] - indices[i])) / irm) for n, irm in ions)
            best = max(best, {n for n, miss in misses if abs(miss) <= _OFF_LINE}, key=len)
    return best if len(best) > 2 else set()


def _search(
    pool: Sequence[Peak], members: Sequence[Member], homologous: bool, warnings: list[str]
) -> list[Peak]:
    indices = [member.retention_index for member in members]
    partners = {id(peak): _partners(peak, pool) for peak in pool}

    def score(chain: Sequence[Peak]) -> float:
        paired = _in_second_series(chain, [partners[id(peak)] for peak in chain], indices)
        worth = sum(log(peak.height) for peak in chain) + _PARTNER_WORTH * len(paired)
        return worth - _misfit(chain, indices)

    longest = [[], *_chains(pool, indices)][-1]
    ranked = sorted(longest, key=score, reverse=True)
    best = ranked[0] if ranked else []
    compounds = _strong_compounds(pool)
    agree = len(best) == len(compounds) and all(map(_together, best, compounds))
    if not homologous and len(compounds) == len(members) and not agree:
        warnings.append(
            "the compounds do not rise in drift time as homologues do; "
            f"the {len(members)} strongest are taken in order"
        )
        return compounds
    if len(best) < len(members):
        raise _not_found(members, best, compounds)

    paired = _in_second_series(best, [partners[id(peak)] for peak in best], indices)
    if len(paired) > max(len(best) / 2, 2):
        warnings += [
            f"{member.name} at {peak.retention_s:.1f} s lacks the second ion that the others have; "
            "is it a stray peak?"
            for number, (member, peak) in enumerate(zip(members, best, strict=True))
            if number not in paired
        ]
    same = [c for c in ranked if all(map(_together, c, best))]
    rival = next((chain for chain in ranked if chain not in same), None)
    beyond = _beyond(best, pool, indices)
    if beyond:
        warnings.append(
            f"the series seems to go on at {_times(beyond)} s, so the names may be off by one; "
            "check them, and correct them with --times"
        )
    elif rival and score(rival) > score(best) - _RIVAL_WORTH:
        warnings.append(f"another reading fits nearly as well: --times {_times(rival)}")
    # A strong compound's monomer flattens or caves in, while its dimer keeps a sharp top.
    slower = [
        c
        for c in same
        if all(a.irm > (1 + _SAME_DRIFT) * b.irm for a, b in zip(c, best, strict=True))
    ]
    return slower[0] if slower else best


def _beyond(chain: list[Peak], pool: Sequence[Peak], indices: Sequence[float]) -> list[Peak]:
    """Peaks of some height that would lengthen the chain at either end."""
    least = _FAINT * median(peak.height for peak in chain)
    before = [2 * indices[0] - indices[1], *indices]
    after = [*indices, 2 * indices[-1] - indices[-2]]
    return [
        peak
        for peak in pool
        if peak.height >= least
        and (
            _continues(chain, peak, after)
            or (
                _continues([peak], chain[0], before)
                and _continues([peak, chain[0]], chain[1], before)
            )
        )
    ]


def _strong_compounds(pool: Sequence[Peak]) -> list[Peak]:
    """The highest ion of each compound that is not faint, by retention time."""
    kept: list[Peak] = []
    for peak in sorted(pool, key=lambda peak: -peak.height):
        if not kept or peak.height >= _FAINT * kept[0].height:
            kept += [] if any(_together(peak, other) for other in kept) else [peak]
    return sorted(kept, key=lambda peak: peak.retention_s)


def _times(peaks: Sequence[Peak]) -> str:
    return " ".join(f"{peak.retention_s:.1f}" for peak in peaks)


def _not_found(members: Sequence[Member], chain: list[Peak], strong: list[Peak]) -> IonpeakError:
    seen = (
        f"the strongest compounds are at {_times(strong[:12])} s" if strong else "it has no peaks"
    )
    if len(chain) > 2:
        seen = f"the longest series has {len(chain)}, at {_times(chain)} s"
    return IonpeakError(
        f"no ladder of {len(members)} homologues, {members[0].name} to {members[-1].name}; {seen}. "
        "Say what the run holds with --indices or --series, and if need be when, with --times"
    )


def find_standard(
    peaks: Sequence[Peak], irm: float, retention_s: float | None, warnings: list[str]
) -> Peak:
    """The highest peak that can be the ion of known `irm`, near `retention_s` if that is given."""
    pool = [peak for peak in peaks if retention_s is None or _near(peak, retention_s)]
    where = "" if retention_s is None else f" near {retention_s:g} s"
    highest = max(pool, key=lambda peak: peak.height, default=None)
    if highest is None:
        raise IonpeakError(f"no peak{where}")
    fitting = sorted(
        (
            peak
            for peak in pool
            if abs(peak.irm / irm - 1) <= _MOBILITY_REACH and peak.height >= _FAINT * highest.height
        ),
        key=lambda peak: -peak.height,
    )
    if not fitting:
        raise IonpeakError(
            f"no strong peak{where} within {_MOBILITY_REACH:.0%} of K0 = {1 / irm:.3f} cm2/Vs; the "
            f"highest has {1 / highest.irm:.3f}. If the scale is that far off, pass --irm-per-ms"
        )
    best = fitting[0]
    others = [p for p in fitting if abs(p.irm / best.irm - 1) > _SAME_DRIFT]
    if others and others[0].height > 0.3 * best.height:
        warnings.append(
            f"the peak at {others[0].retention_s:.1f} s and {others[0].drift_ms:.3f} ms could be "
            "the mobility standard too; --at SECONDS says where it elutes"
        )
    return best
