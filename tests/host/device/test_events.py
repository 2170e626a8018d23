"""`decode --json`: one object a line."""

import csv
import io
import json
from pathlib import Path

import pytest

from ionpeak_host.cli import main

HERE = Path(__file__).parent
CAPTURES = {"peak": "capture-v1.cap", "model": "capture-means-v1.cap"}


def decoded(capsys, name, *flags):
    assert main(["decode", str(HERE / name), *flags]) == 0
    return capsys.readouterr().out


def objects(text):
    return [json.loads(line) for line in text.splitlines()]


def test_version_1_keeps_its_objects_and_their_entries(capsys):
    now = [o for name in CAPTURES.values() for o in objects(decoded(capsys, name, "--json"))]
    frozen = objects((HERE / "events-v1.jsonl").read_text())
    assert {o["type"] for o in frozen} >= {"start", "peak", "model", "alarm", "status", "end"}
    for old, new in zip(frozen, now, strict=True):
        for name, value in old.items():
            same = new[name] | value == new[name] if isinstance(value, dict) else new[name] == value
            assert same or name == "message", (name, old)


@pytest.mark.parametrize("kind", CAPTURES)
def test_the_objects_are_the_rows_of_the_table(capsys, kind):
    rows = list(csv.DictReader(io.StringIO(decoded(capsys, CAPTURES[kind]))))
    own = [o for o in objects(decoded(capsys, CAPTURES[kind], "--json")) if o["type"] == kind]
    assert rows
    for row, each in zip(rows, own, strict=True):
        row.pop("dimer_of", None)
        assert row == {name: "" if each[name] is None else str(each[name]) for name in row}


def test_a_run_that_was_cut_off_says_so(capsys, tmp_path):
    lines = (HERE / "capture-v1.cap").read_bytes().splitlines(keepends=True)
    (tmp_path / "cut.cap").write_bytes(b"".join(lines[:5]) + lines[5][:20])
    *_, warning, end, damaged = objects(decoded(capsys, tmp_path / "cut.cap", "--json"))
    assert (warning["measurement"], end["reason"]) == (end["measurement"], "cut off")
    assert "later peaks are missing" in warning["message"]
    assert (damaged["measurement"], damaged["message"]) == (None, "1 damaged frame skipped")
