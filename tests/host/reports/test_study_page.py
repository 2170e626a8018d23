"""The page of a study, driven in Chromium."""

import csv

import pytest

from ionpeak_host.cli import main


def write(path, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return str(path)


@pytest.fixture
def peak_table(tmp_path):
    """Ten measurements: a steady peak, a rising one, and one that only the odd ones have."""
    rows = [["measurement", "retention_s", "irm", "height"]]
    for m in range(10):
        rows += [[f"m{m}", 10, 0.55, 50], [f"m{m}", 40, 0.65, 10 + 10 * m]]
        rows += [[f"m{m}", 70, 0.8, 200 + m]] * (m % 2)
    return write(tmp_path / "peaks.csv", rows)


def points(page, plot):
    script = "plot => plot.data.filter(t => t.text).map(t => [t.x, t.y])"
    return page.locator(plot).evaluate(script)


def test_clusters_are_compared_by_label_and_over_time(show, peak_table, tmp_path, markup):
    rows = [[f"m{m}", 5 * m, markup if m % 2 else "control", 20 + m] for m in range(10)]
    labels = write(tmp_path / "labels.csv", [["measurement", "time_min", "diet", "age"], *rows])
    flags = ["--labels", labels, "--impute", "half-minimum"]
    assert main(["cluster", peak_table, *flags, "-o", str(tmp_path / "study")]) == 0
    page = show(tmp_path / "study")

    assert "at 70.0 s" in page.inner_text("#chosen")  # the cluster that divides the classes best
    first = page.locator("tbody tr:first-child[aria-selected] td").all_text_contents()
    assert first[3:6] + first[7:8] == [markup, "2.04", "1.00", "5 + 0"]
    assert float(first[6]) == pytest.approx(3 * 2 / 252, rel=0.1)  # of three tests, 5 against 5
    assert page.inner_text("#discoveries").startswith("1 of 3 tested")
    assert points(page, "#volcano")[0][0][0] == pytest.approx(-1.03, abs=0.01)
    ticks = page.locator("#comparison g.xtick").all_text_contents()
    assert ticks[0].startswith("<img src=x") and ticks[0].endswith("5 of 5")
    assert ticks[1] == "controlfound in 0 of 5"
    features = page.locator("#features").evaluate("plot => plot.data[0].z")
    assert [row[2] is None for row in features] == [False] * 5 + [True] * 5

    box = page.locator("#features .nsewdrag")
    box.click(force=True, delay=20)  # its middle is the second of three columns
    page.locator("#chosen", has_text="at 40.0 s").wait_for()
    assert points(page, "#series")[0] == [[5, 15, 25, 35, 45], [20, 40, 60, 80, 100]]
    page.select_option("#label", "age")
    assert page.is_hidden("#differences") and "FDR" not in page.inner_text("thead")
    assert points(page, "#comparison") == [[list(range(20, 30)), list(range(10, 110, 10))]]
    page.click("[data-scale=absolute]")
    assert page.locator("#features").evaluate("plot => plot.data[0].z[9][1]") == pytest.approx(2)
    assert page.locator("#map .point").count() >= 25


def test_a_study_needs_neither_labels_nor_times(show, peak_table, tmp_path):
    assert main(["cluster", peak_table, "-o", str(tmp_path / "study")]) == 0
    page = show(tmp_path / "study")
    page.click("tbody tr:nth-child(2)")
    assert points(page, "#series")[0] == [list(range(1, 11)), list(range(10, 110, 10))]
    assert page.is_hidden("#comparison")
