"""The page of single spectra, in a real browser."""

import numpy as np


def test_a_row_takes_its_spectrum_apart(show, markup, tmp_path):
    ms, rng = 0.02 * np.arange(1500), np.random.default_rng(0)
    spectra = (
        sum(height * 0.5 ** (2 * (ms - at) / 0.4) ** 2 for at, height in ((14, 500), (place, 40)))
        for place in (18, 21)
    )
    table = np.column_stack([ms, *(one + rng.normal(0, 0.5, len(ms)) for one in spectra)])
    np.savetxt(tmp_path / "two.csv", table, "%g", ",", header=f"ms,air,{markup}", comments="")
    page = show(tmp_path / "two.csv")

    def drawn():
        return page.evaluate("byId('curves').data.map((t) => t.fill || t.mode)")

    assert drawn() == ["lines", "markers"] * 2
    assert page.locator("#peaks tbody tr").count() == 4
    page.locator("#peaks tbody tr").last.click()
    assert drawn() == ["lines", "lines", "toself", "toself", "markers+text"]
    assert page.locator("#spectrum").input_value() == markup
    page.click("[data-axis=rip]")
    places = page.evaluate("byId('curves').data.at(-1).x")
    assert np.round(places, 2).tolist() == [1, 1.5]
