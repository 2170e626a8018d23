"""The page of a run, driven in Chromium as an analyst would."""

import shutil
from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.transforms import Bbox

import ionpeak_host
from ionpeak import Peak, report
from ionpeak_host import extract, read
from ionpeak_host.cli import main
from ionpeak_host.extraction.tracing import trace
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.quantification import quantify
from ionpeak_host.reports import scene
from ionpeak_host.simulator import Analyte, simulate

PIXEL = """([irm, retention]) => {
  const plot = document.getElementById("map");
  const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
  const share = (value, [low, high]) => (value - low) / (high - low);
  return [
    box.left + box.width * share(irm, plot.layout.xaxis.range),
    box.bottom - box.height * share(retention, plot.layout.yaxis.range),
  ];
}"""
COLOUR_VALUE = """([irm, retention]) => {
  const { z, x0, dx, y0, dy } = document.getElementById("map").data[0];
  return z[Math.round((retention - y0) / dy)][Math.round((irm - x0) / dx)];
}"""


def column(page, index):
    return page.locator(f"tbody td:nth-child({index})").all_inner_texts()


def curves(page, plot):
    script = "plot => Object.fromEntries(plot.data.map(t => [t.name, t.y]))"
    return {name: np.array(y, float) for name, y in page.locator(plot).evaluate(script).items()}


def irm_range(page):
    return page.locator("#map").evaluate("plot => plot.layout.xaxis.range")


def wait_for_choice(page, text):
    page.locator("#chosen", has_text=text).wait_for()


def test_pick_peaks_and_switch_views(show, run_file, three_peaks):
    page = show(run_file)
    peaks = extract(read(run_file))
    assert column(page, 2) == [f"{peak.retention_s:.1f}" for peak in peaks]
    assert len(peaks) == 3
    wait_for_choice(page, "Peak 2 ")  # the highest

    page.click("tbody tr:nth-child(1)")
    wait_for_choice(page, "Peak 1 ")
    row = np.abs(three_peaks.retention_s - peaks[0].retention_s).argmin()
    spectrum = curves(page, "#spectrum")
    assert spectrum["measured"].tolist() == three_peaks.signal[row].tolist()
    assert (spectrum["this peak"] - spectrum["background"]).max() == pytest.approx(80, rel=0.15)
    assert spectrum["residual"] == pytest.approx(spectrum["measured"] - spectrum["fit"], abs=0.01)
    point = np.abs(three_peaks.irm - peaks[0].irm).argmin()
    measured = curves(page, "#chromatogram")["measured"]
    assert measured.tolist() == three_peaks.signal[:, point].tolist()

    page.mouse.click(*page.evaluate(PIXEL, [0.66, 45]), delay=20)
    wait_for_choice(page, "Peak 3 ")
    assert page.inner_text("tr[aria-selected] td") == "3"

    def at_peak_and_rip():
        return [page.evaluate(COLOUR_VALUE, place) for place in ([0.75, 30], [0.4854, 55])]

    raw = at_peak_and_rip()
    page.click("[data-view=model]")
    assert at_peak_and_rip() == pytest.approx(raw, rel=0.05)
    assert at_peak_and_rip() != raw
    page.check("#subtract")
    peak, rip = at_peak_and_rip()
    assert peak > 3 and rip == 0
    page.click("[data-view=residual]")
    assert abs(at_peak_and_rip()[0]) < 0.6 * peak
    assert page.inner_text("[aria-pressed=true]") == "Residual"

    page.click("th:has-text('Height') button")
    assert column(page, 1) == ["3", "1", "2"]
    page.click("th:has-text('Height') button")
    assert column(page, 1) == ["2", "1", "3"]
    page.press("#table", "ArrowUp")
    wait_for_choice(page, "Peak 1 ")

    assert len(curves(page, "#rip_height")[""]) == len(curves(page, "#noise")[""]) == 120
    assert page.locator("[data-title*=hare], [data-title*=loud]").count() == 0  # no upload button


def test_drag_zooms_and_a_double_click_goes_back(show, run_file):
    page = show(run_file)
    first = irm_range(page)
    page.mouse.move(*page.evaluate(PIXEL, [0.7, 20]))
    page.mouse.down()
    page.mouse.move(*page.evaluate(PIXEL, [0.8, 40]), steps=3)
    page.mouse.up()
    page.wait_for_function("() => document.getElementById('map').data[0].x0 > 0.69")
    assert irm_range(page) == pytest.approx([0.7, 0.8], abs=0.005)
    page.mouse.dblclick(*page.evaluate(PIXEL, [0.78, 25]))
    page.wait_for_function("() => document.getElementById('map').data[0].x0 < 0.5")
    assert irm_range(page) == first


