"""A study's gallery, mean maps, PCA and states, on its page and as figures."""

import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from ionpeak_host.cli import main
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.reports import study as study_module
from ionpeak_host.reports import study_plots
from ionpeak_host.reports.aligned import aligned_maps
from ionpeak_host.reports.pca import principal_components
from ionpeak_host.simulator import Analyte, simulate
from ionpeak_host.studies.folder import read_study

SHARED = [(8, 0.56), (14, 0.62), (20, 0.68), (28, 0.58), (34, 0.80)]
MARKER = 24, 0.74  # 100 high in the class "ill", which are the odd runs
LATE = 3  # this run's column is 10% slower


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("pictures")
    (root / "raw").mkdir()
    for run in range(4):
        peaks = [(*place, 60 + 5 * ((run * k) % 3)) for k, place in enumerate(SHARED)]
        peaks += [(*MARKER, 100)] * (run % 2)
        analytes = [Analyte(r * (1.1 if run == LATE else 1), t, h) for r, t, h in peaks]
        measurement = simulate(run, analytes=analytes, points=1250, spectra=100 if run else 84)[0]
        write_vocan(measurement, root / "raw" / f"m{run}.csv")
    (root / "labels.csv").write_text("measurement,health\nm0,well\nm1,ill\nm2,well\nm3,ill\n")
    arguments = [root / "raw", "--labels", root / "labels.csv", "-o", root / "study"]
    assert main(["cluster", *map(str, arguments)]) == 0
    return root / "study"


@pytest.fixture(scope="module")
def study(folder):
    return read_study(folder)


@pytest.fixture(scope="module")
def maps(study):
    return aligned_maps(study)


@pytest.fixture(scope="module")
def marker(study):
    return next(cluster for cluster in study.clusters if abs(cluster.irm - MARKER[1]) < 0.005)


def test_a_patch_is_centred_even_in_a_shifted_run(study, maps, marker):
    patches = study_plots.patches(study, maps, study.clusters.index(marker), raw=False)
    assert patches.max(axis=(1, 2)) == pytest.approx([0, 1, 0, 1], abs=0.12)
    for patch in patches[1], patches[LATE]:  # uncorrected, the late one would be 5 pixels off
        top = np.argwhere(patch > 0.6).mean(axis=0)
        assert top == pytest.approx([15.5, 15.5], abs=1.5)


def test_a_faint_peak_is_not_outshone_by_its_band(study, maps, marker):
    band = 500 * np.exp(-(((maps.grid.retention_s - MARKER[0]) / 2) ** 2))[:, None]
    banded = replace(maps, corrected={row: own + band for row, own in maps.corrected.items()})
    assert study_plots.patches(study, banded, study.clusters.index(marker), False)[0].max() < 0.12


def test_a_neighbour_in_another_run_does_not_darken_the_peaks(study, maps, marker):
    crowded = replace(maps, corrected={**maps.corrected, 0: 50 * np.roll(maps.corrected[1], 3, 1)})
    assert study_plots.patches(study, crowded, study.clusters.index(marker), False)[1].max() > 0.85


def test_a_short_run_does_not_lower_the_mean_beyond_its_end(maps):
    assert np.isnan(maps.corrected[0][-2]).all()
    assert maps.mean([0, 2], raw=True)[-2] == pytest.approx(maps.of(2, True)[-2], nan_ok=True)


def test_the_difference_holds_the_marker_alone(study, maps):
    figure = study_plots.class_maps(study, maps, between=("well", "ill"))
    (ax,) = (ax for ax in figure.axes if ax.get_title() == "red: higher in well; blue: in ill")
    difference = ax.images[0].get_array()
    row, column = np.unravel_index(np.abs(difference).argmax(), difference.shape)
    assert (maps.grid.retention_s[row], maps.grid.irm[column]) == pytest.approx(MARKER, rel=0.04)
    assert difference[row, column] == pytest.approx(-100, rel=0.12)


def test_a_large_study_gets_a_coarser_grid_and_says_so(study):
    said = []
    coarse = aligned_maps(study, max_cells=4000, warn=said.append)
    assert 3000 < sum(own.size for own in coarse.corrected.values()) <= 4000
    assert "cells across a peak" in coarse.notes[0] and said == coarse.notes


def test_a_page_that_would_be_too_large_is_rounded_and_says_so(study, maps, monkeypatch):
    size = len(study_module.study_page(study, "", maps=maps).encode())
    monkeypatch.setattr(study_module, "MAX_BYTES", size - 30_000)
    page = study_module.study_page(study, "", maps=maps)
    assert len(page.encode()) <= size - 30_000 and "spectra are rounded" in page


def test_the_components_are_those_of_the_correlation_matrix(study):
    values = np.random.default_rng(0).uniform(1, 9, study.features.shape)
    found = principal_components(replace(study, features=values), "auto")
    variances = np.linalg.eigvalsh(np.corrcoef(values.T))[::-1]
    assert found.shares == pytest.approx(variances[:3] / variances.sum())
    assert found.scores.var(axis=0) == pytest.approx(variances[:3])


def test_blanks_and_their_clusters_do_not_turn_the_components(study):
    values = np.random.default_rng(0).uniform(1, 9, study.features.shape)
    clusters = [replace(study.clusters[0], in_blanks=True), *study.clusters[1:]]
    calm = replace(study, features=values, clusters=clusters, blanks=[True, False, False, False])
    wild = replace(calm, features=values * [[1000], [1], [1], [1]])
    first, second = principal_components(calm, "auto"), principal_components(wild, "auto")
    assert first.loadings == pytest.approx(second.loadings) and 0 not in first.clusters


