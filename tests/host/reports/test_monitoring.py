"""The page for a table of models."""

import json
import re

from ionpeak import Instrument
from ionpeak.drift_peak import DriftPeak
from ionpeak_host.formats.model_table import save_models
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.series import Reduced, Series
from ionpeak_host.reports.monitoring import monitoring_page

INSTRUMENT = Instrument(2500, 0.02, 0.029, 0.3)


def reduced(number, heights):
    shapes = {INSTRUMENT.irm_shape(irm): height for irm, height in heights.items()}
    peaks = [DriftPeak(h / s.density(s.mode), s, 1.0, 0.029) for s, h in shapes.items()]
    return Reduced(10 * number, float(number), peaks, 0.485, 500.0, averaged=10)


def data(spectra, compounds=(), whole=False):
    page = monitoring_page([Series("air", spectra, whole=whole)], "air", compounds=compounds)
    return json.loads(re.search('type="application/json">(.*?)</script>', page)[1])


def test_a_line_is_at_zero_where_its_peak_is_not_listed():
    spectra = [reduced(0, {0.6: 5, 0.7: 20}), reduced(1, {0.601: 6}), reduced(9, {0.7: 30})]
    shown = data(spectra, [Compound("vapour", None, 0.7), Compound("absent", None, 0.9)])
    vapour, unnamed = shown["measurements"][0]["tracks"]
    assert (vapour["name"], vapour["x"]) == ("vapour", [0, 1, 2, 8, 9])
    assert (vapour["y"], unnamed["y"]) == ([20, 0, 0, 0, 30], [5, 6, 0, 0, 0])
    assert shown["notes"] == ["air: never found: absent"]


def test_a_gap_in_a_whole_series_breaks_the_line():
    spectra = [reduced(n, {0.7: 20} if n != 30 else {}) for n in (0, 30, 60, 90, 300)]
    (track,) = data(spectra, whole=True)["measurements"][0]["tracks"]
    assert track["y"] == [20, 0, 20, 20, None, None, 20]


def test_a_long_line_is_thinned_but_keeps_its_spike():
    usual = reduced(0, {0.7: 10}).peaks
    spectra = [Reduced(n, 30.0 * n, usual) for n in range(30_000)]
    spectra[12_345].peaks = reduced(0, {0.7: 99}).peaks
    (shown,) = data(spectra)["measurements"]
    heights = shown["tracks"][0]["y"]
    assert (shown["unit"], max(heights)) == ("d", 99) and len(heights) <= 20_000


def test_report_draws_each_compound_and_zooms_them_together(show, tmp_path, markup):
    spectra = [reduced(n, {0.6: 5, 0.7: 10 + n}) for n in range(20)]
    table = tmp_path / "models.csv"
    save_models(table, {"one": spectra, markup: spectra[:3]}, [Compound(markup, None, 0.7)])
    page = show(table)
    titles = [markup, "0.600 Vs/cm²", "Reactant ion peak", "All peaks"]
    assert page.locator("h2").all_text_contents() == titles
    assert page.evaluate("plots[0].data[0].y") == list(range(10, 30))
    page.evaluate("void Plotly.relayout(plots[0], {'xaxis.range': [3, 5]})")
    page.wait_for_function("() => plots[3].layout.xaxis.range[1] === 5 && !following")
    page.select_option("#measurement", index=1)
    page.wait_for_function("() => plots.length === 4 && plots[0].data[0].y.length === 3")
