"""How far does each fault of the water reference move tCr in mM, and is it named?

Each scan is compared with its twin without the fault, so the fit's own errors cancel.
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.scans import hard_design, make_scan

_SOUND = {"water_clip": 1.0, "water_dummy_scans": True, "sidebands": (), "csf": 0.0}
# name: (the kind that is drawn, what else is changed, a word of the notice)
_FAULTS = {
    "clipped to 30-85 %": ("water-clipped", {}, "clipped"),
    "half the gain": ("water-clipped", {"water_clip": 1.0, "water_gain": 0.5}, "gain"),
    "mirrored": ("water-clipped", {"water_clip": 1.0, "water_mirrored": True}, "rotation"),
    "first of two unsaturated": ("water-unsaturated", {"water_transients": 2}, "saturated"),
    "sidebands": ("water-sidebands", {}, "sideband"),
    "5-30 % CSF, 7 T, TE 98": ("csf-in-voxel", {}, "decays more slowly"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=8)
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    print(f"{'':26} named  no mM  |change| %: median  largest")
    for name, (kind, changes, word) in _FAULTS.items():
        named, moves = 0, []
        for seed in range(options.seed, options.seed + options.count):
            design = replace(hard_design(kind, seed), transients=16, **changes)
            twin = replace(design, water_gain=1.0, water_mirrored=False, **_SOUND)
            found, sound = (make_scan(each).process() for each in (design, twin))
            named += word in " ".join(found.warnings)
            if mm := found.metabolites["tCr"]["concentration_mm"]:
                moves.append(100 * abs(mm / sound.metabolites["tCr"]["concentration_mm"] - 1))
        figures = f"{np.median(moves):19.1f} {max(moves):8.1f}" if moves else ""
        print(f"{name:26} {named:5} {options.count - len(moves):6} {figures}", flush=True)


if __name__ == "__main__":
    main()
