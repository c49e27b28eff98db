"""The live checks. Each yields an alert, which says `when`, or nothing."""

from collections.abc import Iterator
from statistics import median

import numpy as np

from gadgets.brain.relaxation import nearest_table
from gadgets.core.axes import Complex
from gadgets.core.messages import Severity, Transient
from gadgets.core.scan import ScanInfo
from gadgets.transients.estimates import Alert
from gadgets.transients.sorting import water_size


def shim(
    when: str, width_ppm: float, limit_ppm: float, mhz: float, earlier_ppm: float = np.inf
) -> Iterator[Alert]:
    """Lines are over the limit, or near it and twice as wide as before, which is beyond chance."""
    if width_ppm > limit_ppm:
        against = f"the limit is {limit_ppm * mhz:.0f} Hz"
    elif width_ppm > max(2 * earlier_ppm, 0.75 * limit_ppm):
        against = f"they were {earlier_ppm * mhz:.0f} Hz"
    else:
        return
    text = f"Poor shim {when}: lines are at least {width_ppm * mhz:.0f} Hz wide; {against}."
    yield Alert(f"{text} Shim again.", kind="shim")


def suppression(
    when: str, scan: ScanInfo, raw: Transient, mean: Complex, reference: float, limit_percent: float
) -> Iterator[Alert]:
    """Too much water is left, against the height of the `reference` or, if that is 0, of NAA.

    NAA varies severalfold between patients, so by that measure under a quarter is only noted.
    """
    grid = raw.dwell_s, scan.spectrometer_mhz
    dominance = water_size.measure(mean[None], *grid).dominance
    if not water_size.SUPPRESSED_BELOW < dominance < np.inf:
        return
    if reference:
        share = water_size.measure(raw.fid, *grid).water / reference
    else:
        share = dominance / _usual_water_over_naa(scan, raw.condition)
    if 100 * share > limit_percent:
        sure = reference > 0 or share > 0.25
        size = f"{share:.0%} of the reference" if reference else f"roughly {share:.0%}"
        text = (
            f"Water suppression {'has failed' if sure else 'is weak'} {when}: it leaves {size}, "
            f"{dominance:.0f} times the tallest metabolite peak. Adjust it and check the frequency."
        )
        yield Alert(text, Severity.WARN if sure else Severity.NOTE, kind="suppression")


def lipid(when: str, ratio: float, limit: float) -> Iterator[Alert]:
    """The signal at 1.3 ppm stands too high over the tallest metabolite."""
    if ratio > limit:
        yield Alert(
            f"Lipid {when}: the signal at 1.3 ppm is {ratio:.1f} times the tallest "
            "metabolite peak. Unless a lesion explains it, move the voxel from the scalp.",
            kind="lipid",
        )


def motion(
    when: str, index: int, corrupted: set[int], shifts_hz: list[float], limit: int, jump_hz: float
) -> Iterator[Alert]:
    """Among the last nine transients, `limit` are corrupted or the frequency has stepped."""
    recent = [each for each in range(index - 8, index + 1) if each in corrupted]
    # Another fault corrupts transients too, and takes up to four more to show itself.
    if len(recent) >= limit and recent[0] <= index - 4:
        sign = f"{len(recent)} of the last {min(index + 1, 9)} transients are corrupted"
    elif abs(step_hz := _lasting_step_hz(shifts_hz[-9:])) > jump_hz:
        sign = f"the frequency has jumped by {step_hz:+.0f} Hz"
    else:
        return
    yield Alert(f"Motion {when}: {sign}. Ask the subject to keep still.", kind="motion")


def drift(when: str, shifts_hz: list[float], limit_hz: float) -> Iterator[Alert]:
    """Four transients running lie too far from the first three; one alone may be motion."""
    latest_hz = np.array(shifts_hz[-4:]) - median(shifts_hz[:3])
    if len(shifts_hz) >= 6 and max(latest_hz.min(), -latest_hz.max()) > limit_hz:
        yield Alert(
            f"Drift {when}: the frequency has moved by {latest_hz.mean():+.0f} Hz, so "
            "the editing pulse is missing its target. Set the frequency again.",
            kind="drift",
        )


def _lasting_step_hz(shifts_hz: list[float]) -> float:
    """The step from the first three values to the last three, unless scatter explains it."""
    before, after = shifts_hz[:3], shifts_hz[-3:]
    step_hz = median(after) - median(before)
    scatter_hz = max(max(before) - min(before), max(after) - min(after))
    return step_hz if len(shifts_hz) >= 6 and abs(step_hz) > 3 * scatter_hz else 0.0


def _usual_water_over_naa(scan: ScanInfo, condition: int) -> float:
    """At this condition's TE; 40 M water has 2200 times the protons of 12 mM NAA's singlet."""
    table, times_s = nearest_table(scan.spectrometer_mhz), scan.echo_times_s or (0.0,)
    te_ms = 1e3 * times_s[min(condition, len(times_s) - 1)]
    rate_per_ms = 1 / table.water_t2_ms.grey - 1 / table.metabolites["NAA"][2]
    return float(2200.0 * np.exp(-te_ms * rate_per_ms))
