"""What a sound card's coupling capacitor does to the peaks of simulated runs."""

import argparse
from dataclasses import replace

import numpy as np

from ionpeak_device.linux.sweeps import Sweeps
from ionpeak_host import extract
from ionpeak_host.model.matching import match
from ionpeak_host.simulator import simulate
from support import sampling
from support.benchmarking import add_seeds, main_of, print_table

CORNERS_HZ = 0, 2, 5, 20, 100
_RATE_HZ, _PERIOD_S, _SWEEPS = 48_000, 0.05, 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_seeds(parser, 4)
    args = parser.parse_args()
    counts = {corner: np.zeros(3, int) for corner in CORNERS_HZ}
    heights: dict[int, list[float]] = {corner: [] for corner in CORNERS_HZ}
    dips: dict[int, float] = {}
    for seed in range(args.first_seed, args.first_seed + args.seeds):
        points = round(_RATE_HZ * _PERIOD_S)
        run, truth = simulate(seed, points=points, span_ms=50, step_s=_PERIOD_S, spectra=3000)
        direct = sampling.frames_of(run)
        for corner in CORNERS_HZ:
            frames = sampling.ac_coupled(direct, corner, _RATE_HZ) if corner else direct
            sweeps = Sweeps(run.instrument, _SWEEPS)
            for block in np.array_split(frames.astype("f4"), 500):
                sweeps.feed(*block.T)
            times_s, signal = map(np.array, zip(*sweeps.spectra, strict=True))
            peaks = extract(replace(run, retention_s=times_s, signal=signal), online=True)
            matched = match(truth, peaks)
            counts[corner] += len(matched.pairs), len(truth), len(matched.extra)
            heights[corner] += [peaks[j].height / truth[i].height - 1 for i, j in matched.pairs]
            clean = signal[:8].mean(axis=0)
            top = int(clean.argmax())
            level = np.median(clean[top - 300 : top - 200])
            dips[corner] = (level - clean[top:].min()) / (clean[top] - level)
    print_table(
        ["corner, Hz", "dip behind the RIP", "found", "false", "median error of the heights"],
        [
            [c or "none", f"{dips[c]:.0%}", "{} of {}".format(*n), n[2], f"{np.median(e):+.1%}"]
            for (c, n), e in zip(counts.items(), heights.values(), strict=True)
        ],
    )


if __name__ == "__main__":
    main_of(main)
