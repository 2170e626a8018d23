"""A laboratory's folder: four runs of two classes that are standards too, and their tables."""

import shutil

import pytest

from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.simulator import Analyte, simulate

HEIGHTS = {"a": 20, "b": 40, "c": 80, "d": 160}


@pytest.fixture(scope="session")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "runs").mkdir()
    for seed, (name, height) in enumerate(HEIGHTS.items()):
        analytes = [Analyte(12, 0.6, height), Analyte(24, 0.66, 60), Analyte(20, 0.55, 50)]
        run, _ = simulate(
            seed, analytes=analytes[: 2 + seed % 2], points=1000, span_ms=26, spectra=70
        )
        write_vocan(run, folder / "runs" / f"{name}.csv")
    (folder / "list.csv").write_text("name,irm,retention_s\nacetone,0.6,12\nabsent,0.7,15\n")
    (folder / "labels.csv").write_text("measurement,label\na,low\nb,low\nc,high\nd,high\n")
    known = "".join(f"{name},{height}\n" for name, height in HEIGHTS.items())
    (folder / "known.csv").write_text("measurement,acetone\n" + known)
    return folder


@pytest.fixture(autouse=True)
def lab(prepared, tmp_path, monkeypatch):
    shutil.copytree(prepared, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path
