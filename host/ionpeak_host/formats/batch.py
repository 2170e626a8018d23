"""Many inputs: finding them in folders and zips, and working through them."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import is_measurement, parts, progress
from ionpeak_host.formats.source import META_FILE, VALUES_FILE, Location, Source, is_hidden
from ionpeak_host.model.warnings import printable, some_of

T = TypeVar("T")
Warn = Callable[[str], None]
_Note = Callable[[int, list[T], list[str]], None]  # a source's index, then what `_attempt` gives


def warn(message: str) -> None:
    """Print a line on standard error. Only commands do; the library passes a `Warn` of its own."""
    sys.stderr.write(f"ionpeak: {printable(message)}\n")


def _files(folder: Path, visited: set[str]) -> Iterator[Source]:
    """Everything below a folder in order of name. A link back to a folder above ends there."""
    visited.add(os.path.realpath(folder))
    try:
        paths = sorted(folder.iterdir())
    except OSError:
        paths = []
        yield Source(folder)  # reading it will say what is wrong
    for path in paths:
        if is_hidden(path.name):
            continue
        if path.is_dir():
            if os.path.realpath(path) not in visited:
                yield from _files(path, visited)
        elif path.is_file() or not path.exists():  # a broken link is reported, a pipe left alone
            yield Source(path)


def _unzipped(source: Source) -> list[Source]:
    try:
        members = source.members()
    except IonpeakError:
        return [source]  # reading it will say what is wrong
    return [source] if members is None else members


def _runs(source: Source) -> list[Source]:
    try:
        return parts(source) if source.path.is_file() else [source]
    except IonpeakError:
        return [source]  # reading it will say what is wrong


def _is_wanted(source: Source, accept: Callable[[Source], bool]) -> bool:
    """A file that is damaged, empty or named like a measurement is kept, so that it is reported."""
    file_name = (source.member or source.path.name).lower().removesuffix(".gz")
    try:
        return accept(source) or file_name.endswith((".mea", "_ims.csv")) or _is_empty(source)
    except IonpeakError:
        return True


def _is_empty(source: Source) -> bool:
    with source.open() as stream:
        return source.name != Path(source.member or source.path).name and not stream.peek(1)


def expand(
    paths: Iterable[Location],
    accept: Callable[[Source], bool] | None = is_measurement,
    warn: Warn = warn,
) -> list[Source]:
    """The inputs that files, folders and zips stand for: in the order given, each only once.

    `accept` chooses among what folders and zips hold. A file that is named itself always counts.
    """
    found: dict[object, Source] = {}
    with progress.shown("Looking through the files"):
        for named in map(Source.of, paths):
            for file in _wanted(named, accept, warn):
                for source in _runs(file):
                    found.setdefault(source.key, source)
    return list(found.values())


def _wanted(named: Source, accept: Callable[[Source], bool] | None, warn: Warn) -> list[Source]:
    files = _files(named.path, set()) if named.path.is_dir() else [named]
    held = [member for file in files for member in _unzipped(file)]
    if held == [named]:
        return held
    held = [s for s in held if Path(str(s)).name != META_FILE]  # read with the CSV beside it
    wanted = [source for source in held if accept is None or _is_wanted(source, accept)]
    if wanted and (passed := sorted(map(str, set(held) - set(wanted)))):
        warn(f"passed over other kinds of file: {some_of(passed)}")
    return wanted or [named]  # which fails in its turn, after the others have been done


def unique_names(sources: Sequence[Source]) -> dict[Source, str]:
    """Each source's name; where names clash, with the folders and suffixes that tell them apart."""
    names = {source: source.name for source in sources}
    groups: dict[str, list[Source]] = {}
    for source, name in names.items():
        groups.setdefault(name, []).append(source)
    for name in (name for name, group in groups.items() if len(group) > 1):
        paths = {source: Path(os.path.abspath(str(source))) for source in groups[name]}
        paths = {s: path.parent if path.name == VALUES_FILE else path for s, path in paths.items()}
        shared = os.path.commonpath([path.parent for path in paths.values()])
        keep_suffix = len({path.parent for path in paths.values()}) < len(paths)
        for source, path in paths.items():
            relative = path.relative_to(shared)
            names[source] = (relative if keep_suffix else relative.parent / name).as_posix()
    return names


