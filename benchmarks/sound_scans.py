"""Do sound scans pass, with right numbers and error bars of the right size?

1.5 to 7 T, TE 20 to 144 ms, SNR 20 to 250, healthy and diseased, real and ideal pulses.
"""

import argparse
from collections import defaultdict

import numpy as np

from benchmarks.scans import Design, Number, judge, make_scan, sound_design


def describe(design: Design) -> str:
    protocol = f"{design.tesla:3.1f} T {design.sequence:6} TE {design.te_ms:<3g} {design.pulse:5}"
    return f"{protocol} SNR {design.snr:3.0f} NAA {design.millimolar['NAA']:4.1f}"


def summary(numbers: list[Number]) -> str:
    errors, z = 100 * np.array([n.error for n in numbers]), np.array([n.z for n in numbers])
    sd = 100 * np.median([n.sd / n.true for n in numbers])
    figures = f"{np.median(errors):+8.1f} {np.median(np.abs(errors)):10.1f} {sd:10.1f}"
    return f"{len(numbers):5} {figures} {np.sqrt(np.mean(z**2)):14.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="of the first scan")
    parser.add_argument("--all", action="store_true", help="a line for every scan")
    options = parser.parse_args()
    outcomes, rows = [], defaultdict(list)
    for seed in range(options.seed, options.seed + options.count):
        scan = make_scan(sound_design(seed))
        outcomes.append(outcome := judge(scan.process(), scan.truth))
        if options.all or not outcome.met:
            print(f"{seed:<4} {describe(scan.design)} {outcome}", flush=True)
        for number in outcome.numbers:
            rows[number.unit, number.name].append(number)
            rows[number.unit, "~all"].append(number)
    print(f"\n{'':10} count   bias %  |error| %       SD %  RMS error/SD   (medians)")
    for (unit, name), numbers in sorted(rows.items()):
        print(f"{name.strip('~'):5}{unit:5} {summary(numbers)}")
    passed = sum(each.verdict == "pass" for each in outcomes)
    wrong = [each for each in outcomes if each.wrong]
    print(f"{passed} of {len(outcomes)} pass; {len(wrong)} have a wrong number, ", end="")
    print(f"{sum(each.verdict == 'pass' for each in wrong)} of them under pass")


if __name__ == "__main__":
    main()