def test_a_run_without_peaks_keeps_its_name_and_settings(show, tmp_path, markup):
    path = tmp_path / f"{markup}.csv"
    write_vocan(simulate(2, analytes=0, points=625, spectra=60)[0], path)
    page = show(path, "--noise-margin", "7.5")
    assert page.text_content("h1") == markup
    assert page.title().startswith(markup)
    assert "No peaks" in page.inner_text("#table")
    assert page.inner_text("dt:text-is('noise_margin') + dd") == "7.5"
    assert page.is_hidden("#detail")
    page.mouse.click(*page.evaluate(PIXEL, [0.7, 20]), delay=20)
    wait_for_choice(page, "At ")
    assert len(curves(page, "#spectrum")["measured"]) == 625


def test_a_large_run_is_pooled_and_says_so(show, run_file, three_peaks, monkeypatch):
    monkeypatch.setattr(scene, "MAX_CELLS", 80_000)
    page = show(run_file)
    assert "mean of 2 × 1" in page.inner_text("#notes")
    chromatogram = curves(page, "#chromatogram")
    point = np.abs(three_peaks.irm - extract(three_peaks)[1].irm).argmin()
    means = three_peaks.signal[:, point].reshape(-1, 2).mean(axis=1)
    assert chromatogram["measured"] == pytest.approx(means, abs=0.2)
    assert np.abs(chromatogram["residual"]).max() < 30


def test_compounds_are_shown_separated(show, tmp_path, markup):
    analytes = [Analyte(25, 0.600, 200), Analyte(26, 0.613, 80)]
    write_vocan(simulate(3, analytes=analytes, points=1250, spectra=120)[0], tmp_path / "pair.csv")
    name = f"</script>{markup}"
    (tmp_path / "list.csv").write_text(
        f"name,irm,retention_s\n{name},0.6,25\nshoulder,0.613,26\nabsent,0.8,40\nlate,0.7,900\n"
    )
    page = show(tmp_path / "pair.csv", "--compounds", tmp_path / "list.csv")
    assert column(page, 1)[:4] == [name, "shoulder", "absent", "late"]
    assert column(page, 2)[:3] == ["ok", "ok", "not detected"]
    assert any(
        text.startswith("</script><img") for text in page.locator("#map text").all_text_contents()
    )
    page.check("#subtract")
    spectrum = curves(page, "#spectrum")
    assert spectrum["this peak"].max() == pytest.approx(200, rel=0.1)
    assert 50 < np.nanmax(spectrum["shoulder"]) < 85
    assert page.is_visible("#closeup-residual image")
    for row, text in (3, "absent"), (4, "late"):
        page.click(f"tbody tr:nth-child({row})")
        wait_for_choice(page, text)
        assert page.is_hidden("#closeups")
    page.click("#zoom")


@pytest.fixture(scope="module")
def capture(micropython_path, run_file, tmp_path_factory):
    path = tmp_path_factory.mktemp("capture") / "run.cap"
    arguments = [str(run_file), "--virtual", "--capture", str(path), "-o", f"{path}.csv"]
    assert main(["replay", *arguments]) == 0
    return path


def test_a_capture_is_drawn_from_its_models(show, capture):
    page = show(capture)
    assert len(column(page, 1)) == 3
    assert page.is_disabled("[data-view=raw]") and page.is_disabled("[data-view=residual]")
    assert page.evaluate(COLOUR_VALUE, [0.75, 30]) > 3
    assert page.evaluate(COLOUR_VALUE, [0.9, 10]) == 0
    assert curves(page, "#spectrum")["this peak"].max() == pytest.approx(300, rel=0.1)
    assert page.inner_text("dt:text-is('run complete') + dd") == "yes"
    assert page.is_visible("#rip_height")


def test_a_capture_with_nothing_but_peaks_says_what_it_lacks(show, capture, tmp_path):
    lines = capture.read_bytes().splitlines(keepends=True)
    frames = [(line, report.unpack(line)) for line in lines]
    path = tmp_path / "late.cap"
    path.write_bytes(b"".join(line for line, frame in frames if frame and frame[1] == report.PEAK))
    page = show(path)
    assert len(column(page, 1)) == 3
    assert "cut off" in page.inner_text("#notes")
    assert page.is_hidden("#course")


def test_a_run_is_chosen_from_several(capture, run_file, tmp_path, capsys):
    other, both, page = tmp_path / "second.csv", tmp_path / "both.cap", tmp_path / "page.html"
    shutil.copy(run_file, other)
    assert main(["replay", str(other), "--virtual", "--capture", str(both)]) == 0
    both.write_bytes(capture.read_bytes() + both.read_bytes())
    assert main(["report", str(both), "--run", "2", "-o", str(page)]) == 0
    assert "<h1>second</h1>" in page.read_text(encoding="utf-8")
    assert "run 2 of 2" in capsys.readouterr().err
    for flags, cause in (["--run", "3"], "holds 2 runs"), (["--noise-margin", "3"], "holds none"):
        assert main(["report", str(both), *flags, "-o", str(page)]) == 1
        assert cause in capsys.readouterr().err


