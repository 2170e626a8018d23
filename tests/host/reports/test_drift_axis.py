"""The drift axis in its three units, in figures and on pages."""

import pytest
from matplotlib.figure import Figure

from ionpeak_host import extract
from ionpeak_host.cli import main
from ionpeak_host.reports.plots import heat_map, spectrum

RIP_IRM, IRM_PER_MS = 0.485, 0.0288  # the simulator's
AXES = [("ms", "(ms)", 1 / IRM_PER_MS), ("rip", "the RIP", 1 / RIP_IRM), ("irm", "(Vs/cm²)", 1)]


@pytest.mark.parametrize(("name", "title", "per_irm"), AXES)
def test_figures(three_peaks, name, title, per_irm):
    ax = heat_map(three_peaks, ax=Figure().add_subplot(), drift_axis=name, irm=(0.5, 0.8))
    assert ax.get_xlabel().endswith(title)
    assert ax.get_xlim() == pytest.approx((0.5 * per_irm, 0.8 * per_irm), rel=0.01)
    assert ax.lines[0].get_xdata().mean() == pytest.approx(0.75 * per_irm, rel=0.01)
    shown = 0.7 * per_irm, 0.8 * per_irm
    ax = spectrum(three_peaks, 30, ax=Figure().add_subplot(), drift_axis=name, drift=shown)
    x, y = ax.lines[0].get_data()
    assert x[(x > shown[0]).argmax() + y[x > shown[0]].argmax()] == pytest.approx(
        0.75 * per_irm, rel=0.01
    )
    assert ax.get_xlim() == pytest.approx(shown)


def switch(page, name, title):
    page.click(f"[data-axis={name}]")
    script = "title => document.getElementById('map').layout.xaxis.title.text.endsWith(title)"
    page.locator("#map .xtitle", has_text=title).wait_for()
    assert page.evaluate(script, title)


def test_the_switch_of_a_run(show, run_file):
    page = show(run_file)
    for name, title, per_irm in AXES:
        switch(page, name, title)
        cells = page.locator("tbody td:nth-child(3)").all_inner_texts()
        assert list(map(float, cells)) == pytest.approx(
            [per_irm * x for x in (0.6, 0.75, 0.66)], rel=0.01
        )
        page.locator("#spectrum .xtitle", has_text=title).wait_for()

    # A click lands on the peak that is drawn there.
    switch(page, "ms", "(ms)")
    low, high, first, last = page.locator("#map").evaluate(
        "plot => [...plot.layout.xaxis.range, ...plot.layout.yaxis.range]"
    )
    box = page.locator("#map .nsewdrag").bounding_box()
    x = box["x"] + box["width"] * (0.6 / IRM_PER_MS - low) / (high - low)
    page.mouse.click(x, box["y"] + box["height"] * (last - 15) / (last - first))
    page.locator("#chosen", has_text="Peak 1 at").wait_for()


def test_a_study_offers_only_the_axes_that_it_has(show, tmp_path):
    peaks = tmp_path / "peaks.csv"
    peaks.write_text("SampleID,dt_apex_ms,rt_apex_s,Volume\na,8.8,86,1\nb,8.8,86,2\n")
    assert main(["cluster", str(peaks), "--rip-ms", "8", "-o", str(tmp_path / "s.xlsx")]) == 0
    page = show(tmp_path / "s.xlsx")
    assert page.locator("tbody td:nth-child(3)").all_inner_texts() == ["1.100"]
    assert page.locator("[data-axis=irm]").is_disabled()
    switch(page, "ms", "(ms)")
    assert page.locator("#map").evaluate("plot => plot.data[1].x") == pytest.approx(
        [8.8] * 2, rel=1e-3
    )


def test_what_the_extractor_doubts_is_printed_and_shown(three_peaks, run_file, monkeypatch, capsys):
    from ionpeak_host.model.peaks import PeakList

    original = PeakList.__init__

    def doubting(self, *arguments, **keywords):
        original(self, *arguments, **keywords | {"warnings": ["the RIP is lost"]})

    monkeypatch.setattr(PeakList, "__init__", doubting)
    assert extract(three_peaks).warnings
    for command, name in ("extract", "p.csv"), ("cluster", "study"), ("report", "page.html"):
        assert main([command, str(run_file), "-o", str(run_file.with_name(name))]) == 0
        assert capsys.readouterr().err.count("the RIP is lost") == 1
    assert "the RIP is lost" in run_file.with_name("page.html").read_text(encoding="utf-8")
