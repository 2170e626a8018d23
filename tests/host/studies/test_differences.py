"""Which clusters differ: the tests, what counts as usable, normalising and imputing."""

from math import comb

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ionpeak_host import IonpeakError, cluster, read_study
from ionpeak_host.model.differences import compare
from ionpeak_host.simulator import Analyte, simulate

NAN = np.nan


def difference(*groups, saturated=()):
    """Of one cluster, between the classes a, b and so on."""
    values = np.concatenate(groups, dtype=float)[:, None]
    rows = np.split(np.arange(len(values)), np.cumsum(list(map(len, groups)))[:-1])
    flags = np.isin(np.arange(len(values)), saturated)[:, None]
    classes = dict(zip("abc", map(list, rows), strict=False))
    return compare(values, np.zeros_like(flags), flags, {"label": classes})[0]


@pytest.fixture
def study_of(tmp_path):
    """Columns of heights become clusters. The first half of the rows is `ill`."""

    def make(*columns, **options):
        rows = [
            (f"m{m}", 10 + 20 * c, 0.6, height)
            for c, column in enumerate(columns)
            for m, height in enumerate(column)
            if height
        ]
        table = pd.DataFrame(rows, columns=["measurement", "retention_s", "irm", "height"])
        table.to_csv(tmp_path / "peaks.csv", index=False)
        count = len(columns[0])
        labels = {f"m{m}": "ill" if m < count / 2 else "well" for m in range(count)}
        return cluster(tmp_path / "peaks.csv", **{"labels": labels, "align": False} | options)

    return make


def test_the_table_has_scipys_numbers_and_the_surest_difference_first(study_of, tmp_path):
    flat, apart = [5, 1, 8, 4, 2, 7, 3, 6], [10, 12, 14, 16, 1, 2, 3, 4.5]
    study_of(flat, apart, output=tmp_path / "study")
    table = pd.read_csv(tmp_path / "study" / "differences.csv")
    p_values = [stats.mannwhitneyu(own[:4], own[4:]).pvalue for own in (apart, flat)]
    assert table.cluster.tolist() == ["C002", "C001"]
    assert table.p_value.tolist() == pytest.approx(p_values, rel=1e-5)
    assert table.fdr.tolist() == pytest.approx(stats.false_discovery_control(p_values), rel=1e-5)
    names = ["median ill", "median well", "fold_change", "separation", "highest_in", "usable ill"]
    assert table.loc[0, names].tolist() == [13, 2.5, 5.2, 1, "ill", 4]
    assert pd.isna(table.highest_in[1])

    study_of(flat, labels=None, output=tmp_path / "study")
    assert not (tmp_path / "study" / "differences.csv").exists()


def test_three_classes_get_the_test_of_kruskal_and_wallis():
    groups = [1, 2, 3], [7, 8, 9], [4, 5]
    found = difference(*groups)
    assert found.p_value == pytest.approx(stats.kruskal(*groups).pvalue)
    assert (found.highest_in, found.lowest_in, found.separation) == ("b", "a", 1)


def test_an_empty_cell_is_unknown():
    found = difference([NAN] * 10, range(1, 8), saturated=range(10))
    assert np.isnan([found.p_value, found.fdr]).all() and not found.highest_in
    assert (found.usable, found.note) == ({"a": 0, "b": 7}, "too few usable cells in a")


def test_a_saturated_value_is_only_a_lower_bound():
    caved_in = difference([50, 52, 54], [80, 90, 99], saturated=range(3))
    assert not caved_in.highest_in and caved_in.usable["a"] == 0
    both = difference([50, 52, 54], [80, 90, 99], saturated=range(6))
    assert (both.highest_in, both.p_value) == ("", 1) and np.isnan(both.fold_change)
    above = difference([50, 52, 54], [8, 10, 12], saturated=range(3))
    assert (above.highest_in, above.fold_change) == ("a", 5) and "too low" in above.note


def test_a_rare_compound_is_no_surer_than_chance_allows():
    groups = [3, 4], [0] * 15
    assert stats.mannwhitneyu(*groups).pvalue < 0.0002
    assert difference(*groups).p_value == pytest.approx(1 / comb(17, 2), rel=0.25)


def test_a_slight_leaning_gives_no_direction():
    assert difference([1, 3, 5, 7], [2, 4, 6, 8]).highest_in == ""
    assert difference([1, 2, 3, 7], [2.5, 4, 6, 8]).highest_in == "b"


@pytest.mark.parametrize("name", ["study", "study.xlsx"])
def test_imputing_is_asked_for_and_stated(study_of, tmp_path, name):
    columns = [9] * 8, [10, 20, 30, 60, 0, 0, 0, 0]
    plain = study_of(*columns)
    assert np.isnan(plain.differences[-1].p_value) and "25% of the cells" in plain.warnings[-1]
    assert study_of(*columns, impute="median").processed[4:, 1].tolist() == [25] * 4
    study_of(*columns, impute="half-minimum", output=tmp_path / name)
    low = read_study(tmp_path / name)
    assert low.imputed_by == "half-minimum" and np.isnan(low.features[4:, 1]).all()
    assert low.to_frame("processed").C002.tolist()[3:] == [60, 5, 5, 5, 5]
    first = low.differences[0]
    assert (first.highest_in, first.imputed, first.usable) == ("ill", 4, {"ill": 4, "well": 0})


def test_normalising_takes_out_the_amount_of_sample(study_of, tmp_path):
    amounts = np.array([4, 5, 6, 7, 1, 1.5, 2, 2.5])
    columns = 10 * amounts, 30 * amounts, 60 * amounts
    assert study_of(*columns).differences[0].separation == 1
    study_of(*columns, normalise="total", output=tmp_path / "study")
    total = read_study(tmp_path / "study")
    assert total.processed == pytest.approx(np.tile([0.1, 0.3, 0.6], (8, 1)))
    assert total.normalised == pytest.approx(total.processed) and total.differences[0].p_value == 1

    columns[2][0] = 0  # an unknown cell does not shrink its row's total
    assert study_of(*columns, normalise="total").processed[0, 0] == pytest.approx(0.1, rel=0.2)
    standard = study_of(*columns, normalise="C003", impute="median")
    assert standard.processed[1] == pytest.approx([1 / 6, 1 / 2, 1])
    assert np.isnan(standard.processed[0]).all() and "rows of m0 stay" in standard.warnings[-1]
    for by, cause in ("rip", "from a raw file"), ("toluene", "rip, total or a cluster"):
        with pytest.raises(IonpeakError, match=cause):
            study_of(*columns, normalise=by)


def test_normalising_by_the_rip_takes_out_the_gain():
    runs = [simulate(1, analytes=[Analyte(12, 0.6, 60)], spectra=60, name=n)[0] for n in "ab"]
    runs[1].signal = 3 * runs[1].signal.astype(float) + 100
    study = cluster(runs, normalise="rip")
    assert study.features[1] == pytest.approx(3 * study.features[0], rel=0.03)
    assert study.processed[1] == pytest.approx(study.processed[0], rel=0.03)
    assert study.divisors[0] == pytest.approx(np.median(runs[0].signal.max(axis=1)), rel=0.05)
