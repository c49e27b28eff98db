"""A gadget that warns of a strong signal at 1.3 ppm, where lactate and lipid lie."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from streamer.api import Estimate, Notice, Settings, Spectrum, SpectrumGadget


class LactateSettings(Settings):
    limit: float = Field(0.5, gt=0, le=100)
    """The height at 1.3 ppm, over creatine's, above which to warn."""


@dataclass(frozen=True)
class LactateHeight(Estimate):
    key = "lactate_alert"
    over_creatine: float

    def summary(self) -> dict[str, float]:
        return {"over_creatine": self.over_creatine}


class LactateAlert(SpectrumGadget[LactateSettings]):
    """Compare the heights at 1.3 and 3.0 ppm. It belongs after `reference`, which sets the axis."""

    def apply(self, spectrum: Spectrum) -> Iterator[Notice | Spectrum]:
        magnitude = np.abs(np.fft.fftshift(np.fft.fft(spectrum.fid)))
        lactate, creatine = (magnitude[abs(spectrum.ppm - ppm) < 0.1].max() for ppm in (1.31, 3.03))
        ratio = float(lactate / creatine)
        if ratio > self.settings.limit:
            yield Notice(f"The signal at 1.3 ppm is {ratio:.1f} times as high as creatine.")
        yield spectrum.updated(LactateHeight(ratio))
