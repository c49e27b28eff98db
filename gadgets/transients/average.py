"""From aligned transients to the one spectrum of the scan."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.base import Gadget, Settings
from gadgets.core.conditions import usual_contrasts
from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Role, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.dsp.alignment import Alignment, Shots, centred, row_counts, row_sums
from gadgets.dsp.noise import noise_variance
from gadgets.dsp.phase_cycle import find_cycle
from gadgets.transients.averaging import (
    change_notices,
    counters_seen,
    refined,
    signal_gram,
    transient_variance,
)
from gadgets.transients.combine import solve
from gadgets.transients.conditions import Mode, Plan, plan
from gadgets.transients.estimates import Averaging, Census, Combination, Registration
from gadgets.transients.messages import Aligned, Coils, Combined, KeptTransients, Refinement
from gadgets.transients.stack import Stack
from gadgets.transients.water_reference import WaterReference

_CYCLE_SEARCHES = (12, 48, 96)
"""After three rounds of 4, 16 and 32 steps. Searching during the scan spares time at its end."""


class AverageSettings(Settings):
    conditions: Mode = "single"
    """What is quantified if the scan has edit states or echo steps. `single`: edit-off, or the
    first echo time. `difference`: on minus off. `mean`: the mean of all echo times.
    `hadamard`: four edit states, which later gadgets combine."""
    keep_transients: bool = False
    """Hand on the single transients with their mean, as `functional` needs."""


class Average(Gadget[AverageSettings]):
    """Averages each condition and the water, with the final coil weights and offsets."""

    needs = ("transients",)
    makes = ("spectrum",)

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
        self._cycled = False

    def process(self, message: Message) -> Iterable[Message]:
        """Keep aligned transients, and the latest coil weights and offsets for them."""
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
        """The spectrum so far, for an interim fit; nothing before the first transient."""
        if not (self._stack and self._latest):
            return ()
        stack, latest = self._stack, self._latest
        try:
            chosen = plan(self.settings.conditions, sorted(stack.sums), stack.rows, self.scan)
        except InputError:  # the other conditions may still come
            return ()
        variance = noise_variance(np.array(stack.fids[-2:]))
        alignment, means = self._so_far(stack)
        spectrum = self._spectrum(stack, means, chosen, variance, alignment, "online")
        combination = Combination(latest.weights, latest.noise_source, "provisional")
        spectrum = spectrum.updated(combination, interim=True)
        if self.settings.keep_transients:
            spectrum = spectrum.updated(KeptTransients(tuple(stack.fids), stack.online))
        return (self._water.interim(spectrum, latest),)

    def finish(self) -> Iterable[Message]:
        """Send the scan's one `Spectrum`, with the notices about its averaging."""
        stack, coils, refinement = self._stack, self._coils, self._refinement
        if not (stack and coils and refinement):
            return
        mhz, seen = self.scan.spectrometer_mhz, counters_seen(self._census)
        chosen = plan(self.settings.conditions, sorted(stack.sums), stack.rows, self.scan, seen)
        final = solve(coils, signal_gram(stack, mhz), stack.weights[-1])
        fids, weights = stack.recombined(final)
        variance = transient_variance(fids, weights, stack.online, coils, final)
        shots = Shots(fids, stack.online, stack.rows, stack.dwell_s, mhz, variance)
        judged, notices = refined(shots, refinement, self._cycled or len(fids) < _CYCLE_SEARCHES[1])
        alignment = replace(judged, rejected=judged.rejected | chosen.surplus)
        means = stack.means(fids, final, alignment)
        spectrum = self._spectrum(stack, means, chosen, variance, alignment, refinement.method)
        dead = tuple(np.flatnonzero(~coils.live).tolist())
        source = "water" if final.from_water else "data"
        spectrum = spectrum.updated(Combination(final.weights, coils.noise_source, source, dead))
        if self.settings.keep_transients:
            spectrum = spectrum.updated(KeptTransients(fids, stack.online))
        spectrum, water_notices = self._water.final(spectrum, coils, final)
        notices += change_notices(shots, alignment, int(spectrum.unedited.weights.argmax()))
        yield from (*chosen.notices, *notices, *water_notices)
        yield spectrum.updated(self._census) if self._census else spectrum

    def _so_far(self, stack: Stack) -> tuple[Alignment, Complex]:
        """The running means, unless a phase cycle has misled the online offsets behind them."""
        rows = stack.rows
        if self._cycled and self._refinement:
            shots = self._online_shots(stack)
            found = refined(shots, self._refinement, search=True)[0]
            sums = row_sums(shots.moved(found).fids, rows, ~found.rejected).astype(complex)
            return found, sums / row_counts(rows, ~found.rejected)[:, None]
        alignment = centred(stack.online, rows)
        return alignment, stack.running_means(alignment)

    def _online_shots(self, stack: Stack) -> Shots:
        fids, mhz = np.array(stack.fids), self.scan.spectrometer_mhz
        return Shots(fids, stack.online, stack.rows, stack.dwell_s, mhz, noise_variance(fids[-2:]))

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
        if len(self._times_s) in _CYCLE_SEARCHES and not self._cycled:
            registered = self._refinement is not None and self._refinement.method != "none"
            self._cycled = registered and bool(find_cycle(self._online_shots(self._stack)))

    def _spectrum(
        self,
        stack: Stack,
        means: Complex,
        chosen: Plan,
        variance: float,
        alignment: Alignment,
        method: str,
    ) -> Spectrum:
        kept, rows = len(chosen.conditions), stack.rows
        labels = sorted(stack.sums)[:kept]
        counts = row_counts(rows, ~alignment.rejected)[:kept]
        if not counts.all():
            raise InputError("Every transient of one edit state or echo step was rejected.")
        plain = np.array([self._plain[each] for each in labels]) / np.bincount(rows)[:kept, None]
        offsets = alignment.frequency_hz, np.angle(np.exp(1j * alignment.phase_rad), deg=True)
        arrivals = np.array(stack.conditions), np.array(self._times_s)
        registration = Registration(method, *offsets, alignment.rejected, *arrivals, plain)
        return Spectrum(
            means[:kept],
            usual_contrasts(chosen.conditions)[chosen.contrast],
            variance / counts,
            stack.dwell_s,
            self.scan.spectrometer_mhz,
            estimates=(registration, Averaging(tuple(labels), tuple(counts.tolist()))),
            conditions=chosen.conditions,
        )
