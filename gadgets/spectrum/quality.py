"""Judge the spectrum by its signal-to-noise ratio and its linewidths."""

from collections.abc import Iterable

from pydantic import Field

from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.messages import Alert, Message, Notice, Severity, Spectrum
from gadgets.dsp.measures import measure_singlet, water_limit_ppm, water_linewidth_hz
from gadgets.spectrum.estimates import Lineshape, Quality
from gadgets.spectrum.lineshape import uncorrected


class QualitySettings(Settings):
    warn_snr: float = Field(10.0, ge=0, le=1e6)
    """A lower SNR warns: little but the three singlets can then be quantified."""
    fail_snr: float = Field(3.0, ge=0, le=1e6)
    """A lower SNR fails: the line does not count as detected."""
    warn_linewidth_ppm: float = Field(0.1, gt=0, le=10)
    """A broader singlet or water line warns. This is the limit usual for the brain."""
    fail_linewidth_ppm: float = Field(0.15, gt=0, le=10)
    """A broader singlet fails: creatine and choline, 0.18 ppm apart, then merge."""


class AssessQuality(SpectrumGadget[QualitySettings]):
    """Measures SNR and linewidths before any lineshape correction, and warns of poor ones."""

    needs = ("spectrum",)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach `Quality`, after a warning for each figure beyond its limit."""
        quality = measure_quality(spectrum)
        yield from judge(quality, spectrum.spectrometer_mhz, self.settings)
        yield spectrum.updated(quality)


def measure_quality(spectrum: Spectrum) -> Quality:
    """The figures of the data as acquired; of an edited scan, those of its off half."""
    lineshape, plain = spectrum.find(Lineshape), uncorrected(spectrum).unedited
    grid = spectrum.dwell_s, spectrum.spectrometer_mhz
    water_hz = None if spectrum.water is None else water_linewidth_hz(spectrum.water, *grid)
    singlet = lineshape.singlet if lineshape and plain.fids is lineshape.uncorrected else None
    singlet = singlet or measure_singlet(plain.fid, *grid, plain.noise_variance)
    if singlet is None:
        return Quality(None, None, water_hz)
    return Quality(singlet.snr, singlet.linewidth_hz, water_hz, singlet.name)


def judge(quality: Quality, mhz: float, limits: QualitySettings) -> Iterable[Notice]:
    """A notice for each figure that is beyond its limit."""
    snr, width_hz, water_hz = quality.snr, quality.linewidth_hz, quality.water_linewidth_hz
    water_ppm = water_limit_ppm(limits.warn_linewidth_ppm, mhz)
    if width_hz is None:
        yield Notice("No recognisable spectrum: no narrow line stands out.", Severity.FAIL)
    if snr is not None and snr < max(limits.warn_snr, limits.fail_snr):
        failed = snr < limits.fail_snr
        yield Notice(
            f"Low SNR: {snr:.1f} for the {quality.peak} line "
            f"(limit {limits.fail_snr if failed else limits.warn_snr:g}).",
            Severity.FAIL if failed else Severity.WARN,
        )
    if width_hz is not None and width_hz > limits.fail_linewidth_ppm * mhz:
        yield _broad(quality.peak, width_hz, mhz, limits.fail_linewidth_ppm, Severity.FAIL)
    elif width_hz is not None and width_hz > limits.warn_linewidth_ppm * mhz:
        yield _broad(quality.peak, width_hz, mhz, limits.warn_linewidth_ppm, Severity.WARN)
    elif water_hz is not None and water_hz > water_ppm * mhz:
        yield _broad("water", water_hz, mhz, round(water_ppm, 3), Severity.WARN)


def _broad(
    line: str | None, width_hz: float, mhz: float, limit_ppm: float, severity: Severity
) -> Notice:
    return Alert(
        f"Broad lines: the {line} line is {width_hz:.1f} Hz wide ({width_hz / mhz:.3f} ppm; "
        f"limit {limit_ppm:g}). Check the shim.",
        severity,
        kind="shim",
    )
