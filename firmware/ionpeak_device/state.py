"""What a board still knows after a reset: its raised alarms, and how its runs have been failing."""

import json

from ionpeak import report

from . import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


class State:
    """The file `ionpeak.state`, version 1 (docs/protocol.md). It is absent while all is well.

    `alarms` names compounds. `failures` counts the runs in a row that started by themselves and
    failed, and `cause` is that of the last. Trouble with the file goes to `warn`.
    """

    def __init__(self, settings_path: str, warn: "Callable[[str], None]") -> None:
        self._path, self._warn = files.beside(settings_path, ".state"), warn
        self.alarms: list[str] = []
        self.failures, self.cause = 0, ""

    def load(self) -> None:
        try:
            if text := files.read(self._path):
                saved = json.loads(text)
                if saved["version"] != 1:
                    raise ValueError
                self.alarms, self.cause = list(saved["alarms"]), str(saved["cause"])
                self.failures = int(saved["failures"])
        except (OSError, ValueError, KeyError, TypeError):
            self._warn(self._path + " cannot be read, so alarms from before the reset are lost")

    def save(self) -> None:
        saved = dict(version=1, alarms=self.alarms, failures=self.failures, cause=self.cause)
        try:
            worth_it = self.alarms or self.failures
            files.replace(self._path, report.json_payload(saved) if worth_it else b"")
        except OSError as error:
            from . import faults

            self._warn("alarms will not outlast a reset: " + faults.words(error))

    def count_failure(self, cause: str) -> None:
        self.failures, self.cause = self.failures + 1, cause
        self.save()

    def recover(self) -> None:
        if self.failures:
            self.failures, self.cause = 0, ""
            self.save()

    def repeats(self) -> str:
        """A line on the failures, if there is more than the first, which is stored."""
        if self.failures < 2:
            return ""
        return (
            f"{self.failures} runs in a row have failed, and repeats are not stored: {self.cause}"
        )
