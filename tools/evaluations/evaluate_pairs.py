"""How well `quantify` measures the overlapping pairs that scenes.py plants in real background."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from evaluations import scenes
from ionpeak_host.formats import read
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.quantification import Status, quantify
from support.benchmarking import breath_files, data_parser, main_of, print_table

IRM_OFFSET, RETENTION_OFFSET_S = 0.001, 0.4  # by which the listed positions are wrong
SEED_STEP = 1000  # keeps the scenes of one seed apart from those of the next


def make_scenes(
    files: list[Path], seeds: range
) -> Iterator[tuple[Measurement, list[Compound], list[float]]]:
    """Each scene as it is read from its file, a list of only its pairs, and their true volumes."""
    rng = np.random.default_rng(seeds[0])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scene_ims.csv"
        for number, file in enumerate(files):
            source = scenes.read_measurement(file)
            for seed in seeds:
                scene, truth = scenes.make_scene(source, SEED_STEP * seed + number)
                scenes.write_measurement(path, scene)
                pairs = [peak for peak in truth if peak.paired]
                compounds = [
                    Compound(
                        str(index),
                        peak.retention + rng.choice([-1, 1]) * RETENTION_OFFSET_S,
                        peak.irm + rng.choice([-1, 1]) * IRM_OFFSET,
                    )
                    for index, peak in enumerate(pairs)
                ]
                yield read(path), compounds, [peak.volume for peak in pairs]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=2, metavar="N")
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    seeds, rows = range(args.first_seed, args.first_seed + args.seeds), []
    for measurement, compounds, volumes in make_scenes(breath_files(args), seeds):
        for result, true in zip(quantify(measurement, compounds).results, volumes, strict=True):
            miss = abs((result.volume or 0.0) - true)  # no volume counts as 100% off
            covered = miss <= 2 * (result.volume_se or 0.0)
            rows.append((result.status == Status.OK, miss / true, covered))
    ok, errors, within = np.array(rows).T
    shares = (ok.mean(), np.median(errors), np.mean(errors <= 0.15), within.mean())
    header = ["peaks", "ok", "median error", "within 15%", "within 2 errors"]
    print_table(header, [[len(rows), *(f"{share:.1%}" for share in shares)]])


if __name__ == "__main__":
    main_of(main)
