"""`ionpeak plot`, and drawing onto one's own axes."""

from xml.etree import ElementTree

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.image import imread

from ionpeak import InverseGaussian, Peak
from ionpeak_host.cli import main
from ionpeak_host.reports import figure_file, fonts, marks
from ionpeak_host.reports.plots import heat_map, spectrum


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_the_heat_map_outlines_and_numbers_each_peak(three_peaks, ax):
    assert heat_map(three_peaks, ax=ax, retention_s=(5, 55)) is ax
    assert sorted(text.get_text() for text in ax.texts) == ["1", "2", "3"]
    centres = sorted(line.get_xdata().mean() for line in ax.lines)
    assert centres == pytest.approx([0.60, 0.66, 0.75], abs=0.002)
    assert ax.get_ylim() == (5, 55)
    assert "Vs/cm²" in ax.get_xlabel() and "(s)" in ax.get_ylabel()


@pytest.mark.parametrize(
    ("view", "has_peak", "has_rip"),
    [("raw", 1, 1), ("model", 1, 1), ("corrected", 1, 0), ("residual", 0, 0)],
)
def test_each_view_shows_its_parts(three_peaks, ax, view, has_peak, has_rip):
    heat_map(three_peaks, ax=ax, view=view, outlines=False)
    values = ax.images[0].get_array()[np.abs(three_peaks.retention_s - 30).argmin()]
    peak, rip = (abs(values[np.abs(three_peaks.irm - irm).argmin()]) for irm in (0.75, 0.4854))
    assert (peak > 100, rip > 100) == (has_peak, has_rip)
    assert not ax.lines


def test_a_spectrum_is_taken_apart(three_peaks, ax):
    spectrum(three_peaks, 30, ax=ax)
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    point = np.abs(three_peaks.irm - 0.75).argmin()
    assert curves["sum"][point] == pytest.approx(curves["measured"][point], rel=0.15)
    assert 0 < curves["RIP tailing"][point] < curves["sum"][point] / 3
    legend = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert "noise level" in legend and "1-D models" in legend


def test_the_name_chooses_the_format(run_file, tmp_path):
    assert main(["plot", str(run_file), "--dpi", "50", "-o", str(tmp_path / "map.PNG")]) == 0
    assert imread(tmp_path / "map.PNG").shape[:2] == (225, 400)
    assert main(["plot", str(run_file), "--spectrum", "30", "-o", str(tmp_path / "one.pdf")]) == 0
    assert (tmp_path / "one.pdf").read_bytes().startswith(b"%PDF")


def test_a_name_stays_text(run_file, tmp_path, markup):
    path = tmp_path / f"{markup}.csv"
    path.write_bytes(run_file.read_bytes())
    assert main(["plot", str(path), "-o", str(tmp_path / "map.svg")]) == 0
    assert markup in ElementTree.parse(tmp_path / "map.svg").getroot().itertext()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "map.jpg"], ".png, .svg or .pdf"),
        (["--spectrum", "500"], "no spectrum at 500 s"),
        (["--spectrum", "nan"], "no spectrum"),
        (["--irm", "0.9", "0.5"], "not a rising range"),
        (["--retention", "200", "300"], "retention time from 200"),
        (["--spectrum", "5", "--no-outlines"], "for the heat map"),
        (["--dpi", "0"], "--dpi"),
    ],
)
def test_a_mistake_gives_one_line(flags, cause, run_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["plot", str(run_file), *flags]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_numbers_keep_clear_of_each_other(ax):
    peaks = [peak_at(20 + 0.5 * (n % 3), 0.6 + 0.002 * n) for n in range(120)]
    ax.set(xlim=(0.5, 0.9), ylim=(0, 100))
    marks.outline_peaks(ax, peaks, 1.0, "white")
    counts = []
    for limits in (0.5, 0.9), (0.6, 0.65):
        ax.set_xlim(limits)
        ax.figure.draw_without_rendering()
        boxes = [text.get_window_extent() for text in ax.texts if text.get_visible()]
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
        counts.append(len(boxes))
    assert 10 < counts[0] < 120 and counts[1] >= 25  # all that are in view


def peak_at(retention_s, irm, flags=0):
    along = InverseGaussian.from_descriptors(retention_s + 0.2, 1.5, retention_s)
    return Peak(1, along, InverseGaussian.from_descriptors(irm + 0.0005, 0.004, irm), 1, 1, flags)


@pytest.mark.parametrize("doubt", [Peak.DOUBTFUL, Peak.MISSHAPEN])
def test_saturated_and_doubtful_peaks_look_different(ax, doubt):
    peaks = [peak_at(20, 0.6), peak_at(40, 0.6, Peak.SATURATED), peak_at(60, 0.6, doubt)]
    keys = marks.outline_peaks(ax, peaks, 1.0, "white")
    assert sorted(text.get_text() for text in ax.texts) == ["1", "2▲", "3?"]
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 3
    assert [key.get_label() for key in keys] == ["▲ saturated", "? doubtful"]


def test_rejected_spots_are_marked_with_their_reason(run_file, tmp_path):
    arguments = ["plot", str(run_file), "--noise-margin", "45", "-o", str(tmp_path / "map.svg")]
    for flags, marked in ([], False), (["--rejected"], True):
        assert main([*arguments, *flags]) == 0
        assert ("no peak: too faint" in (tmp_path / "map.svg").read_text("utf-8")) == marked


@pytest.mark.parametrize("installed", [True, False])
def test_a_chinese_name_gets_a_font_or_a_warning(installed, tmp_path, monkeypatch, capsys):
    font = FontBuilder(1000, isTTF=True)
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((0, 800)), pen.lineTo((900, 800)), pen.lineTo((900, 0))
    pen.closePath()
    font.setupGlyphOrder([".notdef", "block"])
    font.setupCharacterMap({ord(character): "block" for character in "丙酮"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "block": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (1000, 0), "block": (1000, 0)})
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Blocks", "styleName": "Regular", "psName": "Blocks"})
    font.setupOS2(), font.setupPost(), font.save(tmp_path / "blocks.ttf")
    system = [str(tmp_path / "blocks.ttf")] * installed
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: system)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", font_manager.fontManager.ttflist[:])
    monkeypatch.setattr(fonts, "_fallbacks", fonts._fallbacks.__wrapped__)

    figure = Figure(figsize=(2, 1))
    figure.text(0.1, 0.3, "丙酮", fontsize=40)
    figure_file.save(figure, str(tmp_path / "name.png"), [])
    assert ((imread(tmp_path / "name.png")[..., 0] < 0.5).mean() > 0.2) == installed
    assert ("no installed font has the characters 丙酮" in capsys.readouterr().err) != installed
