"""Keeps the import paths of earlier releases working for the modules that live elsewhere now."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "batch": "formats.batch",
    "cli.naming": "cli.options",
    "compounds": "formats.compounds",
    "formats.measurement": "model.measurement",
    "matching": "model.matching",
    "measurement": "model.measurement",
    "peaks.compound": "model.compound",
    "peaks.compounds": "formats.compounds",
    "peaks.dimers": "model.dimers",
    "peaks.library": "formats.library",
    "peaks.matching": "model.matching",
    "peaks.model": "model.shapes",
    "peaks.naming": "model.naming",
    "peaks.rip": "retention.rip",
    "presets": "extraction.presets",
    "quantification.calibration_file": "formats.calibration_file",
    "quantification.results": "model.quantities",
    "reduction.naming": "model.series_naming",
    "reduction.table": "formats.model_table",
    "retention.ladder": "model.ladder",
    "retention.ladder_file": "formats.ladder_file",
    "studies.study": "model.study",
    "studies.times": "formats.times",
    "tracing": "extraction.tracing",
}
MOVED = {f"ionpeak_host.{former}": f"ionpeak_host.{now}" for former, now in _HOMES.items()}


class Forwarder:
    """An import hook that gives the very same module under its former name."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name == "ionpeak_host.peaks":  # a package of release 0.2.0, all of which has moved
            return ModuleSpec(name, None, is_package=True)
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
