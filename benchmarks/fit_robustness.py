"""Does the whole `svs` chain hold on spectra unlike those it was written with?

Each case changes a plain 3 T spectrum as another lab's simple simulator would make it: a few
metabolites of one linewidth, with no macromolecules. Printed are the errors of the ratios to tCr
in percent, the largest error in reported SDs, and the highest ratio of an absent metabolite. A
case is wrong if it fails, or if an error is both over 3 % and over 4 SD; the exit status is then 1.
"""

from dataclasses import dataclass

import numpy as np

from gadgets.brain.names import is_metabolite
from gadgets.core.axes import Complex, shifted, time_axis_s, transform, voigt_decay
from gadgets.fitting.uncertainty import SUMS
from gadgets.spins.sequences import press
from streamer.api import Result, process_arrays
from streamer.sources.virtual.hardware import white_noise
from tests.support.bases import simulate_basis

MIXTURE = {"NAA": 12.0, "Cr": 8.0, "GPC": 2.0, "Glu": 9.0, "mI": 6.0, "Lac": 2.0}
ROWS = {"NAA": "tNAA", "GPC": "tCho", "Glu": "Glu", "mI": "mI", "Lac": "Lac"}
BANDWIDTH_PPM = 16


@dataclass(frozen=True)
class Case:
    mhz: float = 123.2
    te_ms: float = 30
    points: int = 2048
    voigt_hz: tuple[float, float] = (3, 4)
    """Lorentzian and Gaussian width."""
    snr: float = 100
    water: bool = False


_CHANGES = [
    {},
    *({"mhz": 63.9, "te_ms": te, "voigt_hz": (1, 3)} for te in (30, 144, 288)),
    *({"mhz": mhz, "voigt_hz": (5, 10)} for mhz in (297.2, 400.0)),
    *({"te_ms": te} for te in (8, 80, 144, 288)),
    *({"points": points} for points in (512, 8192)),
    *({"voigt_hz": widths} for hz in (1, 6, 12) for widths in ((hz, 0), (0, hz))),
    *({"mhz": 297.2, "voigt_hz": widths} for widths in ((35, 0), (0, 35))),
    {"mhz": 297.2, "points": 512, "voigt_hz": (1, 0)},
    *({"snr": snr} for snr in (5, 10, 30, 1000, np.inf)),
]
CASES = [{**changes, "water": water} for changes in _CHANGES for water in (False, True)]


def _ideal_fid(case: Case, dwell_s: float) -> Complex:
    sequence = press(0.4e-3 * case.te_ms, 0.6e-3 * case.te_ms)
    basis = simulate_basis(MIXTURE, sequence, case.mhz, case.points, dwell_s)
    return np.array(list(MIXTURE.values())) @ basis.fids


def processed(case: Case, seed: int = 0) -> Result:
    """The case's spectrum, a little off in frequency and at any phase, through the chain."""
    rng, dwell_s = np.random.default_rng(seed), 1 / (BANDWIDTH_PPM * case.mhz)
    line = voigt_decay(time_axis_s(case.points, dwell_s), *case.voigt_hz)
    line = shifted(line + 0j, dwell_s, rng.uniform(-5, 5), rng.uniform(-3, 3))
    height = np.abs(transform(3 * MIXTURE["NAA"] * line, 4 * case.points)).max()
    noise = white_noise(rng, (2, case.points)) * height / case.snr * np.sqrt(2 / case.points)
    return process_arrays(
        _ideal_fid(case, dwell_s) * line + noise[0],
        dwell_s=dwell_s,
        spectrometer_mhz=case.mhz,
        echo_time_s=case.te_ms / 1e3,
        sequence="press",
        water=7e4 * line + noise[1] if case.water else None,
        settings={"basis.te1_ms": 0.4 * case.te_ms},
    )


def errors(case: Case, result: Result) -> dict[str, tuple[float, float]]:
    """Of each ratio to tCr: its error in percent, and in reported SDs."""
    found = {}
    for name, row in ROWS.items():
        truth, entry = MIXTURE[name] / MIXTURE["Cr"], result.metabolites[row]
        error = entry["ratio_to_tcr"] - truth
        found[row] = 100 * error / truth, error / entry["ratio_to_tcr_sd"]
    return found


def most_invented(case: Case, result: Result) -> tuple[float, str]:
    """The highest ratio to tCr of a metabolite that is not there, and its name."""
    present = {*MIXTURE, *SUMS, "PCr", "PCh"}
    absent = (name for name in result.metabolites if is_metabolite(name) and name not in present)
    return max(
        ((result.metabolites[name]["ratio_to_tcr"], name) for name in absent), default=(0, "")
    )


def is_wrong(case: Case, result: Result) -> bool:
    off = (abs(percent) > 3 and abs(sds) > 4 for percent, sds in errors(case, result).values())
    return result.verdict == "fail" or any(off)


def main() -> int:
    print(f"{'':60}" + "".join(f"{row:>7}" for row in ROWS.values()), "    SDs  absent")
    wrong = 0
    for seed, changes in enumerate(CASES):
        case = Case(**changes)
        result = processed(case, seed)
        percents, sds = np.transpose(list(errors(case, result).values()))
        ratio, name = most_invented(case, result)
        title = ", ".join(f"{key} {value}" for key, value in changes.items())
        wrong += is_wrong(case, result)
        print(
            f"{title:60}{''.join(f'{each:+7.1f}' for each in percents):35}",
            f"{np.abs(sds).max():7.1f}  {name:4} {ratio:.2f}  {result.verdict}",
            "WRONG" * is_wrong(case, result),
        )
    print(f"{wrong} of {len(CASES)} cases are wrong.")
    return bool(wrong)


if __name__ == "__main__":
    raise SystemExit(main())