@pytest.mark.parametrize("state", ["doubtful", "saturated"])
def test_a_cell_without_a_value_is_not_taken_for_an_absent_peak(study, state):
    features, states = study.features.copy(), study.states.copy()
    features[0, 0], states[0, 0] = np.nan, state
    found = principal_components(replace(study, features=features, states=states))
    assert found.scores == pytest.approx(principal_components(study).scores, abs=0.05)


BRIGHTNESS = """canvases => canvases.map(
  (canvas) => canvas.getContext("2d").getImageData(24, 24, 1, 1).data[1])"""
SHADE = """(plot, [retention, irm]) => {
  const { z, x0, dx, y0, dy } = plot.data[0];
  return z[Math.round((retention - y0) / dy)][Math.round((irm - x0) / dx)];
}"""


def test_the_page_shows_spectra_states_dimers_and_blanks(
    show, folder, study, marker, markup, monkeypatch
):
    column, states = study.clusters.index(marker), study.states.copy()
    states[:, column] = "below the noise", "saturated", "below the noise", "doubtful"
    clusters = [
        replace(c, dimer_of=study.clusters[1].id) if c is marker else c for c in study.clusters
    ]
    clusters[0] = replace(clusters[0], blank_level=50, in_blanks=True)
    marked = replace(
        study,
        clusters=clusters,
        states=states,
        notes={(3, column): markup},
        measurements=[markup, "m1", "m2", "m3"],
        blanks=[False, False, True, False],
    )
    monkeypatch.setattr("ionpeak_host.api.report.read_study", lambda path: marked)
    page = show(folder)
    assert "1 blank" in page.inner_text("#summary")
    assert "in blanks" in page.inner_text("tbody tr:first-child")
    page.click(f"tbody tr:nth-child({column + 1})")
    page.locator("#remark", has_text=f"dimer of {study.clusters[1].id}").wait_for()

    assert page.locator("#tiles h3").all_inner_texts() == ["ill", "well", "blanks"]
    assert page.locator("#tiles span").all_text_contents() == ["m1", "m3", markup, "m2"]
    assert page.locator("#tiles b").all_text_contents() == ["▲", "◇", "▽", "▽"]
    assert markup in page.get_attribute("figure[data-state=doubtful]", "title")
    greens = page.locator("#tiles canvas").evaluate_all(BRIGHTNESS)
    assert min(greens[:2]) > 200 and max(greens[2:]) < 30
    heading = page.locator("#features g.xtick").all_text_contents()[column]
    assert heading == f"{marker.id} · {marker.retention_s:.1f} s · 0.740 · dimer"

    place = [marker.retention_s, marker.irm]
    ill, well, _, difference = (page.locator(f"#mean-{n}").evaluate(SHADE, place) for n in range(4))
    assert ill > 3 and abs(well) < 1 and difference > 3
    page.select_option("#minuend", "well")
    page.select_option("#subtrahend", "ill")
    assert page.locator("#mean-3").evaluate(SHADE, place) == pytest.approx(-difference)

    scores = page.locator("#scores").evaluate("plot => plot.data.map((trace) => trace.x)")
    assert sum(scores, []) == pytest.approx(
        principal_components(marked).scores[[1, 3, 0, 2], 0], rel=1e-3
    )
    page.click("[data-layout=all]")
    page.click("#sheet", position={"x": 180, "y": 200})
    page.locator("#remark", has_text="the blanks hold it too").wait_for()
    assert page.is_visible("#tiles")


def test_raw_files_that_have_moved_are_missed_aloud_and_found_again(folder, tmp_path, capsys):
    raw, page = folder.with_name("raw"), tmp_path / "page.html"
    shutil.move(raw, tmp_path / "moved")
    try:
        assert main(["report", str(folder), "-o", str(page)]) == 0
        assert "raw files are gone" in capsys.readouterr().err
        assert '"runs":' not in page.read_text("utf-8")
        assert main(["plot", str(folder), "-o", str(tmp_path / "gallery.png")]) == 1
        assert "name them with --raw" in capsys.readouterr().err
        one = tmp_path / "moved" / "m1.csv"
        assert main(["report", str(folder), "--raw", str(one), "-o", str(page)]) == 0
        assert "lack the raw data of m0, m2, m3" in page.read_text("utf-8")
    finally:
        shutil.move(tmp_path / "moved", raw)


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ([], "m3"),
        (["--cluster", "C001", "--view", "raw"], "well"),
        (["--figure", "classes", "--drift-axis", "ms"], "ill, mean of 2"),
        (["--figure", "pca", "--scaling", "auto"], "Measurements (unit variance)"),
    ],
)
def test_plot_writes_each_figure(folder, tmp_path, flags, text):
    assert main(["plot", str(folder), *flags, "-o", str(tmp_path / "figure.svg")]) == 0
    assert text in ElementTree.parse(tmp_path / "figure.svg").getroot().itertext()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--cluster", "C999"], "no cluster C999"),
        (["--label", "age"], "no label 'age'; it has health"),
        (["--figure", "classes", "--between", "ill", "dead"], "two of these classes: ill, well"),
        (["--figure", "pca", "--cluster", "C001"], "--cluster is for --figure gallery"),
        (["--spectrum", "0"], "not for --figure gallery"),
        (["--view", "residual"], "raw and corrected"),
    ],
)
def test_a_mistake_gives_one_line(folder, flags, cause, tmp_path, capsys):
    assert main(["plot", str(folder), *flags, "-o", str(tmp_path / "figure.png")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not list(tmp_path.iterdir())