def test_a_spot_says_why_it_is_no_peak(show, run_file):
    page = show(run_file, "--noise-margin", "45")  # the peak at 45 s is 30 sigmas high
    assert len(column(page, 1)) == 2
    assert len(curves(page, "#map").get("rejected", [])) == 0
    page.check("#rejected")
    page.locator("#map .point").first.wait_for()
    assert np.abs(curves(page, "#map")["rejected"] - 45).min() < 1
    x, y = page.evaluate(PIXEL, [0.66, 45])
    page.mouse.move(x, y, steps=2)
    assert "too faint" in page.text_content("#map .hovertext")
    page.mouse.click(x, y, delay=20)
    page.locator("#remark", has_text="too faint").wait_for()


def test_flags_are_whole_and_numbers_apart(show, run_file, monkeypatch):
    def crowded(measurement, settings):
        traced = trace(measurement, settings)
        peaks = [copy(traced.peaks[n % 3]) for n in range(30)]
        peaks[0].flags = Peak.OVERLAPPED | Peak.DEPLETED | Peak.SATURATED | Peak.DOUBTFUL
        peaks[0].volume *= 10
        traced.peaks[:] = peaks
        return traced

    monkeypatch.setattr("ionpeak_host.reports.run.trace", crowded)
    page = show(run_file)
    flags = page.locator("td:has(.tag)")
    assert flags.inner_text().split() == ["overlapped", "depleted", "saturated", "doubtful"]
    assert flags.evaluate("cell => cell.scrollWidth <= cell.clientWidth")
    labels = page.locator("#map .annotation-text")
    assert "1▲?" in labels.all_text_contents()
    places = [label.bounding_box() for label in labels.all()]
    boxes = [Bbox.from_bounds(b["x"], b["y"], b["width"], b["height"]) for b in places]
    assert len(boxes) >= 6 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_dimer_is_marked_and_drawn(show, tmp_path):
    run = simulate(4, analytes=[Analyte(25, 0.6, 600, dimer_irm=0.78)], points=1250, spectra=100)[0]
    write_vocan(run, tmp_path / "ions.csv")
    page = show(tmp_path / "ions.csv")
    rows = [row.split() for row in page.locator("tbody tr").all_inner_texts()]
    monomer, dimer = (next(r for r in rows if abs(float(r[2]) - x) < 0.005) for x in (0.6, 0.78))
    assert page.inner_text("th:nth-child(8) span") == "Dimer of" and dimer[7] == monomer[0]

    (tmp_path / "list.csv").write_text("name,irm,dimer_irm,retention_s\nketone,0.6,0.78,25\n")
    page = show(tmp_path / "ions.csv", "--compounds", tmp_path / "list.csv")
    assert column(page, 1)[:3] == ["ketone", "ketone (monomer)", "ketone (dimer)"]
    page.click("tbody tr:nth-child(3)")
    wait_for_choice(page, "ketone (dimer)")
    assert page.is_visible("#closeup-peak image")
    page.click("tbody tr:nth-child(1)")
    wait_for_choice(page, "ketone at")


def test_a_poor_fit_shows_its_reason(show, run_file, tmp_path, monkeypatch):
    reason = "the model does not describe the peak, which has a shoulder"

    def doubting(*arguments, **keywords):
        found = quantify(*arguments, **keywords)
        return replace(found, results=[replace(found.results[0], status="poor fit", note=reason)])

    monkeypatch.setattr("ionpeak_host.reports.separated.quantify", doubting)
    (tmp_path / "list.csv").write_text("name,irm,retention_s\nfirst,0.6,15\n")
    page = show(run_file, "--compounds", tmp_path / "list.csv")
    assert (column(page, 2)[0], column(page, 3)[0]) == ("poor fit", reason)


def test_a_page_draws_in_a_notebooks_frame_and_says_where_it_came_from(
    browser, three_peaks, markup
):
    shown = ionpeak_host.report(replace(three_peaks, name=markup), noise_margin=3.25)._repr_html_()
    with browser.new_context(offline=True) as context:
        notebook = context.new_page()
        notebook.set_content(shown)
        frame = notebook.frame_locator("iframe")
        frame.locator("body[data-ready]").wait_for(timeout=90_000)
        frame.locator(".provenance summary").click()
        assert frame.locator("dt:text-is('settings noise_margin') + dd").inner_text() == "3.25"
        assert markup in frame.locator(".provenance").inner_text()
