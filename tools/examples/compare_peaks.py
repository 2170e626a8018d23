"""Compare a peak table with the truth that `ionpeak simulate` wrote."""

import argparse
from statistics import median

from ionpeak_host.formats.peak_table import read_peaks
from ionpeak_host.model.matching import match
from support.benchmarking import main_of, print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("truth")
    parser.add_argument("found")
    args = parser.parse_args()
    truth, found = (
        [peak for peaks in read_peaks(path) for peak in peaks] for path in (args.truth, args.found)
    )
    matching = match(truth, found)
    partners = {i: found[j] for i, j in matching.pairs}
    errors = {i: peak.volume / truth[i].volume - 1 for i, peak in partners.items()}
    rows = []
    for i, peak in enumerate(truth):
        row = [f"{peak.retention_s:.1f}", f"{peak.irm:.4f}", f"{peak.height:.0f}", "missed", "", ""]
        if partner := partners.get(i):
            row[3:] = f"{partner.retention_s:.1f}", f"{partner.irm:.4f}", f"{errors[i]:+.1%}"
        rows.append(row)
    for peak in (found[j] for j in matching.extra):
        rows.append(["none", "", "", f"{peak.retention_s:.1f}", f"{peak.irm:.4f}", ""])
    print_table(["true s", "true IRM", "height", "found s", "found IRM", "volume error"], rows)
    print(f"Found {len(partners)} of {len(truth)} true peaks, and {len(matching.extra)} others.")
    if errors:
        print(f"The median volume error is {median(map(abs, errors.values())):.1%}.")


if __name__ == "__main__":
    main_of(main)
