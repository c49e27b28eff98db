"""The Monte Carlo study of An et al., Magn Reson Med 2014;72:903 (Table 1 and Fig. 4).

The paper's five metabolites at (26, 72) ms are dephased by linear and quadratic fields on 20^3
points, given noise for an SNR of 242, and sent through `naag-7t` from `reference` to `fit`. The
paper does not give its field, so there are several, each scaled to a linewidth of the water.
The exit status is 1 if a target is missed; those for error bars hold with and without a filter.
"""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gadgets.basis.estimates import Bases
from gadgets.core.axes import Complex, Real, time_axis_s, transform
from gadgets.core.messages import Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.dsp.measures import water_linewidth_hz
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.estimates import Lineshape
from gadgets.spins.sequences import press
from streamer.processing.chain import load_chain
from streamer.sources.virtual.hardware import dephasing, field_map_hz, white_noise
from tests.support.bases import simulate_basis

MHZ, POINTS, DWELL_S, SNR = 297.2, 2048, 1 / 4000, 242
SEQUENCE = press(0.026, 0.072)
TIME_S = time_axis_s(POINTS, DWELL_S)
# Name: amplitude and T2 in s. The chain's basis has choline as its esters.
SUBJECT = {"NAA": (13, 0.13), "NAAG": (2.6, 0.13), "Glu": (10, 0.09), "Cr": (10, 0.09)}
SUBJECT |= {"GPC": (3, 0.15)}
TRUTH = {"NAA": 13, "NAAG": 2.6, "Glu": 10, "tCr": 10, "tCho": 3}
# 38 M of water after TE / T2 = 98 / 47 rather than 98 / 130, in 8 scans against 128.
WATER_AMPLITUDE, WATER_T2_S, WATER_VARIANCE = 2 * 10_000, 0.047, 128 / 8
WATER_WIDTHS_HZ = (11.2, 11.2, 11.2, 9.0, 14.0)

PLAIN = {"fit.domain": "plain", "fit.flexible_lineshape": False, "fit.lipids": "never"}
METHODS: dict[str, dict[str, Any]] = {
    "none, Voigt lines": {"lineshape.method": "none", **PLAIN},
    "original, Voigt lines": {"lineshape.method": "wiener-original", **PLAIN},
    "new, T2 100, Voigt lines": {"lineshape.naa_t2_ms": 100, **PLAIN},
    "new, T2 130, Voigt lines": PLAIN,
    "new, T2 160, Voigt lines": {"lineshape.naa_t2_ms": 160, **PLAIN},
    "new, basis x distortion": {"fit.domain": "filtered"},
    "none": {"lineshape.method": "none"},
    "default": {},
}
ON_EVERY_FIELD = ("new, basis x distortion", "none", "default")
PAPER_PSF = {
    "original, Voigt lines": "9.8, 1.79",
    "new, T2 100, Voigt lines": "6.5, 0.026",
    "new, T2 130, Voigt lines": "6.5, 0.023",
    "new, T2 160, Voigt lines": "6.5, 0.019",
}
LARGEST_ERROR_PERCENT = {"NAA": 0.5, "NAAG": 1.2, "Glu": 2.5}
LARGEST_LEAKAGE = 0.03
HONEST_FOR, LARGEST_SD_MISMATCH = ("NAA", "NAAG", "Glu", "tCr"), 0.2


@dataclass(frozen=True)
class Outcome:
    """Over the noise draws, in percent of the truth and in the order of `TRUTH`."""

    errors: Real  # (draws, metabolites)
    reported_sd: Real
    psf_width_hz: float
    leakage_ratio: float

    @property
    def bias(self) -> Real:
        return self.errors.mean(axis=0)

    @property
    def sd(self) -> Real:
        return self.errors.std(axis=0, ddof=1)


def field_decay(seed: int, water_width_hz: float) -> Complex:
    """The dephasing by a random field, scaled until water is that wide."""
    field_hz, sd_hz = field_map_hz(np.random.default_rng(seed), 1.0), 2.6
    for _ in range(8):
        decay = dephasing(sd_hz * field_hz, POINTS, DWELL_S)
        width_hz = water_linewidth_hz(decay * np.exp(-TIME_S / WATER_T2_S), DWELL_S, MHZ)
        sd_hz *= water_width_hz / (width_hz or water_width_hz)
    return decay


