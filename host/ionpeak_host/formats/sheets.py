"""Files that may hold several measurements: the sheets of a workbook, and tables of samples.

A sheet is read as the text that it would save as.
"""

import csv
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from ionpeak_host.formats import text
from ionpeak_host.formats.raw import WHOLE, Raw, Samples
from ionpeak_host.formats.source import Source


@dataclass(frozen=True)
class _Sample(Source):
    """A part that is called by its own name, without that of its sheet."""

    title: str = ""

    @property
    def name(self) -> str:
        return Source(self.path, None, self.title).name


class Contents:
    """The measurements of a file, from the samples of each sheet. Text has one sheet, WHOLE."""

    def __init__(self, sheets: Mapping[str, Samples]) -> None:
        self._readers: dict[str, Callable[[], Raw]] = {}  # by every path that leads to them
        self._listed: dict[str, tuple[str, str]] = {}  # the sheet and name of those in a batch
        # Beside a sheet called IMS, tables of samples are those of other techniques.
        has_own = any(text.key(sheet) == "ims" for sheet in sheets)
        self.others = [s for s in sheets if has_own and text.key(s) != "ims"]
        self.others = [sheet for sheet in self.others if WHOLE not in sheets[sheet]]
        for sheet, samples in sheets.items():
            for name, reader in samples.items():
                self._readers[path := "/".join(filter(None, (sheet, name)))] = reader
                if name and len(sheets) == 1:
                    self._readers[path := name] = reader
                if not name or WHOLE not in samples:
                    self._listed[path] = sheet, name

    def parts(self, source: Source) -> list[Source]:
        """The measurements that a path to the file, or to a sheet, stands for."""
        if source.part in self._readers:
            return [source]
        own = {
            path: name or sheet
            for path, (sheet, name) in self._listed.items()
            if (sheet == source.part if source.part else sheet not in self.others)
        }
        if len(own) < 2 and not any(self._listed[path][1] for path in own):
            return [source]
        return [_Sample(source.path, source.member, path, title) for path, title in own.items()]

    def raw(self, source: Source) -> Raw:
        """What `source` names, or the only measurement."""
        listed = {path: self._readers[path] for path in self._listed}
        raw = (self._readers.get(source.part or WHOLE) or source.pick(listed))()
        sheet = self._listed.get(source.part or WHOLE, ("", ""))[0]
        if self.others and sheet not in self.others:
            example = replace(source, part=self.others[0])
            raw.warnings.append(f"beside the sheet IMS, a sheet is read only if named: {example}")
        return raw


@lru_cache(1)  # a batch asks what a workbook holds, then for each sheet, and parsing it is slow
def _as_text(content: bytes, label: str) -> dict[str, bytes]:
    from ionpeak_host.formats import workbook

    texts = {}
    for title, rows in workbook.sheets(content, label):
        # A matrix need not start in column A.
        starts = (next((i for i, cell in enumerate(row) if cell), None) for row in rows)
        margin = min((start for start in starts if start is not None), default=0)
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows(
            [cell.replace("\n", " ") for cell in row[margin:]] for row in rows
        )
        texts[title] = stream.getvalue().encode(errors="replace")
    return texts


def as_text(content: bytes, label: str) -> dict[str, bytes]:
    """Each visible sheet as CSV, by its title. Line numbers are those of the rows."""
    return dict(_as_text(content, label))
