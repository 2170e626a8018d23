"""From what a file states to a whole measurement: the sign, the RIP and the missing constants."""

from dataclasses import replace
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionpeak import Instrument, finder
from ionpeak.checks import number
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import rip as rips
from ionpeak_host.formats.raw import STANDARD_KPA, Raw, tidy, tube_scale
from ionpeak_host.model.measurement import FileMark, Measurement, is_mapped, stream_rows

CHOICES = {
    "family": ("mcc-ims", "gc-ims"),
    "sign": ("up", "down"),
    "ion_mode": ("positive", "negative"),
    "retention_unit": ("s", "min"),
}
NUMBERS = ("irm_per_ms", "gate_ms", "rip_irm", "drift_voltage_v", "temperature_c")
# These only serve to work out others. Each has its least and its greatest value.
SOURCES = {"tube_length_cm": (0.1, 1000), "pressure_kpa": (0.01, 500), "sample_rate_hz": (100, 1e8)}
TUBE = ("tube_length_cm", "drift_voltage_v", "temperature_c", "pressure_kpa")  # give the scale
CONSTANTS = (*CHOICES, *NUMBERS, "no_rip", *SOURCES)

# The reactant ions in air or nitrogen have a reduced mobility of 2.06 and 2.22 cm²/Vs.
_RIP_IRM = {"positive": 1 / 2.06, "negative": 1 / 2.22}
NO_DRIFT_TIMES = "assumed: the file has no drift times"  # the origin of such a scale
_FROM_TUBE = "the tube"
_SIGNS = {1: "up", -1: "down"}
_GC_IMS_BELOW_MS = 12.0  # the RIP arrives near 17 ms in MCC/IMS, and near 8 ms in GC-IMS
_GC_IMS_RIP_MS = 8.0
_NOMINAL_IRM_PER_MS = 0.029  # gives drift times to a file that has only mobilities
_SCALE_ERROR = 0.08  # by this much a scale from a tube's nominal values can miss the RIP
_SHORTEST_SWEEP_S = 0.019  # also where the spectra were cropped to less
_FASTEST_S = 0.09  # instruments deliver a spectrum every 0.1 s at most, for they average sweeps


def _turned_over(signal: NDArray[Any]) -> NDArray[Any]:
    """Minus the signal. One that is mapped from disk stays on disk."""
    if is_mapped(signal):
        from tempfile import TemporaryFile

        with TemporaryFile() as spool:
            for spectrum in stream_rows(signal):
                spool.write(_turned_over(spectrum.copy()).tobytes())
            spool.flush()
            return np.asarray(np.memmap(spool, signal.dtype, "r", 0, signal.shape))
    if signal.dtype.kind != "i":
        return np.asarray(-signal)
    # The lowest integer has no opposite; it is a clipped sample anyway.
    turned: NDArray[Any] = np.maximum(signal, -np.iinfo(signal.dtype).max)
    np.negative(turned, out=turned)
    return turned


