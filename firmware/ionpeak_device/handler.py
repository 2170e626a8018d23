"""A builder's own module, which is told what the board finds (docs/standalone.md)."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Handler:
    """`failed` lists its functions that have raised in this run."""

    def __init__(self, name: str, monitoring: bool) -> None:
        __import__(name)
        self._module: Any = sys.modules[name]
        self.failed: list[str] = []
        hooks = ["on_mean", "on_alarm"] if monitoring else ["on_peak"]
        hooks = ["on_start"] + hooks + ["on_status", "on_health", "on_end"]
        if not any(map(self.has, hooks)):
            raise ValueError("it has none of " + ", ".join(hooks))
        if self.has("on_status"):  # now, since code that is loaded in mid-run splits the heap
            __import__("ionpeak.report.status")

    def has(self, hook: str) -> bool:
        return hasattr(self._module, hook)

    def call(self, hook: str, arguments: "tuple[object, ...]") -> str:
        """Nothing that it raises ends the run. Returns a line on its first fault in a run."""
        try:
            if self.has(hook):
                getattr(self._module, hook)(*arguments)
        except (Exception, SystemExit) as error:
            if hook not in self.failed:
                from . import faults

                self.failed.append(hook)
                return f"{hook}: {faults.explain(error)}"
        return ""
