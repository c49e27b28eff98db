"""Measure T2 along the echo times, and weight the TE-averaged basis by it."""

from collections.abc import Iterable
from dataclasses import replace

from gadgets.basis.estimates import Bases
from gadgets.brain.estimates import ByTissue, Relaxation
from gadgets.brain.relaxation import in_tissue, nearest_table
from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.messages import Message, Spectrum
from gadgets.experiments.te_averaged.echo_decay import EchoDecay, measure_t2, relaxed_mean
from gadgets.spectrum.estimates import Lineshape
from gadgets.spectrum.lineshape import uncorrected

_HALF_AND_HALF = ByTissue(0.5, 0.5, 0.0)
"""Grey and white matter alike, as this is only the centre of a prior."""


class MeasureT2Settings(Settings):
    assume: bool = False
    """Take every T2 from the table of `quantify`, and measure none."""


class MeasureT2(SpectrumGadget[MeasureT2Settings]):
    """Measures T2 along the echo times, and weights the basis of their mean by that decay.

    An imported basis describes the mean already, and is left as it is.
    """

    needs = ("basis",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach the T2s as `Relaxation`, with the basis weighted by them."""
        bases = spectrum.find(Bases)
        if bases is None or len({each.echo_time_s for each in bases.conditions}) < 2:
            return (spectrum,)
        found = EchoDecay(_tabulated_t2_s(bases.combined.names, spectrum.spectrometer_mhz))
        if not self.settings.assume:
            shape = spectrum.find(Lineshape)
            fids, decay = uncorrected(spectrum).fids, shape.decay if shape else None
            found = measure_t2(fids, spectrum.noise_variances, bases.conditions, found.t2_s, decay)
            known_s = {name: found.t2_s[name] for name in found.t2_sd_s}
            spectrum = spectrum.updated(Relaxation(known_s, found.t2_sd_s))
        combined = relaxed_mean(bases.conditions, spectrum.weights, found)
        return (spectrum.updated(replace(bases, combined=combined)),)


def _tabulated_t2_s(names: Iterable[str], spectrometer_mhz: float) -> dict[str, float]:
    table = nearest_table(spectrometer_mhz)
    # A weak NAAG takes up what the lineshape leaves of NAA, so it starts from the same T2.
    times = {name: table.lookup("NAA" if name == "NAAG" else name) for name in names}
    return {
        name: in_tissue(each or table.average, _HALF_AND_HALF)[1] / 1e3
        for name, each in times.items()
    }
