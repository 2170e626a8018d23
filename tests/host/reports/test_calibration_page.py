"""The page and the figure of a calibration, and the page of results."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest

from ionpeak_host.cli import main
from ionpeak_host.formats.tables import save_table
from ionpeak_host.quantification import Result, Status, write_calibration
from ionpeak_host.quantification.curve import Standard, fit_curve
from ionpeak_host.quantification.tables import results_table
from ionpeak_host.reports.calibration import calibration_page
from ionpeak_host.reports.calibration_plot import calibration_curves

RESULTS = {
    "middle": Result("acetone", Status.OK, 30.0, 0.3),
    "beyond": Result("acetone", Status.OK, 400.0, 2.0),
    "clean": Result("acetone", Status.NOT_DETECTED, 0.0, 0.1),
    "odd": Result("acetone", Status.POOR_FIT, 20.0, 3.0, note="a neighbour is not explained"),
    "merged": Result("acetone", Status.UNRESOLVED, note="cannot be told from isoprene"),
}


@pytest.fixture
def curve():
    """Twice the concentration, but for the third standard, which is 10% high."""
    levels = 1, 2, 5, 10, 20, 50, 100
    standards = [Standard(f"s{c}", c, 2 * c * (1.1 if c == 5 else 1), 0.1) for c in levels]
    return fit_curve(standards, "ppb", "linear")


def write(folder, curves, name="results.csv"):
    write_calibration(folder / "calibration.json", curves)
    rows = {measurement: [result] for measurement, result in RESULTS.items()}
    save_table(folder / name, "results", *results_table(rows, curves))
    return folder / name, folder / "calibration.json"


def traces(page, plot):
    return page.locator(plot).evaluate(
        "plot => Object.fromEntries(plot.data.map(t => [t.name, t]))"
    )


def test_curve_residuals_limits_and_samples(show, curve, markup, tmp_path):
    results, calibration = write(tmp_path, {"acetone": curve, markup: replace(curve, unit=markup)})
    page = show(results, "--calibration", calibration)
    assert not page.inner_text("#notes")
    residuals = traces(page, "#curve")["residuals"]["y"]
    assert residuals[2] == pytest.approx(10, abs=3) and max(map(abs, residuals[3:])) < 3
    limits = page.locator("#curve").evaluate("plot => plot.layout.shapes.map(s => s.x0)")
    assert limits == pytest.approx([curve.detection_limit, curve.quantification_limit], rel=1e-4)

    samples = traces(page, "#samples")
    assert samples["ok"]["y"] == pytest.approx([15], rel=0.03)
    assert [samples[kind]["x"] for kind in ("flagged", "less than", "no value")] == [
        [1, 3],
        [2],
        [4],
    ]
    assert "above calibrated range" in page.inner_text("#values tr:has-text('beyond')")
    assert "a neighbour is not explained" in page.inner_text("#values tr:has-text('poor fit')")

    page.click("#table tbody tr:nth-child(2)")
    assert page.text_content("#chosen") == f"Calibration of {markup}"
    assert page.is_hidden("#results")


def test_results_without_a_calibration_show_volumes(show, tmp_path):
    rows = {measurement: [result] for measurement, result in RESULTS.items()}
    save_table(tmp_path / "volumes.xlsx", "results", *results_table(rows))
    page = show(tmp_path / "volumes.xlsx")
    assert page.is_hidden("#calibration")
    assert traces(page, "#samples")["ok"]["y"] == [30, 400]


def test_results_of_another_calibration_are_not_passed_off(curve, tmp_path, capsys):
    results, calibration = write(tmp_path, {"acetone": curve})
    write_calibration(calibration, {"acetone": replace(curve, slope=3.0)})
    page = tmp_path / "page.html"
    assert main(["report", str(results), "--calibration", str(calibration), "-o", str(page)]) == 0
    for text in capsys.readouterr().err, page.read_text("utf-8"):
        assert "acetone come from another calibration" in text


def test_a_calibration_alone_gives_a_page_and_a_figure(curve, markup, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_calibration("ketones.json", {markup: curve})
    assert main(["report", "ketones.json"]) == 0
    assert "1 compound" in (tmp_path / "ketones.html").read_text("utf-8")
    assert main(["plot", "ketones.json", "-o", "curves.svg"]) == 0
    texts = set(ElementTree.parse("curves.svg").getroot().itertext())
    assert {markup, f"detection limit {curve.detection_limit:.3g} ppb"} <= texts


@pytest.mark.parametrize(
    ("warning", "doubtful"),
    [("acetone: doubtful calibration: s1 and s2 seem swapped", True), ("s0 is left out", False)],
)
def test_what_calibrate_doubted_is_shown(curve, warning, doubtful):
    curves = {"acetone": replace(curve, warnings=[warning])}
    assert warning in calibration_page("", curves)
    assert ("doubtful" in calibration_curves(curves).axes[0].get_title()) == doubtful