class _Constants:
    """Each constant's value and origin. What the caller gives wins over what the file states."""

    def __init__(self, label: str, raw: Raw, given: dict[str, Any]) -> None:
        if unknown := sorted(set(given) - set(CONSTANTS)):
            raise TypeError(f"unknown constant {unknown[0]}; there are {', '.join(CONSTANTS)}")
        known = raw.stated | {n: (v, "given") for n, v in given.items() if v is not None}
        self.label = label
        self.values = {name: value for name, (value, _) in known.items()}
        self.origins = {name: origin for name, (_, origin) in known.items()}
        self.guessed: list[str] = []
        for name in known:
            self._check(name)
            if self.origins[name].startswith("assumed"):
                self.guessed.append(f"{flag(name)} {self.values[name]}")

    def _check(self, name: str) -> None:
        value = self.values[name]
        try:
            if name in NUMBERS or name == "no_rip":
                trial = {"irm_per_ms": 1, "gate_ms": 1, name: value}
                self.values[name] = getattr(Instrument(64, 1, **trial), name)
            elif name in SOURCES:
                self.values[name] = number(name, value, *SOURCES[name])
            elif name in CHOICES and value not in CHOICES[name]:
                raise ValueError(f"{name} must be {' or '.join(CHOICES[name])}, not {value!r}")
        except ValueError as error:
            origin = self.origins[name]
            hint = "" if origin == "given" else f" ({origin}); give it with {flag(name)}"
            raise IonpeakError(f"{self.label}: {error}{hint}") from None

    def settle(self, name: str, value: Any, origin: str, sure: bool = False) -> None:
        """Use this value unless there is one. What is not `sure` is reported as a warning."""
        if name not in self.values:
            self.values[name], self.origins[name] = value, origin
            self._check(name)
            if not sure:
                self.guessed.append(f"{flag(name)} {value}")

    def require(self, doubts: list[str], *names: str) -> None:
        if missing := [name for name in names if name not in self.values]:
            error = IonpeakError(
                f"{self.label}: the file does not state {' or '.join(missing)}, and there is no RIP"
                f" to estimate it from; give it with {' and '.join(map(flag, missing))}"
            )
            error.warnings = [f"{self.label}: {doubt}" for doubt in doubts]
            raise error


def flag(name: str) -> str:
    """The command-line flag of a constant or a setting."""
    return "--" + name.replace("_", "-")