def _attempt(function: Callable[..., T], source: Source, *more: Any) -> tuple[list[T], list[str]]:
    """The result, or else what was said on the way and why there is none."""
    try:
        if source.path.is_dir():
            os.listdir(source.path)
            return [], [f"{source}: the folder holds nothing to read"]
        return [function(source, *more)], []
    except IonpeakError as error:
        cause = str(error) if str(source) in str(error) else f"{source}: {error}"
        return [], [*error.warnings, cause]
    except BrokenPipeError:
        raise
    except OSError as error:
        return [], [f"{source}: {error.strerror or error}"]
    except MemoryError:
        return [], [f"{source}: not enough memory"]
    except Exception as error:  # a bug that one file provokes must not cost the other results
        from traceback import extract_tb

        frame = extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}:{frame.lineno}"
        return [], [f"{source}: internal error at {place}: {error!r}"]


def _in_parallel(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], jobs: int, note: _Note[T]
) -> None:
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
    from multiprocessing import active_children, get_context

    # A fresh interpreter for each job: forking beside the progress bar's thread could deadlock.
    strangers = set(active_children())
    pool = ProcessPoolExecutor(jobs, get_context("spawn"), _become_a_job)
    futures = {}
    try:
        for index, task in enumerate(tasks):
            futures[index] = pool.submit(_attempt, function, *task)
        for index, (source, *_) in enumerate(tasks):
            try:
                note(index, *futures[index].result())
            except BrokenExecutor:
                cause = "a job was killed, perhaps for lack of memory; use fewer --jobs"
                note(index, [], [f"{source}: {cause}"])
            del futures[index]
    except KeyboardInterrupt:
        for index, future in futures.items():  # those that overtook a slower one
            if future.done() and not future.exception():
                note(index, *future.result())
        for process in set(active_children()) - strangers:
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _become_a_job() -> None:
    """Leave Ctrl-C and the terminal to the parent."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    progress.silence()


class Outcome(NamedTuple, Generic[T]):
    """What became of a batch: the `results` in order, and the sources that `failed`."""

    results: list[tuple[Source, T]]
    failed: list[Source]
    interrupted: bool

    @property
    def failures(self) -> int:
        return len(self.failed)

    @property
    def status(self) -> int:
        """The exit status of a command: 130 after Ctrl-C, 1 if a file failed, else 0."""
        return 130 if self.interrupted else 1 if self.failed else 0


def work(
    function: Callable[..., T],
    sources: Sequence[Source] | Mapping[Source, tuple[Any, ...]],
    jobs: int = 1,
    warn: Warn = warn,
) -> Outcome[T]:
    """Call `function` on each of `sources`, `jobs` at a time; 0 uses every processor.

    A mapping gives further arguments for each source. `warn` is told of a failure, and the work
    goes on. Ctrl-C ends the work, and what was finished is in the outcome, for the caller to write.

    >>> outcome = work(read, expand(["study"]))  # doctest: +SKIP
    >>> names = [source.name for source, measurement in outcome.results]  # doctest: +SKIP
    """
    tasks = [(s, *(sources[s] if isinstance(sources, Mapping) else ())) for s in sources]
    sources = list(sources)
    jobs = min(jobs or os.cpu_count() or 1, len(sources))
    done: dict[int, list[T]] = {}
    interrupted, several = False, len(sources) > 1
    description = sources[0].name if len(sources) == 1 else "Files"
    try:
        with progress.shown(description, len(sources) if several else None, several) as advance:

            def note(index: int, values: list[T], problems: list[str]) -> None:
                done[index] = values
                for problem in problems:
                    warn(problem)
                advance()

            if jobs > 1:
                _in_parallel(function, tasks, jobs, note)
            else:
                for index, task in enumerate(tasks):
                    note(index, *_attempt(function, *task))
    except KeyboardInterrupt:
        interrupted = True
    results = [(sources[index], value) for index in sorted(done) for value in done[index]]
    failed = [sources[index] for index in sorted(done) if not done[index]]
    if failed and several:
        warn(f"{len(failed)} of {len(sources)} files failed")
    if interrupted and len(done) < len(sources):
        left = [source for index, source in enumerate(sources) if index not in done]
        warn(f"interrupted: {len(left)} of {len(sources)} files were not done, from {left[0]} on")
    return Outcome(results, failed, interrupted)


def run(
    function: Callable[[Source], T], sources: Sequence[Source], jobs: int = 1, warn: Warn = warn
) -> tuple[list[tuple[Source, T]], int]:
    """`work` for a caller that has no use for a part: the results, and the number that failed."""
    outcome = work(function, sources, jobs, warn)
    if outcome.interrupted:
        raise KeyboardInterrupt
    return outcome.results, outcome.failures
