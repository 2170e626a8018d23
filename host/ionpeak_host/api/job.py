"""One call of the library: its settings, its inputs, and what it has to say about them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

from ionpeak import Settings, __version__
from ionpeak_host import formats
from ionpeak_host.api import inputs
from ionpeak_host.api.inputs import Reader, Rows, several
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import preset, read_settings
from ionpeak_host.formats import batch
from ionpeak_host.formats.infer import CONSTANTS, flag
from ionpeak_host.formats.output import Destination, check_output
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Batch, R
from ionpeak_host.model.warnings import about

if TYPE_CHECKING:
    from ionpeak_host.model.compound import Compound
    from ionpeak_host.model.ladder import Ladder

T = TypeVar("T")
Chosen = Settings | Mapping[str, float] | Location | None  # all settings, some, or a file of some
Ladders: TypeAlias = "Ladder | Location | Iterable[Ladder | Location] | None"


class Job:
    """Gathers the warnings and the provenance of a result, while a `with` block makes it.

    `keywords` are settings and constants by name, and `options` the function's own arguments that
    shape the result. An error that ends the block gets the warnings so far. After Ctrl-C in a
    batch the block goes on with what was finished, and the interruption is raised at its end.
    """

    def __init__(
        self,
        function: str,
        settings: Chosen,
        keywords: Mapping[str, Any],
        jobs: int = 1,
        **options: Any,
    ) -> None:
        known = Settings().as_dict()
        if unknown := sorted(set(keywords) - {*known, *CONSTANTS}):
            raise TypeError(f"{function}() takes no option, setting or constant {unknown[0]!r}")
        if not isinstance(jobs, int) or jobs < 0:
            raise IonpeakError(f"jobs must be a whole number, 0 or more, not {jobs!r}")
        self.jobs, self.interrupted = jobs, False
        self.warnings: list[str] = []
        self.entries: dict[Source, Provenance] = {}  # of the measurements
        self.settings: dict[str, float] = {}  # in force; by default those of the first of them
        self.provenance: Provenance = {"ionpeak": __version__, "function": function}
        self.provenance |= {"options": {}, "settings": {}, "inputs": [], "failed": []}
        self.provenance["warnings"] = self.warnings
        self._others: list[Provenance] = []  # the entries of all other inputs
        self.files: list[Location] = []  # that no output may replace
        self._doubts: dict[Source, list[str]] = {}
        self.alone = False  # the input is one measurement, and no batch

        given = {name: _plain(value) for name, value in keywords.items() if value is not None}
        constants = {name: given.pop(name) for name in CONSTANTS if name in given}
        if isinstance(settings, Settings):
            self.reader = Reader(constants, settings.as_dict(), None if given else settings)
        elif settings is None or isinstance(settings, Mapping):
            self.reader, given = Reader(constants, {}), {**(settings or {}), **given}
        else:
            file = self.table("settings", settings)
            self.reader, given = Reader(constants, {}), read_settings(file) | given
        checked = preset("mcc-ims", **given).as_dict()
        given = {name: checked[name] for name in given}
        self.reader.overrides |= given | ({} if checked["learn_widths"] else {"learn_widths": 0})
        self.note_options(**options, **given, **constants)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        ending = error or (KeyboardInterrupt() if self.interrupted else None)
        if ending:
            warnings = [*self.warnings, *getattr(ending, "warnings", ())]
            vars(ending)["warnings"] = warnings
            if warnings:
                ending.add_note("\n".join(warnings))
            if not error:
                raise ending

    @property
    def is_tuned(self) -> bool:
        """Whether any settings or constants were given."""
        return bool(self.reader.overrides or any(self.reader.constants.values()))

    def warn(self, *sentences: str) -> None:
        self.warnings += sentences

    def note_options(self, **options: Any) -> None:
        """Put arguments into the provenance. None is one that was not given."""
        given = {name: value for name, value in options.items() if value is not None}
        self.provenance["options"] |= {name: _plain(value) for name, value in given.items()}

    def note(self, role: str, given: Any, made: Provenance | None = None) -> None:
        """Put an input that is no measurement into the provenance, with the one that it has."""
        self._others.append(inputs.entry(role, given, made))
        self.files += [given] if inputs.is_path(given) else []

    def table(self, role: str, given: Rows) -> Source:
        """A table that is an input, ready for its reader."""
        self.note(role, source := inputs.as_table(role, given))
        return source

    def ladder(self, given: Ladders) -> "Ladder | None":
        """One or two ladders as one. Measurements are read on its scale from now on."""
        for one in several(given):
            from ionpeak_host.formats.ladder_file import read_ladder

            found = read_ladder(one) if inputs.is_path(one) else one
            self.note("ladder", one, found.provenance)
            known, label = self.reader.ladder, str(one) if inputs.is_path(one) else "ladder"
            self.reader.ladder = known.joined(found, label) if known else found
        ladder = self.reader.ladder
        if ladder and ladder.mobility and self.reader.constants.get("irm_per_ms"):
            raise IonpeakError(
                "--irm-per-ms and the ladder's mobility standard both set the IRM scale"
            )
        return ladder

    def compounds(
        self,
        given: Rows,
        index_tolerance: float | None,
        rip_relative_tolerance: float | None,
        timed: bool = True,
    ) -> "list[Compound]":
        """A table or a list of compounds, with these tolerances where an entry has none."""
        tolerances = index_tolerance, rip_relative_tolerance
        self.positive(
            index_tolerance=index_tolerance, rip_relative_tolerance=rip_relative_tolerance
        )
        if given is None:
            if any(tolerances):
                raise IonpeakError("a tolerance is for the entries of a list; pass --compounds")
            return []
        if isinstance(given, list | tuple):
            self.note("compounds", listed := list(given))
        else:
            from ionpeak_host.formats.compounds import read_compounds

            listed = read_compounds(self.table("compounds", given), self.warn, timed=timed)
        return [compound.with_tolerances(*tolerances) for compound in listed]

    def positive(self, **options: float | None) -> None:
        """`note_options` for numbers that must be above 0."""
        for name, value in options.items():
            if value is not None and not 0 < value < 1e6:
                raise IonpeakError(f"{flag(name)} must be a number above 0, not {value!r}")
        self.note_options(**options)

    def sources(self, given: inputs.Runs) -> dict[Source, str]:
        """The measurements that the inputs stand for, with their names."""
        named = [inputs.as_source(one) for one in several(given)]
        sources = self.expand(named, formats.is_measurement)
        self.alone = inputs.is_one(given) and sources == named and not named[0].path.is_dir()
        names, seen = batch.unique_names(sources), set()
        for name in names.values():
            if name in seen:
                raise IonpeakError(f"two measurements are called {name!r}; rename one")
            seen.add(name)
        return names

    def expand(self, named: Sequence[Source], accept: Callable[[Source], bool]) -> list[Source]:
        """What files, folders and zips hold of the kinds that `accept` chooses."""
        if not named:
            raise IonpeakError("the list of inputs is empty")
        self.files += (sources := batch.expand(named, accept, self.warn))
        return sources

    def check_output(self, path: Destination | None, *others: Location) -> None:
        """Refuse an output that is an input, or any measurement: `-o *.csv` names the first one."""
        check_output(path, [*self.files, *others])
        if path and Path(path).is_file():
            try:
                precious = formats.is_measurement(path)
            except IonpeakError:
                precious = Path(path).suffix.lower() in (".gz", ".zip", ".hdf5", ".h5")
            if precious:
                raise IonpeakError(
                    f"{path}: holds measurements; choose another name for the output"
                )

    def destination(self, path: Destination) -> Destination:
        """Where the result goes. After Ctrl-C that is beside an earlier one, which may be whole."""
        path = Path(path)
        if not self.interrupted or not (path.is_file() or path.is_dir() and any(path.iterdir())):
            return path
        whole = path.resolve()
        suffix = "" if whole.is_dir() else whole.suffix
        beside = whole.with_name(f"{whole.name.removesuffix(suffix)}.partial{suffix}")
        check_output(None if whole.is_dir() else beside, self.files)
        self.warn(f"{path} stays as it was; what was finished is in {beside.name}, beside it")
        return beside

    def work(
        self,
        function: Callable[..., T],
        tasks: Mapping[Source, tuple[Any, ...]],
        jobs: int | None = None,
    ) -> dict[Source, T]:
        """`function(source, *arguments)` for each task. One that fails becomes a warning."""
        jobs = self.jobs if jobs is None else jobs
        outcome = batch.work(function, {} if self.interrupted else tasks, jobs, self.warn)
        self.provenance["failed"] += map(str, outcome.failed)
        self.interrupted |= outcome.interrupted
        return dict(outcome.results)

    def each(
        self, function: Callable[..., T], tasks: Mapping[Source, str | tuple[Any, ...]]
    ) -> dict[Source, T]:
        """Read each source, and call `function(measurement, settings)`.

        A task is the measurement's name, or a tuple of that and further arguments. If the job has
        only one measurement and is no batch, a failure is raised.
        """
        arguments = {s: (task,) if isinstance(task, str) else task for s, task in tasks.items()}
        apply = partial(self.reader.apply, function)
        if self.alone:
            done = {source: apply(source, *own) for source, own in arguments.items()}
        else:
            done = self.work(apply, arguments)
        for source, (_, entry, doubts) in done.items():
            self.entries[source], self._doubts[source] = entry, doubts
            self.warn(*doubts)
        return {source: value for source, (value, _, _) in done.items()}

    def one(self, function: Callable[..., T], source: Source, role: str = "measurement") -> T:
        """`each` for a measurement that the job cannot do without, perhaps in another `role`."""
        value, entry, doubts = self.reader.apply(function, source, "")
        self.warn(*doubts)
        self.files.append(source)
        if role == "measurement":
            self.entries[source] = entry
        else:
            self._others.append(entry | {"role": role})
        return value

    def give_up(self, cause: str = "") -> BaseException:
        """What to raise when too little was read. Without a `cause`, it is the last failure."""
        if self.interrupted:
            self.warn(*filter(None, [cause]))
            return KeyboardInterrupt()
        return IonpeakError(cause or self.warnings.pop())

    def finish(self) -> Provenance:
        """The provenance of the job's result."""
        self.provenance |= self._settings_and_inputs(self.entries.values())
        return self.provenance

    def _settings_and_inputs(self, entries: Iterable[Provenance]) -> Provenance:
        """An entry keeps only the settings in which it differs, as another family does."""
        entries = [dict(entry) for entry in (*entries, *self._others)]
        usual = self.settings or next((e["settings"] for e in entries if "settings" in e), {})
        for entry in entries:
            if own := {n: v for n, v in entry.pop("settings", {}).items() if usual.get(n) != v}:
                entry["settings"] = own
        return {"settings": usual, "inputs": entries}

    def gather(self, results: Mapping[Source, R]) -> R | Batch[R]:
        """The result for one measurement, or the batch; each with its warnings and provenance."""
        if not results:
            raise self.give_up()
        general = list(self.warnings)
        for source, result in results.items():
            before = general if self.alone else self._doubts[source]
            self.warn(*(own := about(result.measurement, result.warnings)))
            origin = self._settings_and_inputs([self.entries[source]])
            result.provenance.update(self.provenance | origin)
            result.provenance.update(failed=[], warnings=before + own)
            result.warnings[:0] = before
        return result if self.alone else Batch(results.values(), self.finish(), self.warnings)


def _plain(value: Any) -> Any:
    """As JSON holds it. numpy's arrays and numbers have `tolist`."""
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value