def _retention_s(raw: Raw, constants: _Constants, doubts: list[str]) -> NDArray[np.float64]:
    """The retention times in seconds. Minutes show in steps that no instrument could make."""
    times = raw.retention_s
    if raw.clocked or not raw.timed:
        if constants.values.pop("retention_unit", "s") != "s":
            doubts.append("--retention-unit is ignored: the file has no retention times of its own")
        constants.settle("retention_unit", "s", "the format", sure=True)
        return times
    step = float(times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else _FASTEST_S
    sweep_s = (raw.drift_start_ms + raw.drift_step_ms * raw.signal.shape[1]) / 1e3
    if "retention_unit" not in constants.values and step < max(sweep_s, _SHORTEST_SWEEP_S):
        constants.settle("retention_unit", "min", "estimated from the steps", sure=True)
        doubts.append(
            f"the retention times were read as minutes, since steps of {step:.3g} s would be"
            " shorter than one sweep; --retention-unit min or s settles it"
        )
    constants.settle("retention_unit", "s", "the usual unit", sure=True)
    if constants.values["retention_unit"] == "min":
        return np.round(times * 60, 9)
    if step < _FASTEST_S and constants.origins["retention_unit"] != "given":
        doubts.append(
            f"the spectra are only {step:.3g} s apart; if the retention times are minutes, give"
            " --retention-unit min, else --retention-unit s"
        )
    return times


def _from_tube(constants: _Constants) -> None:
    """The scale that a tube's length gives, unless the caller has given the scale itself."""
    values, origins, label = constants.values, constants.origins, constants.label
    given = {name for name, origin in origins.items() if origin == "given"}
    if {"irm_per_ms", "tube_length_cm"} <= given:
        raise IonpeakError(f"{label}: --irm-per-ms and --tube-length-cm both set the IRM scale")
    if "tube_length_cm" not in values or "irm_per_ms" in given:
        if "pressure_kpa" in given:
            raise IonpeakError(f"{label}: --pressure-kpa is of use only with --tube-length-cm")
        return
    if "drift_voltage_v" not in values:
        raise IonpeakError(f"{label}: --tube-length-cm needs --drift-voltage-v")
    constants.settle("temperature_c", Instrument(64, 1, 1, 1).temperature_c, "assumed")
    constants.settle("pressure_kpa", STANDARD_KPA, "assumed")
    values.pop("irm_per_ms", None)
    tube = [values[name] for name in TUBE]
    origin = "{}: {:g} cm, {:g} V, {:g} °C and {:g} kPa".format(_FROM_TUBE, *tube)
    constants.settle("irm_per_ms", tube_scale(*tube), origin, sure=True)


def _timed_axis(raw: Raw, constants: _Constants, doubts: list[str]) -> None:
    """Turn an axis of mobilities, or of the samples' numbers, into ms."""
    values, ms = constants.values, 1.0
    if raw.axis == "points":
        if "sample_rate_hz" not in values:
            raise IonpeakError(
                f"{constants.label}: the samples have no drift times; give --sample-rate-hz"
            )
        ms = 1e3 / values["sample_rate_hz"]
    elif values.pop("sample_rate_hz", None):
        doubts.append("--sample-rate-hz is ignored: the file has a drift axis of its own")
    if raw.axis == "irm":
        if "irm_per_ms" not in values:
            doubts.append("the file has only mobilities, so times in ms are only nominal")
        constants.settle("irm_per_ms", _NOMINAL_IRM_PER_MS, NO_DRIFT_TIMES)
        ms = 1 / values["irm_per_ms"]
    raw.drift_start_ms *= ms
    raw.drift_step_ms *= ms


def _in_ms(raw: Raw, constants: _Constants, expected_irm: float, doubts: list[str]) -> float:
    """Turn a drift axis that is relative to the RIP into ms, and give the RIP's IRM.

    A step of the axis is a whole number of samples. With the scale, that tells the RIP's time.
    """
    scale = constants.values.get("irm_per_ms")
    rip_ms = expected_irm / scale if scale else _GC_IMS_RIP_MS
    unbinned_ms = raw.sample_ms / raw.drift_step_ms
    sampled_ms = unbinned_ms * round(rip_ms / unbinned_ms) if unbinned_ms else 0
    if scale and abs(sampled_ms / rip_ms - 1) < _SCALE_ERROR:
        rip_ms = sampled_ms
    else:
        doubts.append(
            f"the drift times are relative to the RIP, which was put at {rip_ms:.4g} ms and"
            f" {expected_irm:.4f} Vs/cm2; results in those units are only nominal"
        )
    origin = f"assumed: puts the RIP at {rip_ms:g} ms"
    constants.settle("irm_per_ms", tidy(expected_irm / rip_ms, 6), origin)
    raw.drift_start_ms *= rip_ms
    raw.drift_step_ms *= rip_ms
    return float(rip_ms * constants.values["irm_per_ms"])


def _locate_rip(
    signal: NDArray[Any],
    tops: list[finder.Top],
    drift_ms: NDArray[np.float64],
    constants: _Constants,
    expected_irm: float,
) -> tuple[finder.Top | None, bool]:
    """The RIP and whether it is sure. Settles the constants that follow from its position."""
    values = constants.values
    expected_ms = expected_irm / values["irm_per_ms"] if "irm_per_ms" in values else 0.0
    stated = values.get("rip_irm") or values.get("expected_rip_irm")
    if values.get("no_rip"):
        if constants.origins.get("rip_irm") == "given" and values["rip_irm"]:
            origin = constants.origins["no_rip"]
            raise IonpeakError(f"{constants.label}: --rip-irm contradicts no_rip ({origin})")
        constants.settle("rip_irm", 0.0, "the source makes no RIP", sure=True)
        return None, True
    if stated and expected_ms and not drift_ms[0] < expected_ms < drift_ms[-1]:
        return None, True  # it is known to lie outside this window
    rip, sure = rips.find(signal, tops, drift_ms, expected_ms)
    if rip is None:
        return None, True
    origin = f"estimated: puts the RIP at {expected_irm:.4f} Vs/cm2"
    constants.settle("irm_per_ms", tidy(expected_irm / rip.time, 6), origin)
    in_place = not expected_ms or abs(rip.time / expected_ms - 1) < _SCALE_ERROR
    if constants.origins["irm_per_ms"].startswith(_FROM_TUBE) and not rips.is_run(signal):
        sure = finder.is_sure(rip, tops)  # nominal values are too rough for its place to prove it
    sure |= bool(expected_ms and values.get("rip_irm"))
    rip_irm = tidy(rip.time * values["irm_per_ms"], 5)
    constants.settle("rip_irm", rip_irm, "found in the spectra", sure=in_place)
    return rip, sure


def _drift_ms(raw: Raw) -> NDArray[np.float64]:
    return raw.drift_start_ms + raw.drift_step_ms * np.arange(raw.signal.shape[1], dtype=np.float64)


def complete(
    raw: Raw, name: str, label: str, given: dict[str, Any], file: FileMark | None = None
) -> Measurement:
    """Work out whatever neither the file nor the caller has said, and note how.

    Of spectra that point both ways, those of one polarity are the measurement.
    """
    is_vendors = raw.usual_family or "family" in raw.stated
    signs = None if is_vendors else rips.polarities(raw.signal, _drift_ms(raw))
    if signs is None:
        return replace(_completed(raw, name, label, given), file=file)
    halves, rip_ms = {}, {}
    for sign, word in _SIGNS.items():
        own = signs == sign
        halves[word] = replace(raw, signal=raw.signal[own], retention_s=raw.retention_s[own])
        halves[word].has_average = False
        tops = rips.tops_of(sign * rips.typical_spectrum(raw.signal[own]), _drift_ms(raw))
        rip_ms[word] = getattr(finder.choose_rip(tops), "time", 0.0)
    positive, negative = sorted(halves, key=lambda word: -rip_ms[word])  # negative RIPs are faster
    modes = {positive: "positive", negative: "negative"}
    wanted = given.get("sign") or (negative if given.get("ion_mode") == "negative" else positive)

    def half(word: str) -> Measurement:
        own = halves.get(word, raw)  # a sign that is neither will be refused
        own.stated = raw.stated | {"ion_mode": (modes.get(word), "the order of the two RIPs")}
        return replace(_completed(own, name, label, given | {"sign": word}), file=file)

    one = half(wanted)
    if not (given.get("sign") or given.get("ion_mode")):
        one.opposite = half(negative)
    unclear = f", and the {(signs == 0).sum()} that point neither way are left out"
    one.warnings.append(
        f"{label}: holds both polarities, which are kept apart{unclear * (not signs.all())}. The"
        f" {len(one.signal)} spectra that point {wanted} are taken for {one.ion_mode} ions;"
        " `reduce` lists the others too, and --ion-mode chooses"
    )
    return one


def _completed(raw: Raw, name: str, label: str, given: dict[str, Any]) -> Measurement:
    constants = _Constants(label, raw, given)
    values, doubts = constants.values, list(raw.warnings)
    _from_tube(constants)
    _timed_axis(raw, constants, doubts)
    constants.settle("ion_mode", "positive", "assumed")
    usual_irm = _RIP_IRM[values["ion_mode"]]
    expected_irm = values.get("rip_irm") or values.get("expected_rip_irm") or usual_irm
    if raw.rip_relative:
        expected_irm = values["expected_rip_irm"] = _in_ms(raw, constants, expected_irm, doubts)
    retention_s = _retention_s(raw, constants, doubts)

    signal, drift_ms = raw.signal, _drift_ms(raw)
    typical = rips.typical_spectrum(signal)
    tops = rips.tops_of(typical, drift_ms)
    if (tops or not rips.is_run(signal)) and rips.oscillates(typical, drift_ms):
        doubts.append(
            "this seems to be no drift spectrum: it swings to both sides of its baseline, as the"
            " interferogram of a Fourier instrument or a strong hum does, so its peaks mean"
            " nothing; transform an interferogram first"
        )
    shown = _SIGNS.get(finder.direction(tops))
    turned = values.get("sign", shown) == "down"
    if turned:
        signal = _turned_over(signal)
        tops = rips.turned(tops)
    if not rips.is_run(signal):  # here the RIP may be a mere shoulder
        tops = rips.tops_of(-typical if turned else typical, drift_ms, shoulders=True)
    rip, rip_is_sure = _locate_rip(signal, tops, drift_ms, constants, expected_irm)
    if rip:
        constants.settle("sign", shown or "up", "the direction of the RIP", sure=bool(shown))
        if abs(rip.time - 1) < 0.01 and constants.origins["irm_per_ms"].startswith("estimated"):
            doubts.append(
                "the RIP lies at 1, so the drift times seem to be relative to it, and not ms"
            )
    elif "sign" not in values or values.get("no_rip"):
        passing = rips.passing_tops(raw.signal, typical, drift_ms)
        if sign := _SIGNS.get(finder.direction(passing)) or shown:
            constants.settle("sign", sign, "estimated: the direction of the highest peaks")
        constants.settle(
            "sign", raw.usual_sign, "assumed: the format's usual sign; no peak shows it"
        )
        if (values["sign"] == "down") != turned:
            signal = raw.signal if turned else _turned_over(raw.signal)
            tops = rips.turned(tops)
        if not finder.highest(tops):
            tops = rips.turned(passing) if values["sign"] == "down" else passing
    if values.get("no_rip") and (first := finder.choose_rip(tops)):
        origin = f"assumed: puts the first large peak at {expected_irm:.4f} Vs/cm2"
        constants.settle("irm_per_ms", tidy(expected_irm / first.time, 6), origin)
    elif rip is None:
        constants.require(doubts, "irm_per_ms", "gate_ms")
    constants.settle("rip_irm", tidy(expected_irm, 5), "assumed: the spectra show no RIP")
    rip_ms = (values["rip_irm"] or expected_irm) / values["irm_per_ms"]
    family = "gc-ims" if rip_ms < _GC_IMS_BELOW_MS else "mcc-ims"
    origin = "estimated from the RIP's drift time"
    constants.settle("family", family, origin, sure=family == raw.usual_family)

    usual = Instrument(64, 1, 1, 1)
    constants.settle("drift_voltage_v", usual.drift_voltage_v, "assumed")
    constants.settle("temperature_c", usual.temperature_c, "assumed")
    if "gate_ms" not in values:
        top = rip if rip and rips.is_run(signal) else finder.narrowest(tops)
        tube = Instrument(64, 1, 1, 1e-3, 0, values["drift_voltage_v"], values["temperature_c"])
        diffusion_ms = min(tube.drift_fwhm_ms(top.time), 0.9 * top.fwhm)
        gate_ms = tidy(sqrt(top.fwhm**2 - diffusion_ms**2), 3)
        whose = "the RIP's" if top is rip else "a high peak's"
        constants.settle("gate_ms", gate_ms, f"estimated: {whose} width, less diffusion")

    try:
        instrument = Instrument(
            signal.shape[1],
            raw.drift_step_ms,
            drift_start_ms=raw.drift_start_ms,
            no_rip=values.get("no_rip", False),
            **{name: values[name] for name in NUMBERS},
        )
    except ValueError as error:
        raise IonpeakError(f"{label}: {error}") from None
    if guessed := " ".join(constants.guessed):
        doubts.insert(0, f"not in the file, so estimated or assumed: {guessed}")
    return Measurement(
        name,
        instrument,
        retention_s,
        signal,
        values["family"],
        raw.recorded,
        raw.header,
        values["ion_mode"],
        raw.format,
        values["sign"],
        {name: constants.origins[name] for name in CONSTANTS if name in set(values) - set(SOURCES)},
        [f"{label}: {doubt}" for doubt in doubts],
        values["retention_unit"],
        rip_is_sure,
        timed=raw.timed,
        labels=raw.labels,
        has_average=raw.has_average,
    )
