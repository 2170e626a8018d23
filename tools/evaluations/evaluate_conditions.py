"""Accuracy on simulated runs, under the hard conditions that the paper leaves open.

The peaks are exponentially modified Gaussians, so not the extractor's own model.
"""

import argparse
from typing import Any

import numpy as np

from ionpeak_host.extraction import extract
from ionpeak_host.model.matching import match
from ionpeak_host.simulator import simulate
from support.benchmarking import main_of, print_table

UNSTEADY: dict[str, Any] = {
    "injection_shift": 0.005,
    "dimming_shift": -0.005,
    "rip_narrowing": 0.1,
    "ridge_change": 0.5,
    "ridge_dimming": True,
}
CONDITIONS: dict[str, dict[str, Any]] = {
    "usual": {},
    "12 500 points": {"points": 12_500},
    "10 spectra a second": {"step_s": 0.1, "spectra": 1500},
    "saturation with dimers": {"saturation": True},
    "RIP drifts by +0.5%": {"rip_drift": 0.005},
    "RIP drifts by +2%": {"rip_drift": 0.02},
    "RIP drifts by -2%": {"rip_drift": -0.02},
    "negative mode": {"ion_mode": "negative"},
    "saturation, +2%, negative": {"saturation": True, "rip_drift": 0.02, "ion_mode": "negative"},
    "RIP shifts by 0.5% at the injection": {"injection_shift": 0.005},
    "RIP shifts and narrows as it dims": {"dimming_shift": -0.005, "rip_narrowing": 0.1},
    "ridges grow, fade and dim at their own rates": {"ridge_change": 0.5, "ridge_dimming": True},
    "the last three, with saturation": {**UNSTEADY, "saturation": True},
    "three peaks on the RIP's flanks": {"flank_peaks": 3},
    "fast column, 0.35 times the widths": {"widths": 0.35},
    "slow column, twice the widths": {"widths": 2},
    "recording starts at 30 s": {"start_s": 30},
    "noise rises fourfold": {"noise_rise": 4},
    "no analytes": {"analytes": 0},
    "no analytes, +2%": {"analytes": 0, "rip_drift": 0.02},
    "no analytes, unsteady RIP and ridges": {**UNSTEADY, "analytes": 0},
    "no analytes, noise rises fourfold": {"analytes": 0, "noise_rise": 4},
    "no analytes, negative": {"analytes": 0, "ion_mode": "negative"},
}


def evaluate(condition: str, kernels: str, seeds: int, verbose: bool) -> list[str]:
    errors, missed, extra = [], 0, 0
    for seed in range(seeds):
        measurement, truth = simulate(seed, shape="emg", **CONDITIONS[condition])
        found = extract(measurement, kernels=kernels)
        matching = match(truth, found)
        errors += [abs(found[j].volume / truth[i].volume - 1) for i, j in matching.pairs]
        missed, extra = missed + len(matching.missed), extra + len(matching.extra)
        if verbose:
            wrong = [f"missed {truth[i]}" for i in matching.missed]
            for line in wrong + [f"false {found[j]}" for j in matching.extra]:
                print(f"- {condition}, {kernels}, seed {seed}: {line}")
    hits = len(errors)
    quality = (
        [f"{2 * hits / (2 * hits + missed + extra):.3f}", f"{np.median(errors):.1%}"]
        if hits
        else ["", ""]
    )
    return [condition, kernels, f"{hits} of {hits + missed}", str(extra), *quality]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, metavar="N")
    parser.add_argument("--kernels", choices=("array", "fixed"), help="only this set")
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="conditions with this in the name"
    )
    parser.add_argument("--verbose", action="store_true", help="list missed and false peaks")
    args = parser.parse_args()
    rows = [
        evaluate(condition, kernels, args.seeds, args.verbose)
        for condition in CONDITIONS
        if args.only in condition
        for kernels in ([args.kernels] if args.kernels else ["array", "fixed"])
    ]
    print(f"{args.seeds} simulated runs for each row, default settings.\n")
    print_table(["condition", "kernels", "found", "false", "F1", "median volume error"], rows)


if __name__ == "__main__":
    main_of(main)
