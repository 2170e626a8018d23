"""New runs in a study's columns: by `like`, by its clusters as a list, and in a pipeline."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from ionpeak_host import FeatureTable, IonpeakError, cluster, extract, read_study, report
from ionpeak_host.cli import main
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.simulator import Analyte, simulate

STEADY = [(10, 0.58), (16, 0.65), (24, 0.72), (31, 0.61), (36, 0.68)]
MARKER, STRANGER = (20, 0.8), (28, 0.88)


def run(name, seed, extra=(), slower=1.0):
    analytes = [Analyte(slower * r, t, 60) for r, t in [*STEADY, *extra]]
    return simulate(seed, analytes=analytes, spectra=100, points=1700, span_ms=34, name=name)[0]


@pytest.fixture(scope="module")
def runs():
    return [run(f"m{seed}", seed, [MARKER] * (seed % 2)) for seed in range(4)]


@pytest.fixture(scope="module")
def folder(runs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("like")
    cluster(runs, fill=True, noise_margin=3, output=folder / "study")
    write_vocan(run("new", 9, [STRANGER], slower=1.15), folder / "new.csv")
    return folder


def test_a_slower_run_gets_the_same_columns_and_its_strangers_are_listed(folder, tmp_path):
    like = ["--like", str(folder / "study"), "-o", str(tmp_path / "new")]
    assert main(["cluster", str(folder / "new.csv"), *like]) == 0
    old, new = read_study(folder / "study"), read_study(tmp_path / "new")
    assert new.table()[0] == old.table()[0]
    assert new.features[0] == pytest.approx([60, 60, 0, 60, 60, 60], rel=0.15)
    assert [c.count for c in new.clusters] == [1, 1, 0, 1, 1, 1]
    assert new.provenance["settings"] == old.provenance["settings"]
    assert new.provenance["settings"]["noise_margin"] == 3
    (lone,) = pd.read_csv(tmp_path / "new" / "unmatched.csv").itertuples()
    assert (lone.retention_s, lone.irm) == pytest.approx(STRANGER, rel=0.02)
    assert "C003" in report(new, spectra=False).html


def test_a_study_gets_its_own_cells_back(runs, folder):
    study = read_study(folder / "study")
    assert cluster(runs, like=study).features == pytest.approx(study.features)


def test_what_the_study_settles_is_refused(runs, folder):
    for given in {"min_count": 2}, {"value": "volume"}, {"normalise": "total"}:
        with pytest.raises(IonpeakError, match="is settled by the study"):
            cluster(runs, like=folder / "study", **given)


def test_the_clusters_are_a_list_and_fill_measures_all_of_it(runs, folder):
    listed = folder / "study" / "clusters.csv"
    inputs = [run("other", 7, [STRANGER]), runs[0]]
    study = cluster(inputs, compounds=listed, fill=True)
    table = study.to_frame()
    assert sorted(table.columns[1:]) == [f"C00{number}" for number in range(1, 8)]
    assert table.C003.tolist() == [0, 0] and table.C007[0] == pytest.approx(60, rel=0.15)
    assert "no column for C003 of the list" in " ".join(cluster(inputs, compounds=listed).warnings)
    fast = pd.DataFrame({"name": ["a"], "retention_s": [9], "irm": [0.24]})
    with pytest.raises(IonpeakError, match="no entry of the list can be in these data"):
        cluster(runs[:1], compounds=fast, fill=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pipeline_learns_nothing_from_the_runs_that_it_is_tried_on(runs):
    lists = list(extract(runs))
    model = make_pipeline(FeatureTable(min_count=1), KNeighborsClassifier(1))
    assert cross_val_score(model, lists, [0, 1, 0, 1], cv=2, error_score="raise").mean() == 1

    table = FeatureTable(min_count=1, normalise="total").fit(lists[:2])
    together = table.transform([lists[3], lists[2], lists[3]])
    assert together[1] == pytest.approx(table.transform(lists[2:3])[0])
    assert together[0, 2] > 1.5 * together[1, 2] > 0 and np.array_equal(together[0], together[2])
    assert table.get_feature_names_out().tolist() == [f"C00{n}" for n in range(1, 7)]
    assert FeatureTable().fit(lists[::2]).transform(lists[1:2]).shape == (1, 5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pipeline_takes_a_column_of_files_and_drops_none(runs, folder):
    table = FeatureTable().fit(runs[1::2])
    files = pd.DataFrame({"file": [folder / "new.csv", folder / "gone.csv"]})
    assert table.transform(files[:1])[0, 2] == 0
    with pytest.raises(IonpeakError, match="gone.csv"):
        table.transform(files)


def test_scikit_learn_is_optional():
    script = "import sys; sys.modules['sklearn'] = None; from ionpeak_host import *; print('all')\n"
    script += "from ionpeak_host import FeatureTable"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "all\n" and "pip install scikit-learn" in done.stderr
