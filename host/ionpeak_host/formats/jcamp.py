"""JCAMP-DX 5.01 for ion mobility spectra (Baumbach, Davies, Lampen and Schmidt 2001).

Its tables and their compressed forms are those of McDonald and Wilks (1988).
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, numbers, text, traces
from ionpeak_host.formats.raw import WHOLE, Raw, Samples, tidy

# A letter stands for a sign and a first digit: of a value, a difference or a count of repeats.
_SQZ, _DIF, _DUP = "ihgfedcba@ABCDEFGHI", "rqponmlkj%JKLMNOPQR", "STUVWXYZs"
# E and e are such letters too, so an exponent needs its sign unless the table has no others.
_TOKEN = re.compile(r"([@%A-Za-s])([\d.]*)|([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d+)?)|([^\s,;])")
_PLAIN_EXPONENT = re.compile(r"(\.\d*[eE])(?=\d)")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


class _Record(NamedTuple):
    label: str
    line: int
    lines: list[str]  # the first is what follows the "="


_Block = dict[str, _Record]


def recognises(preview: str) -> bool:
    """Other kinds of spectrum are stored in this format too."""
    kinds = re.findall(r"^\s*##\s*DATA[ _-]?TYPE\s*=(.*)", preview, re.MULTILINE | re.IGNORECASE)
    return not kinds or any(map(_is_ims, kinds))


def _is_ims(kind: str) -> bool:
    return bool(re.match(r"ionmobility|ims", text.key(kind)))


def _blocks(stream: BinaryIO, label: str) -> Iterator[_Block]:
    """The records of each block, by their labels. A linking block holds the others."""
    begun: list[_Block] = []
    record = _Record("", 0, [])
    for first, piece in text.blocks(stream, label):
        for number, line in enumerate(piece.removesuffix("\n").split("\n"), first):
            line = line.partition("$$")[0].strip()
            if not line.startswith("##"):
                record.lines.append(line)
                continue
            name, _, value = line[2:].partition("=")
            record, key = _Record(name.strip(), number, [value.strip()]), text.key(name)
            if key == "title" or not (begun or key == "end"):
                begun.append({})
            if key == "end":
                yield from begun[-1:]
                del begun[-1:]
            else:
                begun[-1][key] = record
    if begun:
        raise IonpeakError(f"{label}: line {number}: no ##END; the file is cut off")


def read_jcamp(stream: BinaryIO, label: str) -> Samples:
    """The spectrum of a file, or those of its blocks by their titles."""
    blocks = [
        block
        for block in _blocks(stream, label)
        if {"xydata", "xypoints"} & set(block) and _is_ims(_text(block, "datatype") or "ims")
    ]
    if not blocks:
        raise IonpeakError(f"{label}: no ion mobility spectrum as ##XYDATA or ##XYPOINTS")
    titles = traces.unique(_text(block, "title") or "untitled" for block in blocks)
    names = titles if blocks[1:] else [WHOLE]
    return {name: partial(_raw, label, block) for name, block in zip(names, blocks, strict=True)}


def _text(block: _Block, key: str) -> str:
    return " ".join(block[key].lines).strip() if key in block else ""


def _number(label: str, block: _Block, key: str, usual: float | None = None) -> float:
    value = numbers.parse(_text(block, key).replace(" ", "")) if key in block else usual
    if value is None:
        place = f"line {block[key].line}: no number in" if key in block else "the header lacks"
        raise IonpeakError(f"{label}: {place} ##{key.upper()}")
    return value


def _decoded(place: str, line: str) -> tuple[list[float], bool]:
    """The numbers of one line, and whether the last was given as a difference."""
    values: list[float] = []
    difference = None
    for letter, digits, plain, other in _TOKEN.findall(line):
        if other or (letter and not values) or digits.count(".") > 1:
            raise IonpeakError(f"{place}: {text.quoted(other or letter + digits)} is not a number")
        if plain:
            values.append(float(plain))
            difference = None
        elif letter in _DUP:
            count = float(f"{_DUP.index(letter) + 1}{digits}")
            limits.check_size(place, 1, len(values) + int(min(count, 1e18)))
            values += [values[-1] + k * (difference or 0) for k in range(1, int(count))]
        else:
            lead = (_SQZ if letter in _SQZ else _DIF).index(letter) - 9
            value = float(f"{lead}{digits}")
            difference = value if letter in _DIF else None
            values.append(value if difference is None else values[-1] + value)
    return values, difference is not None


def _table(label: str, record: _Record, in_pairs: bool) -> tuple[list[float], list[int]]:
    """All numbers of pairs, or else the ordinates; and the line of each."""
    values: list[float] = []
    lines: list[int] = []
    is_plain = not re.search("[@%A-DF-Za-df-s]", "".join(record.lines[1:]))
    is_checked = False  # a line that ends in a difference has its last value again on the next
    for number, line in enumerate(record.lines[1:], record.line + 1):
        place = f"{label}: line {number}"
        line = _PLAIN_EXPONENT.sub(r"\1+", line) if is_plain else line
        own, ends_in_difference = _decoded(place, line)
        if not (own := own[0 if in_pairs else 1 :]):
            continue
        if is_checked and not np.isclose(own.pop(0), values[-1], rtol=1e-9):
            raise IonpeakError(f"{place}: its check value is not that of the line before; damaged")
        values += own
        lines += [number] * len(own)
        is_checked = ends_in_difference
        limits.check_size(place, 1, len(values) // (1 + in_pairs))
    return values, lines


def _raw(label: str, block: _Block) -> Raw:
    record = block.get("xydata") or block["xypoints"]
    in_pairs = "++" not in record.lines[0]
    values, lines = _table(label, record, in_pairs)
    number, count = partial(_number, label, block), len(values) / (1 + in_pairs)
    if not count or count % 1 or count != number("npoints", count):
        raise IonpeakError(
            f"{label}: line {record.line}: {count:g} points follow, and ##NPOINTS is"
            f" {_text(block, 'npoints') or 'missing'}; the file is cut off or damaged"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        if in_pairs:
            axis = np.array(values[::2]) * number("xfactor", 1)
            values, lines = values[1::2], lines[::2]
        else:
            axis = np.linspace(number("firstx"), number("lastx"), len(values))
        signal = np.array([values]) * number("yfactor", 1)
    if not np.isfinite([axis, signal[0]]).all():
        raise IonpeakError(f"{label}: line {record.line}: the table has numbers that are too large")
    names = _text(block, "xunits"), _text(block, "xlabel")
    name = next((name for name in names if traces.mobility(name) or traces.unit_ms(name)), "")
    raw = traces.spectra("JCAMP-DX", name, axis, signal, lambda i: f"{label}: line {lines[i]}")
    raw.header = {own.label: _text(block, key) for key, own in block.items() if own is not record}
    _describe(raw, block)
    return raw


def _describe(raw: Raw, block: _Block) -> None:
    """The standard's units are µs, kPa, °C, mm and V/cm."""

    def state(name: str, key: str, value: object) -> None:
        raw.stated[name] = value, f"line {block[key].line}, {block[key].label}"

    def values(key: str) -> list[float]:
        return [float(found) for found in _NUMBER.findall(_text(block, key))]

    for name, key, factor in (
        ("gate_ms", "shutteropeningtime", 1e-3),
        ("pressure_kpa", "imspressure", 1),
        ("temperature_c", "imstemperature", 1),
    ):
        if own := values(key):
            state(name, key, tidy(own[-1] * factor))
    # The chamber's length comes first, and the field in the drift region after that of the source.
    if (sizes := values("driftchamber")) and (fields := values("electricfield")):
        if sizes[0] and fields[-1]:
            state("tube_length_cm", "driftchamber", tidy(sizes[0] / 10))
            state("drift_voltage_v", "electricfield", tidy(abs(fields[-1]) * sizes[0] / 10))
    if mode := traces.ion_mode(_text(block, "ionpolarity")):
        state("ion_mode", "ionpolarity", mode)
    with suppress(ValueError):
        raw.recorded = datetime.strptime(_text(block, "longdate")[:19], "%Y/%m/%d %H:%M:%S")
