"""From aligned transients to the one spectrum of the scan."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.core.base import Gadget, Settings
from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Notice, Role, Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Alignment, Shots, centred, row_counts
from gadgets.dsp.noise import noise_variance
from gadgets.transients.combine import metabolite_gram, solve
from gadgets.transients.conditions import Mode, plan
from gadgets.transients.estimates import Averaging, Census, Combination, Registration
from gadgets.transients.gls import Gram, Weights, covariance
from gadgets.transients.messages import Aligned, Coils, Combined, Refinement
from gadgets.transients.stack import Stack
from gadgets.transients.water_reference import WaterReference

_NOISE_TRANSIENTS = 16
_SENSITIVITY_CONDITIONS = 8
_FEW_REJECTED = 0.1


class AverageSettings(Settings):
    conditions: Mode = "single"
    """What is quantified if the scan has edit states or echo steps. `single`: edit-off, or the
    first echo time. `difference`: on minus off. `mean`: the mean of all echo times."""


class Average(Gadget[AverageSettings]):
    """Averages each condition and the water, with the final coil weights and offsets."""

    def __init__(self, settings: AverageSettings, scan: ScanInfo) -> None:
        super().__init__(settings, scan)
        self._stack: Stack | None = None
        self._water = WaterReference(scan)
        self._latest: Combined | None = None
        self._times_s: list[float] = []
        self._plain: dict[int, Complex] = {}
        self._coils: Coils | None = None
        self._census: Census | None = None
        self._refinement: Refinement | None = None

    def process(self, message: Message) -> Iterable[Message]:
        match message:
            case Aligned():
                self._add(message)
            case Coils():
                self._coils = message
            case Census():
                self._census = message
            case Refinement():
                self._refinement = message
            case Combined():
                raise InputError("The chain needs `register` between `combine` and `average`.")
            case _:
                yield message

    def snapshot(self) -> Iterable[Message]:
        if not (self._stack and self._latest):
            return ()
        stack, latest = self._stack, self._latest
        try:
            chosen = plan(self.settings.conditions, stack.rows, self.scan)
        except InputError:  # the other conditions may still come
            return ()
        alignment = centred(stack.online, stack.rows)
        variance = noise_variance(np.array(stack.fids[-2:]))
        spectrum = self._spectrum(
            stack, stack.running_means(alignment), chosen.weights, variance, alignment, "online"
        )
        combination = Combination(latest.weights, latest.noise_source, "provisional")
        spectrum = spectrum.updated(combination, interim=True)
        return (self._water.interim(spectrum, latest),)

    def finish(self) -> Iterable[Message]:
        stack, coils, refinement = self._stack, self._coils, self._refinement
        if not (stack and coils and refinement):
            return
        chosen = plan(self.settings.conditions, stack.rows, self.scan, self._counters_seen())
        final = solve(coils, self._signal(stack), stack.weights[-1])
        fids, weights = stack.recombined(final)
        variance = _transient_variance(fids, weights, stack.online, coils, final)
        mhz = self.scan.spectrometer_mhz
        judged = refinement.refine(
            Shots(fids, stack.online, stack.rows, stack.dwell_s, mhz, variance)
        )
        alignment = replace(judged, rejected=judged.rejected | chosen.surplus)
        means = stack.means(fids, final, alignment)
        spectrum = self._spectrum(
            stack, means, chosen.weights, variance, alignment, refinement.method
        )
        dead = tuple(np.flatnonzero(~coils.live).tolist())
        source = "water" if final.from_water else "data"
        spectrum = spectrum.updated(Combination(final.weights, coils.noise_source, source, dead))
        spectrum, water_notices = self._water.final(spectrum, coils, final)
        yield from (*chosen.notices, *_registration_notices(judged), *water_notices)
        yield spectrum.updated(self._census) if self._census else spectrum

    def _add(self, aligned: Aligned) -> None:
        combined, transient = aligned.combined, aligned.combined.transient
        if transient.role is Role.WATER:
            self._water.add(aligned)
            return
        condition = transient.condition
        self._stack = self._stack or Stack(transient.dwell_s)
        self._stack.add(transient.fid, condition, combined.weights, aligned.offset, aligned.fid)
        self._plain[condition] = self._plain.get(condition, 0) + combined.fid.astype(complex)
        self._times_s.append(transient.time_s)
        self._latest = combined

    def _signal(self, stack: Stack) -> Gram:
        """The metabolite signal of the aligned sums, scaled to the noise of one transient."""
        counts = row_counts(stack.rows, ~stack.online.rejected)
        grams = []
        for condition, count in zip(
            sorted(stack.sums)[:_SENSITIVITY_CONDITIONS], counts, strict=False
        ):
            gram = metabolite_gram(
                stack.channel_sums[condition], stack.dwell_s, self.scan.spectrometer_mhz
            )
            grams.append(Gram(gram.total / count, gram.samples))
        return reduce(Gram.plus, grams)

    def _spectrum(
        self,
        stack: Stack,
        means: Complex,
        weights: Real,
        variance: float,
        alignment: Alignment,
        method: str,
    ) -> Spectrum:
        kept, rows = len(weights), stack.rows
        conditions = sorted(stack.sums)[:kept]
        counts = row_counts(rows, ~alignment.rejected)[:kept]
        plain = (
            np.array([self._plain[each] for each in conditions]) / np.bincount(rows)[:kept, None]
        )
        registration = Registration(
            method,
            alignment.frequency_hz,
            np.angle(np.exp(1j * alignment.phase_rad), deg=True),
            alignment.rejected,
            np.array(stack.conditions),
            np.array(self._times_s),
            plain,
        )
        if not counts.all():
            raise InputError("Every transient of one edit state or echo step was rejected.")
        averaging = Averaging(tuple(conditions), tuple(counts.tolist()))
        return Spectrum(
            means[:kept],
            weights,
            variance / counts,
            stack.dwell_s,
            self.scan.spectrometer_mhz,
            estimates=(registration, averaging),
        )

    def _counters_seen(self) -> str:
        if not self._census:
            return ""
        varying = ", ".join(
            f"{name} ({count} values)" for name, count in self._census.counters.items()
        )
        return f" under the profile {self._census.profile}; counters that vary: {varying or 'none'}"


def _transient_variance(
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


def _registration_notices(alignment: Alignment) -> Iterator[Notice]:
    rejected, total = np.flatnonzero(alignment.rejected), len(alignment.rejected)
    if rejected.size:
        listed = ", ".join(map(str, rejected[:12])) + (", ..." if rejected.size > 12 else "")
        yield Notice(
            f"{rejected.size} of {total} transients were rejected as spoilt by motion: {listed} "
            "(counted from 0).",
            Severity.NOTE if rejected.size <= max(1, _FEW_REJECTED * total) else Severity.WARN,
        )
    if alignment.too_weak:
        yield Notice("Single transients are too weak to register; they are averaged as they came.")
