"""Tissue fractions from images and, with a B0 map, the lineshape of the tissue alone."""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from gadgets.brain.anatomy.field_map import Dephasing, compare, dephasing
from gadgets.brain.anatomy.images import read_image
from gadgets.brain.anatomy.segmentation import segment
from gadgets.brain.anatomy.views import views
from gadgets.brain.estimates import ByTissue, Tissue
from gadgets.brain.relaxation import nearest_table
from gadgets.brain.water_scaling import WATER_CONTENT, Timing
from gadgets.core.axes import Real
from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.spectrum.estimates import TissueWater

_MOST_MISFIT = 0.06
"""Beyond it, the B0 map does not describe the lineshape of the voxel."""
_MOST_MAP_NOISE_PPM = 0.03
"""Noise of the order of a linewidth would broaden the lineshape made from the map."""


class TissueSettings(Settings):
    t1_image: Path | None = None
    """A T1-weighted NIfTI image of the same session. Without any image the gadget does nothing."""
    thresholds: tuple[float, float] | None = None
    """The pixel values between CSF and grey matter, and between grey and white. Unset: proposed
    from the histogram."""
    grey_map: Path | None = None
    """A probability map of grey matter; with `white_map` it takes the place of the thresholds."""
    white_map: Path | None = None
    """A probability map of white matter."""
    csf_map: Path | None = None
    """A probability map of CSF. Unset: whatever is neither grey nor white."""
    b0_map: Path | None = None
    """An unwrapped field map taken with the shim of the scan. The lineshape correction then uses
    a synthetic FID of the tissue's water in place of the measured water."""
    b0_unit: Literal["hz", "rad/s", "ppm"] = "hz"
    """The unit of that map; FSL's maps are in rad/s."""
    b0_sign: Literal[1, -1] = 1
    """1 if the map rises with the field, -1 if it falls. The water betrays a wrong sign only
    sometimes, so check it once for each mapping sequence."""


@dataclass(frozen=True)
class _Anatomy:
    tissue: Tissue
    notices: tuple[Notice, ...]
    dephasing: Dephasing | None = None
    map_error: str = ""


class Segment(SpectrumGadget[TissueSettings]):
    """Segment the voxel while the scan runs, and hand on what the images tell."""

    needs = ("spectrum",)
    makes = ("tissue",)

    def __init__(self, settings: TissueSettings, scan: ScanInfo) -> None:
        super().__init__(settings, scan)
        self._anatomy = None
        if any(isinstance(value, Path) for _, value in settings):
            pool = ThreadPoolExecutor(1, "tissue")
            self._anatomy = pool.submit(self._read)
            pool.shutdown(wait=False)

    def _read(self) -> _Anatomy:
        s, mhz = self.settings, self.scan.spectrometer_mhz
        found = segment(
            self.scan.voxel, s.t1_image, s.thresholds, s.grey_map, s.white_map, s.csf_map
        )
        shown = views(found.anatomy or found.maps[1], found.voxel)
        anatomy = _Anatomy(replace(found.tissue(), views=shown), found.notices)
        if s.b0_map is None:
            return anatomy
        to_hz = s.b0_sign * {"hz": 1.0, "rad/s": 1 / math.tau, "ppm": mhz}[s.b0_unit]
        try:
            image = read_image(s.b0_map, found.voxel)
            field = dephasing(replace(image, pixels=to_hz * image.pixels), found)
        except InputError as error:
            return replace(anatomy, map_error=str(error))
        return replace(anatomy, dephasing=field)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Wait for the segmentation, and attach the tissue fractions of the voxel."""
        if self._anatomy is None:
            return [spectrum]
        anatomy = self._anatomy.result()
        notices, spectrum = list(anatomy.notices), spectrum.updated(anatomy.tissue)
        if anatomy.map_error:
            notices.append(Notice(f"The B0 map was not used: {anatomy.map_error}"))
        if anatomy.dephasing and (
            water := self._tissue_water(
                anatomy.dephasing, anatomy.tissue.fractions, spectrum, notices
            )
        ):
            spectrum = spectrum.updated(water)
        return [*notices, spectrum]

    def _tissue_water(
        self, field: Dephasing, fractions: ByTissue, spectrum: Spectrum, notices: list[Notice]
    ) -> TissueWater | None:
        """The synthetic W(t), unless the measured water shows the map to be wrong."""
        if field.map_noise_hz > _MOST_MAP_NOISE_PPM * spectrum.spectrometer_mhz:
            text = (
                f"it scatters by {field.map_noise_hz:.0f} Hz; is it unwrapped, and in its b0_unit?"
            )
            notices.append(Notice(f"The B0 map was not used: {text}"))
            return None
        curves = field.at(spectrum.time_s)
        if spectrum.water is None or not spectrum.water.any():
            text = "Without water the B0 map cannot be checked, and eddy currents stay uncorrected."
            notices.append(Notice(text, Severity.NOTE))
            return TissueWater(curves[0])
        parts = curves * self._relaxing_water(fractions, spectrum.time_s)
        found = compare(spectrum.water, parts, spectrum.dwell_s)
        mirrored = compare(spectrum.water, parts.conj(), spectrum.dwell_s)
        if found.misfit > max(0.02, 2 * mirrored.misfit):
            text = "the water agrees far better with its opposite sign; check tissue.b0_sign."
        elif found.misfit > _MOST_MISFIT:
            text = f"it misses the water by {found.misfit:.0%}; check its shim, unit and position."
        else:
            return TissueWater(curves[0] * found.eddy_currents)
        notices.append(Notice(f"The B0 map was not used: {text}"))
        return None

    def _relaxing_water(self, fractions: ByTissue, time_s: Real) -> Real:
        """(2, times): the water of tissue and of CSF in a perfect magnet, by the tables."""
        scan, table = self.scan, nearest_table(self.scan.spectrometer_mhz)
        te_ms = tuple(1e3 * te_s for te_s in scan.echo_times_s[:1]) or None
        timing = Timing(te_ms, 1e3 * scan.repetition_time_s if scan.repetition_time_s else None)
        rows = zip(fractions, WATER_CONTENT, table.water_t1_ms, table.water_t2_ms, strict=True)
        grey, white, csf = (
            share * content * timing.attenuation(t1_ms, t2_ms) * np.exp(-1e3 * time_s / t2_ms)
            for share, content, t1_ms, t2_ms in rows
        )
        return np.array([grey + white, csf])
