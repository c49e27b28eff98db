"""The signal and the noise of the averaged transients, and what is said of them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.foresight import checked, foreseen
from gadgets.core.messages import Notice, Severity
from gadgets.dsp.alignment import Alignment, Cycle, Mask, Shots, row_counts, row_sums
from gadgets.dsp.band_signal import start_points
from gadgets.dsp.extension import extended
from gadgets.dsp.noise import noise_variance
from gadgets.dsp.phase_cycle import find_cycle
from gadgets.dsp.trends import peak_change
from gadgets.transients.combine import metabolite_gram
from gadgets.transients.estimates import Census
from gadgets.transients.gls import Gram, Weights, covariance
from gadgets.transients.messages import Coils, Refinement
from gadgets.transients.stack import Stack

_NOISE_TRANSIENTS = 16
"""Chosen: so many tails fix the noise to a few per cent, at a cost that does not grow."""
_SENSITIVITY_CONDITIONS = 8
"""Chosen: later echo steps add little signal to the coil sensitivities, and cost latency."""
_FEW_REJECTED = 0.1
"""Chosen: losing this share costs 5 % of the SNR, which is worth a note but no warning."""


def signal_gram(stack: Stack, spectrometer_mhz: float) -> Gram:
    """The metabolite signal of the aligned sums, scaled to the noise of one transient."""
    counts = row_counts(stack.rows, ~stack.online.rejected)
    grams = []
    for label, count in zip(sorted(stack.sums)[:_SENSITIVITY_CONDITIONS], counts, strict=False):
        gram = metabolite_gram(stack.channel_sums[label], stack.dwell_s, spectrometer_mhz)
        grams.append(Gram(gram.total / count, gram.samples))
    return reduce(Gram.plus, grams)


def counters_seen(census: Census | None) -> str:
    """The end of an error about conditions: the profile, and the counters that vary under it."""
    if not census:
        return ""
    varying = ", ".join(f"{name} ({count} values)" for name, count in census.counters.items())
    return f" under the profile {census.profile}; counters that vary: {varying or 'none'}"


def transient_variance(
    fids: Complex, weights: Complex, online: Alignment, coils: Coils, final: Weights
) -> float:
    """The noise variance of one transient under the final weights.

    It is measured on single transients, whose tails hold far less signal than those of the mean.
    The covariance only supplies the small step from their provisional weights to the final ones.
    """
    accepted = np.flatnonzero(~online.rejected)[::-1]
    picked = accepted[:: -(-len(accepted) // _NOISE_TRANSIENTS)]
    weights = np.vstack([weights[picked], final.weights])[:, coils.live]
    noise = coils.noise.picked(coils.live)
    predicted = np.sum((weights @ covariance(noise)) * weights.conj(), axis=1).real
    steps = np.sqrt(predicted[-1] / predicted[:-1]).astype(np.float32)
    # Weights fitted to these very tails make them look quieter than the rest of the FID.
    fitted = (coils.live.sum() - 1) / noise.samples if "tails" in coils.noise_source else 0.0
    return noise_variance(fids[picked] * steps[:, None]) * (1 + 2 * min(fitted, 0.5))


def refined(shots: Shots, refinement: Refinement, search: bool) -> tuple[Alignment, list[Notice]]:
    """The final offsets and rejections, which honour any phase cycle, and what to say of them.

    Without `search`, a cycle is sought only if the online phases are scattered, as they are under
    a receiver phase, or when transients are so weak that it takes all of them to show one.
    """
    search = search or abs(np.exp(1j * shots.online.phase_rad).mean()) < 0.8
    cycle = find_cycle(shots) if search and refinement.method != "none" else None
    whole = partial(refinement.refine, replace(shots, cycle=cycle))
    is_plain = refinement.method == "matched" and not (cycle or shots.rows.any())
    found = foreseen("offsets", whole, partial(extended, shots)) if is_plain else whole()
    broken = cycle.broken(shots.rows, found.rejected) if cycle else np.zeros_like(found.rejected)
    notices = [*_rejection_notices(found), *(_cycle_notices(cycle, broken) if cycle else ())]
    return replace(found, rejected=found.rejected | broken), notices


def change_notices(shots: Shots, alignment: Alignment, row: int) -> Iterator[Notice]:
    """Whether the spectrum changed during the scan, so that its mean is of no one voxel.

    A change of 20 % from end to end moves the mean by 10 %; activation gives a few per cent. The
    `row` must be an unedited one, since drift alone changes what an editing pulse leaves.
    """
    chosen = ~alignment.rejected & (shots.rows == row)
    if np.count_nonzero(chosen) >= 8:
        yield from checked("change", lambda: list(_changes(shots, alignment, chosen)))


def _changes(shots: Shots, alignment: Alignment, chosen: Mask) -> Iterator[Notice]:
    # Means of up to 24 stretches show as much as single transients do, and cost less.
    count, points = np.count_nonzero(chosen), start_points(shots.dwell_s)
    stretches = np.maximum(np.cumsum(chosen) - 1, 0) * min(count, 24) // count
    fids = replace(shots, fids=shots.fids[:, :points]).moved(alignment).fids
    means = row_sums(fids, stretches, chosen) / row_counts(stretches, chosen)[:, None].astype("f4")
    ppm, change = peak_change(means, shots.dwell_s, shots.spectrometer_mhz)
    if abs(change) > 0.2:
        what = "all peaks" if ppm is None else f"the peak near {ppm:.1f} ppm, against the others,"
        yield Notice(
            f"The spectrum changed during the scan: {what} {'rose' if change > 0 else 'fell'} by "
            f"{abs(change):.0%} of the mean. The voxel may have moved; the numbers are a mixture."
        )


def _rejection_notices(alignment: Alignment) -> Iterator[Notice]:
    """Which transients registration left out, and whether it could work at all."""
    settling, total = alignment.settling, len(alignment.rejected)
    if settling:
        first = "first transient was" if settling == 1 else f"first {settling} transients were"
        text = f"The {first} not yet in the steady state, and left out."
        yield Notice(text, Severity.NOTE)
    if (rejected := np.flatnonzero(alignment.rejected)[settling:]).size:
        listed = ", ".join(map(str, rejected[:12])) + (", ..." if rejected.size > 12 else "")
        yield Notice(
            f"{rejected.size} of {total} transients were rejected as corrupted by motion: {listed} "
            "(counted from 0).",
            Severity.NOTE if rejected.size <= max(1, _FEW_REJECTED * total) else Severity.WARN,
        )
    if alignment.too_weak:
        yield Notice("Single transients are too weak to register; they are averaged as they came.")


def _cycle_notices(cycle: Cycle, broken: Mask) -> Iterator[Notice]:
    if cycle.phase_rad.any():
        text = f"The signal follows a phase cycle of {cycle.length} steps, which was undone."
        yield Notice(text, Severity.NOTE)
    if broken.any():
        yield Notice(
            f"A phase cycle of {cycle.length} steps cancels spurious signal, so {broken.sum()} "
            "sound transient(s) of incomplete cycles were left out.",
            Severity.NOTE,
        )
