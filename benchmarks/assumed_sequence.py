"""How far do amounts move when the basis assumes a timing that the scan lacks?

A noiseless brain spectrum with 0.04 ppm lines is fitted linearly with the assumed basis.
"""

import numpy as np

from gadgets.core.axes import ppm_axis, time_axis_s, transform, voigt_decay, within
from gadgets.spins.sequences import press, slaser, steam
from tests.support.bases import simulate_basis

BRAIN_MM = {"NAA": 11, "NAAG": 1.5, "Cr": 8, "PCh": 1.6, "Glu": 10, "Gln": 3, "mI": 6}
BRAIN_MM |= {"GABA": 1.3, "GSH": 1.5, "Asp": 2, "Tau": 1.5}
SHOWN = ("NAA", "NAAG", "Cr", "Glu", "Gln", "mI")
POINTS, DWELL_S = 2048, 1 / 4000


def spectra(sequence, mhz):
    fids = simulate_basis(BRAIN_MM, sequence, mhz, POINTS, DWELL_S).fids
    decay = voigt_decay(time_axis_s(POINTS, DWELL_S), 0.04 * mhz)
    return transform(fids * decay).real[:, within(ppm_axis(POINTS, DWELL_S, mhz), (1.8, 4.2))].T


def main():
    cases = {
        "PRESS 10 + 20 as 13 + 17": (press(0.01, 0.02), press(0.013, 0.017)),
        "PRESS 20 + 20 as 13 + 27": (press(0.02, 0.02), press(0.013, 0.027)),
        "PRESS 26 + 72 as 13 + 85": (press(0.026, 0.072), press(0.013, 0.085)),
        "STEAM 11, TM 32 as 20": (steam(0.011, 0.032), steam(0.011, 0.02)),
        "STEAM 20, TM 10 as 20": (steam(0.02, 0.01), steam(0.02, 0.02)),
        "sLASER 8+20+14 as 12+16+14": (slaser(0.008, 0.02, 0.014), slaser(0.012, 0.016, 0.014)),
    }
    truth = np.array(list(BRAIN_MM.values()))
    print(f"{'Error, %':28}  MHz" + "".join(f"{name:>7}" for name in SHOWN))
    for mhz in (123.2, 297.2):
        for name, (played, assumed) in cases.items():
            found = np.linalg.lstsq(spectra(assumed, mhz), spectra(played, mhz) @ truth)[0]
            errors = dict(zip(BRAIN_MM, 100 * (found / truth - 1), strict=True))
            print(f"{name:28}{mhz:5.0f}" + "".join(f"{errors[each]:7.1f}" for each in SHOWN))


if __name__ == "__main__":
    main()
