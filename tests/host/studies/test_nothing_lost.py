"""Ctrl-C and a full disk leave a finished result as it is, and nothing half made."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from ionpeak_host import read_study, report
from ionpeak_host.api import study_inputs
from ionpeak_host.cli import main


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        rows = (f"{name},{10 + 9 * (n // 20)},{0.5 + n % 20 / 50},9\n" for n in range(200))
        Path(f"{name}.csv").write_text("measurement,retention_s,irm,height\n" + "".join(rows))


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize("suffix", ["", ".xlsx"])
def test_ctrl_c_puts_a_marked_study_beside_the_finished_one(suffix, monkeypatch, capsys):
    command = ["cluster", "a.csv", "b.csv", "-o", f"study{suffix}"]
    assert main(command) == 0
    before, read = files(), study_inputs.read_listings

    def interrupted(source):
        if source.name == "b":
            raise KeyboardInterrupt
        return read(source)

    monkeypatch.setattr(study_inputs, "read_listings", interrupted)
    assert main(command) == 130
    assert before.items() <= files().items() and "stays as it was" in capsys.readouterr().err
    part = read_study(f"study.partial{suffix}")
    assert part.partial and part.measurements == ["a"] and "is partial" in report(part).html


def test_ctrl_c_waits_until_all_files_have_their_names(monkeypatch):
    assert main(["cluster", "a.csv", "-o", "study"]) == 0
    move = Path.replace

    def interrupted(path, target):
        if Path(target).parent == Path("study"):
            signal.raise_signal(signal.SIGINT)
        return move(path, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["cluster", "b.csv", "-o", "study"]) == 130
    finally:
        signal.signal(signal.SIGINT, usual)
    assert read_study("study").measurements == ["b"]


@pytest.mark.parametrize(
    ("output", "room"), [("new/study", 9000), ("old", 9000), ("s.xlsx", 9000), ("s.xlsx", 100)]
)
def test_a_full_disk_gives_one_line_and_leaves_nothing(output, room):
    resource = pytest.importorskip("resource")
    assert main(["cluster", "a.csv", "-o", "old"]) == 0
    before = files()
    done = subprocess.run(
        [sys.executable, "-B", "-m", "ionpeak_host", "cluster", "a.csv", "b.csv", "-o", output],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and line.startswith(f"ionpeak: {output}") and ".part" not in line
    assert files() == before
