"""Menthol against citrus: classifiers trained on the runs of 2015, and tried on those of 2014.

`FeatureTable` makes the columns from the training runs alone. The classifiers have scikit-learn's
default settings and get the logarithm of 1 + height. PLS-DA is a regression on 0 and 1.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd  # type: ignore[import-untyped, unused-ignore]
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import RandomForestClassifier

from ionpeak_host import FeatureTable


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="has breath/, peax/, labels.csv")
    data = parser.parse_args().data
    warnings.simplefilter("ignore", UserWarning)  # on the runs; `ionpeak cluster` shows them
    labels = pd.read_csv(data / "labels.csv")
    names = labels["name"].str.removesuffix(".csv")
    menthol = (labels["label"] == "menthol").to_numpy()
    earlier = names.str.startswith("BD18_14").to_numpy()
    print("| peaks | clusters | PLS-DA | random forest |\n" + "| --- " * 4 + "|")
    for title, pattern, fill in (
        ("ionpeak", "breath/{}.csv.gz", True),
        ("ionpeak, `fill=False`", "breath/{}.csv.gz", False),
        ("PEAX", "peax/{}.tsv", False),
    ):
        files = np.array([data / pattern.format(name) for name in names])
        table = FeatureTable(min_count=3, fill=fill)
        known = np.log1p(table.fit_transform(files[~earlier]))
        new = np.log1p(table.transform(files[earlier]))
        cells = [title, str(known.shape[1])]
        for model in PLSRegression(2), RandomForestClassifier(random_state=0):
            guess = np.ravel(model.fit(known, menthol[~earlier]).predict(new)) > 0.5
            cells.append(f"{(guess == menthol[earlier]).sum()} of {earlier.sum()}")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
