"""Whether a study's own runs get their cells back by `like`, and shuffled labels stay quiet."""

from dataclasses import replace

import numpy as np

from ionpeak_host import cluster
from ionpeak_host.model.differences import DISCOVERY, compare
from ionpeak_host.model.study import Floats
from support.benchmarking import breath_files, data_parser, main_of, print_table

CLUSTERS = 40
DESIGNS = {  # the sizes of the classes, and the share of the cells that are 0
    "8 against 9, no ties": ((8, 9), 0.0),
    "30 against 30, no ties": ((30, 30), 0.0),
    "3 against 20, 85% zeros": ((3, 20), 0.85),
    "4, 6 and 20, 70% zeros": ((4, 6, 20), 0.7),
}


def has_discovery(values: Floats, sizes: tuple[int, ...]) -> bool:
    rows = np.split(np.arange(len(values)), np.cumsum(sizes)[:-1])
    classes = {"label": {str(k): own.tolist() for k, own in enumerate(rows)}}
    none = np.zeros(values.shape, dtype=bool)
    return any(one.fdr <= DISCOVERY for one in compare(values, none, none, classes))


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--shuffles", type=int, default=200)
    args = parser.parse_args()
    rng, files = np.random.default_rng(0), breath_files(args)
    study = cluster(files, labels=args.data / "labels.csv", fill=True)
    again = cluster(files, like=study).features
    back = np.isclose(again, study.features, rtol=0.1, atol=0, equal_nan=True)
    kinds = {"all": np.ones_like(back), "above 0": study.features > 0}
    rows = [(kind, f"{back[own].sum()} of {own.sum()}") for kind, own in kinds.items()]
    print_table(["cells", "back within 10%"], rows)

    counts = dict.fromkeys(["the breath study", *DESIGNS], 0)
    for _ in range(args.shuffles):
        shuffled = replace(study, labels={"label": rng.permutation(study.labels["label"]).tolist()})
        counts["the breath study"] += any(one.fdr <= DISCOVERY for one in shuffled.differences)
        for name, (sizes, zeros) in DESIGNS.items():
            shape = sum(sizes), CLUSTERS
            values = rng.lognormal(size=shape) * (rng.random(shape) >= zeros)
            counts[name] += has_discovery(values, sizes)
    rows = [(name, f"{count} of {args.shuffles}") for name, count in counts.items()]
    print_table(["labels that mean nothing", "studies with a discovery"], rows)


if __name__ == "__main__":
    main_of(main)