def noisy_spectra(decay: Complex, draws: int, seed: int) -> Iterator[Spectrum]:
    """The same subject and field under fresh noise, in the water reference as well."""
    amplitudes, t2_s = np.array(list(SUBJECT.values())).T
    molecules = simulate_basis(tuple(SUBJECT), SEQUENCE, MHZ, POINTS, DWELL_S).fids
    fid = amplitudes @ (molecules * np.exp(-TIME_S / t2_s[:, None])) * decay
    water = WATER_AMPLITUDE * np.exp(-TIME_S / WATER_T2_S) * decay
    variance = 2 * (transform(fid, 8 * POINTS).real.max() / SNR) ** 2 / POINTS
    names = next(s.settings for s in load_chain("naag-7t").steps if s.name == "basis").metabolites
    bases = Bases(simulate_basis(names, SEQUENCE, MHZ, POINTS, DWELL_S))
    rng = np.random.default_rng([seed, 1])
    for _ in range(draws):
        noise, water_noise = np.sqrt(variance) * white_noise(rng, (2, POINTS))
        yield Spectrum(
            (fid + noise)[None],
            np.ones(1),
            np.array([variance]),
            DWELL_S,
            MHZ,
            water + np.sqrt(WATER_VARIANCE) * water_noise,
            WATER_VARIANCE * variance,
            estimates=(bases,),
        )


def study(spectra: list[Spectrum], settings: Mapping[str, Any]) -> Outcome:
    """Send each spectrum through the gadgets of `naag-7t`, changed by `settings`."""
    gadgets = [
        step.gadget_type(step.settings, ScanInfo(MHZ))
        for step in load_chain("naag-7t").with_settings(settings).steps
        if step.name in ("reference", "remove_water", "lineshape", "fit")
    ]
    amounts, spreads = [], []
    for spectrum in spectra:
        for gadget in gadgets:
            *_, spectrum = gadget.process(spectrum)
        fit, shape = spectrum.find(Fit), spectrum.find(Lineshape)
        amounts.append([(fit.amounts[name].amplitude, fit.amounts[name].crlb) for name in TRUTH])
        spreads.append((shape.psf_width_hz, shape.leakage_ratio) if shape else (np.nan, np.nan))
    amplitudes, reported = 100 * np.transpose(amounts, (2, 0, 1)) / list(TRUTH.values())
    return Outcome(amplitudes - 100, reported.mean(axis=0), *np.mean(spreads, axis=0))


def row(method: str, outcome: Outcome) -> str:
    figures = zip(outcome.bias, outcome.sd, outcome.reported_sd / outcome.sd, strict=True)
    cells = "".join(f"{bias:+8.2f}{sd:5.2f}{ratio:5.2f}" for bias, sd, ratio in figures)
    psf = f"{outcome.psf_width_hz:7.1f}, {outcome.leakage_ratio:.3f}"
    paper = f"  (paper: {PAPER_PSF[method]})" if method in PAPER_PSF else ""
    return f"{method:25}{cells}{'' if np.isnan(outcome.leakage_ratio) else psf}{paper}"


def misses(method: str, outcome: Outcome) -> Iterator[str]:
    """The targets that this outcome does not meet."""
    for name, bias, ratio in zip(
        TRUTH, outcome.bias, outcome.reported_sd / outcome.sd, strict=True
    ):
        if method == "default" and abs(bias) >= LARGEST_ERROR_PERCENT.get(name, np.inf):
            yield f"{name} is off by {bias:+.2f} %"
        if "Voigt" not in method and name in HONEST_FOR and abs(ratio - 1) > LARGEST_SD_MISMATCH:
            yield f"the reported SD of {name} is {ratio:.2f} times the true one"
    if method == "default" and outcome.leakage_ratio > LARGEST_LEAKAGE:
        yield f"the leakage ratio is {outcome.leakage_ratio:.3f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--fields", type=int, default=len(WATER_WIDTHS_HZ))
    parser.add_argument("--seed", type=int, default=0, help="of the first field")
    options = parser.parse_args()
    print("Mean error (%), Monte Carlo SD (%), and reported SD over Monte Carlo SD")
    print("The paper's best errors: NAAG 1.2 %, Glu 2.5 %")
    missed = []
    for number in range(options.fields):
        seed, width_hz = options.seed + number, WATER_WIDTHS_HZ[number % len(WATER_WIDTHS_HZ)]
        spectra = list(noisy_spectra(field_decay(seed, width_hz), options.draws, seed))
        names = "".join(f"{name:>8}{'':10}" for name in TRUTH)
        print(f"\n{f'Field {seed}, water {width_hz} Hz':25}{names}  PSF (Hz), leakage")
        for method in ON_EVERY_FIELD if number else METHODS:
            outcome = study(spectra, METHODS[method])
            print(row(method, outcome), flush=True)
            missed += [f"Field {seed}, {method}: {miss}" for miss in misses(method, outcome)]
    print("", *(missed or ["Every target is met."]), sep="\n")
    return bool(missed)


if __name__ == "__main__":
    raise SystemExit(main())
