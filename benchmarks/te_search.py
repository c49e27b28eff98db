"""Which PRESS timing frees NAAG from glutamate at 7 T? An et al. found 5.10 at (26, 72) ms.

Their pulses are not published; ours have the same bandwidths.
"""

import numpy as np

from gadgets.spins.optimise import Goal, search, survey
from gadgets.spins.settings import SequenceSettings

PULSES = {
    "ideal": SequenceSettings(),
    "sinc of 3.1 kHz, SLR of 2.0 kHz": SequenceSettings(
        excitation_bandwidth_hz=3100, refocusing_bandwidth_hz=2000
    ),
}


def best(found):
    te1_s, te2_s = found.best_s
    area = found.target[found.best]
    return f"{found.ratio.max():5.2f} at ({te1_s * 1e3:g}, {te2_s * 1e3:g}), NAAG {area:.2f} H"


def main():
    for name, settings in PULSES.items():
        goal = Goal("NAAG", {"Glu": 1.0}, (2.0, 2.25), 297.2, slices=settings.slices("press"))
        coarse, fine = search(goal, 0.02, 0.1, 0.01, 0.002)
        near = survey(goal, np.arange(20, 41, 2) / 1e3, np.arange(60, 81, 2) / 1e3)
        print(name)
        print(f"  the paper's timing  {best(survey(goal, np.array([0.026]), np.array([0.072])))}")
        print(f"  near (30, 70)       {best(near)}")
        print(f"  coarse              {best(coarse)}\n  fine                {best(fine)}")


if __name__ == "__main__":
    main()
