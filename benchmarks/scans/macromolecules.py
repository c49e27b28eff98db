"""Measured macromolecule spectra, as shapes that can be played at any field."""

from functools import cache

import nibabel
import numpy as np

from benchmarks.scans.design import DATA
from gadgets.core.axes import Real, ppm_axis, time_axis_s, transform, voigt_decay

# name: (file, column, MHz, shift in ppm that the data's README asks for)
_FILES = {
    "person1": ("press-3t-measured-mm/person1_mm", 0, 127.755, 0.0),
    "person2": ("press-3t-measured-mm/person2_mm", 0, 127.755, 0.0),
    "steam-3t": ("steam-short-te-and-mm/mm_3t", 0, 123.245, 0.0),
    "challenge": ("fitting-challenge/basis_fids", 14, 123.2, 0.0),
    "steam-7t": ("steam-short-te-and-mm/mm_7t", 0, 295.103, 0.0),
    "slaser-9t4": ("mm-9t4-te-series/mm", 0, 399.718, 0.04),
}
SHAPES = tuple(_FILES)
LOW_FIELD_SHAPES, HIGH_FIELD_SHAPES = SHAPES[:4], SHAPES[4:]

PPM = np.arange(0.4, 4.5, 0.004)
"""The axis of `absorption`, fine enough that its lines do not meet again within a FID."""

_SMOOTHING_PPM = 0.015


@cache
def absorption(name: str) -> Real:
    """The real spectrum on `PPM`, with a sum of 1, free of its offset and faded at both ends."""
    file, column, mhz, shift_ppm = _FILES[name]
    image = nibabel.load(DATA / f"{file}.nii.gz")
    dwell_s = float(image.header["pixdim"][4])
    fid = np.asarray(image.dataobj).reshape(image.shape[3], -1)[:, column].conj()
    fid = fid * voigt_decay(time_axis_s(fid.size, dwell_s), gaussian_hz=_SMOOTHING_PPM * mhz)
    ppm, real = ppm_axis(2**15, dwell_s, mhz) + shift_ppm, transform(fid, 2**15).real
    # Nothing resonates here, between the marker at 0 ppm and the first peak.
    offset = np.median(real[(ppm > 0.2) & (ppm < 0.5)])
    fade = np.sin(np.pi / 2 * np.clip(np.minimum(PPM - PPM[0], PPM[-1] - PPM) / 0.25, 0, 1)) ** 2
    shape = (np.interp(PPM, ppm, real) - offset) * fade
    return shape / shape.sum()
