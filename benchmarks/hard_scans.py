"""Do the hard scans, and fresh draws of each kind, meet what their truth expects?"""

import argparse

from benchmarks.scans import KINDS, given_truths, hard_design, judge, make_scan, process_given


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fresh", type=int, default=0, help="new draws of each kind")
    parser.add_argument("--kind", action="append", choices=KINDS, help="only this; may be repeated")
    parser.add_argument("--seed", type=int, default=0, help="of the first draw")
    options = parser.parse_args()
    truths, outcomes = given_truths(), {"given": [], "fresh": []}
    for kind in options.kind or KINDS:
        truth = truths[kind]
        outcomes["given"].append(outcome := judge(process_given(kind), truth))
        print(f"{kind:26} {'given':11} {outcome}", flush=True)
        for seed in range(options.seed, options.seed + options.fresh):
            design = hard_design(kind, seed)
            scan = make_scan(design, truth["chain"], truth["expect"], truth["check"])
            outcomes["fresh"].append(outcome := judge(scan.process(), scan.truth))
            print(f"{kind:26} {seed:<5} {design.tesla:3.1f} T {outcome}", flush=True)
    for origin, found in outcomes.items():
        if found:
            met, right = sum(each.met for each in found), sum(not each.wrong for each in found)
            print(
                f"{origin}: {met} of {len(found)} meet their expect; {right} have no wrong number"
            )


if __name__ == "__main__":
    main()
