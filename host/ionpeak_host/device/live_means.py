"""What `listen` shows and says of a monitoring board's means."""

from collections.abc import Callable

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ionpeak.report.means import MeanReport
from ionpeak_host.model.peaks import flag_names
from ionpeak_host.reduction.doubts import explain

from .capture import printable
from .means import Curves, amounts
from .runs import Run, alarm_changes

_AGAIN_S = 600  # a doubt that has been away for so long is news when it returns
_HEADINGS = ("1/K0 Vs/cm²", "drift ms", "height", "SNR")


class MeansView:
    """Tells `say` of each alarm and doubt as it comes, and keeps the latest mean for `table`."""

    def __init__(self, run: Run, say: Callable[[str], None], curves: Curves) -> None:
        self.taken = 0  # of the run's list
        self._run, self._name, self._say, self._curves = run, run.name, say, curves
        self._latest: MeanReport | None = None
        self._doubted_s: dict[str, float] = {}
        self._earlier: list[str] = []  # alarms as of the last mean that came late, from the store

    def add(self, mean: MeanReport) -> None:
        if self._latest and mean.number < self._latest.number:
            before, self._earlier, when = self._earlier, mean.alarms, "earlier, at"
        else:
            before, when = self._latest.alarms if self._latest else [], "at"
            self._latest = mean
        time_s = mean.retention_s
        for _, compound, raised in alarm_changes([mean], before):
            what = "alarm" if raised else "alarm over"
            origin = self._run.origin and f" ({self._run.origin})"
            self._say(f"{self._name}: {what}: {compound}, {when} {time_s:.1f} s{origin}")
        for doubt in explain(mean.doubts):
            if abs(time_s - self._doubted_s.get(doubt, -2 * _AGAIN_S)) > _AGAIN_S:
                self._say(f"warning: {self._name}: {when} {time_s:.1f} s, {doubt}")
            self._doubted_s[doubt] = time_s

    def table(self, most: int | None = None) -> RenderableType:
        """The latest mean: its `most` highest peaks, the named ones first, and the alarms."""
        mean = self._latest
        if mean is None:
            return Text("waiting for the first mean", "dim")
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for heading in _HEADINGS:
            table.add_column(heading, justify="right", no_wrap=True)
        table.add_column("flags")
        table.add_column("compound" if any(mean.names) else "")
        peaks, alarms = list(zip(mean.peaks, mean.names, strict=True)), mean.alarms
        chosen = sorted(peaks, key=lambda pair: (not pair[1], -pair[0].height))[:most]
        for peak, name in sorted(chosen, key=lambda pair: pair[0].irm):
            table.add_row(
                f"{peak.irm:.4f}",
                f"{peak.drift_ms:.3f}",
                f"{peak.height:.4g}",
                f"{peak.snr:.1f}",
                ",".join(flag_names(peak.flags)),
                Text(printable(name), "bold red" if name in alarms else ""),
            )
        shown = f", the highest {len(chosen)} of {len(peaks)}" if len(chosen) < len(peaks) else ""
        parts: list[RenderableType] = [Text(f"peaks at {mean.retention_s:.1f} s{shown}"), table]
        for name, amount in amounts(self._run, mean, self._curves).values():
            value = "unknown" if amount.value is None else f"{amount.value:.3g} {amount.unit}"
            parts.append(
                Text(printable(f"{name}: {value}" + f" ({amount.flag})" * bool(amount.flag)))
            )
        if alarms:
            parts.append(Text(printable("ALARM: " + ", ".join(alarms)), "bold red"))
        return Group(*parts)
