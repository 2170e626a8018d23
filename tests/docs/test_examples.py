"""Every Python example of the manual runs, each page's in order, among the files that they name."""

import re
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from ionpeak_host.cli import main
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.simulator import Analyte, simulate

ROOT = Path(__file__).parents[2]
PATTERNS = "README.md", "docs/*.md", "boards/*/README.md", "examples/README.md", "tools/README.md"
PAGES = {
    str(page.relative_to(ROOT)): blocks
    for pattern in PATTERNS
    for page in sorted(ROOT.glob(pattern))
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}
FROZEN = {
    "calibration.json": "host/quantification/calibration-v1.json",
    "ladder.json": "host/retention/ladder-v1.json",
    "today.cap": "host/device/capture-v1.cap",
}


def run(seed, height, spectra=64, **options):
    """The third compound is cut off by the end of a usual run, and so is rejected."""
    places = [(12, 0.6, height), (20, 0.68, 60), (33, 0.64, 60)] if height else []
    analytes = [Analyte(*place) for place in places]
    return simulate(seed, analytes=analytes, spectra=spectra, **options)[0]


def save(path, measurement):
    with open(path, "wb") as file:
        names = "signal", "drift_ms", "retention_s"
        np.savez(file, **{name: getattr(measurement, name) for name in names})


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    for name, source in FROZEN.items():
        shutil.copy(ROOT / "tests" / source, folder / name)
    for name in "run.csv", "one_ims.csv":
        write_vocan(run(0, 100, 130, points=1000, span_ms=26), folder / name)
    (folder / "samples").mkdir()
    for name, height in ("air.npz", 100), ("clean.npz", 0), ("samples/oil_1.mea", 100):
        save(folder / name, run(1, height, points=1000, span_ms=26))  # told by content, not name
    (folder / "compounds.csv").write_text("name,irm,retention_s\nacetone,0.6,12\n")

    (folder / "raw").mkdir()
    heights = {"a": 40, "b": 45, "c": 150, "d": 160}
    for seed, (name, height) in enumerate(heights.items()):
        save(folder / "raw" / f"{name}.npz", run(seed, height, points=1000, span_ms=26))
    (folder / "labels.csv").write_text("measurement,label\na,low\nb,low\nc,high\nd,high\n")
    (folder / "data" / "breath").mkdir(parents=True)  # stands in for the public breath runs
    candies = {f"BD18_{14 + (n > 1)}_{n}.npz": ("citrus", "menthol")[n % 2] for n in range(6)}
    for seed, name in enumerate(candies):
        sample = run(seed, 40 + 100 * (seed % 2), points=1000, span_ms=26)
        save(folder / "data" / "breath" / f"{name}.gz", sample)
    rows = "".join(f"{name},{candy}\n" for name, candy in candies.items())
    (folder / "data" / "labels.csv").write_text(f"name,label\n{rows}")
    arguments = folder / "raw", "--labels", folder / "labels.csv", "-o", folder / "study"
    assert main(["cluster", *map(str, arguments)]) == 0
    return folder


@pytest.fixture(scope="module")
def readers_own():
    """The variables that the examples leave to the reader."""
    sample = run(2, 100)
    spectra = sample.signal.astype(float)
    return {
        "signal": sample.signal,
        "drift_ms": sample.drift_ms,
        "retention_s": sample.retention_s,
        "my_spectra": lambda: zip(spectra, sample.retention_s.tolist(), strict=True),
        "clean_spectra": spectra[:10],
        "sample_spectrum": spectra[24],
    }


@pytest.mark.filterwarnings("ignore::UserWarning:ionpeak_host.api.feature_table")
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, prepared, readers_own, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.chdir(prepared)
    names = dict(readers_own)
    for number, block in enumerate(PAGES[page], 1):
        exec(compile(block, f"{page}, example {number}", "exec"), names)
        printed = capsys.readouterr().out
        assert printed or "print(" not in block, f"example {number} found nothing to print"
