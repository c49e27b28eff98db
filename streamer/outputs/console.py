"""The images that go back to the scanner, in the forms that Siemens' FIRE takes."""

import logging
import string
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gadgets.core.axes import Complex
from gadgets.core.messages import Spectrum
from gadgets.core.scan import ScanInfo
from streamer.outputs import headline
from streamer.outputs.drawing.canvas import FONTS
from streamer.outputs.drawing.lettering import text_width
from streamer.outputs.picture import HEIGHT, WIDTH, draw_picture
from streamer.processing.result import Result
from streamer.wire.messages import Acquisition, Flag, Image, ImageType
from streamer.wire.meta import meta_xml

log = logging.getLogger(__name__)

SIEMENS_SCALE = 2**25
"""The factor that python-ismrmrd-server applies to a FID for the Siemens console."""
SERIES = {"spectrum": 1, "difference": 1, "on": 2, "off": 3, "report": 4}
"""Clients abort when one series holds images of two shapes or types."""
_UNKNOWN_SIZE_MM = (20.0, 20.0, 20.0)
"""An image needs a field of view, so a usual voxel stands in for an unknown one."""
_FROM_ACQUISITION = (
    "measurement_uid",
    "position",
    "patient_table_position",
    "acquisition_time_stamp",
    "physiology_time_stamp",
)
"""The header fields that tie an image to its measurement, place and time."""


def console_images(
    result: Result, first_acquisition: Acquisition | None = None, colour: bool = False
) -> list[Image]:
    """The spectra, if there are any, and then the picture, which `colour` makes thrice as large."""
    images = []
    if spectrum := result.spectrum:
        images = [
            _spectrum_image(name, fid, spectrum.dwell_s, result.scan, first_acquisition)
            for name, fid in _named_fids(spectrum)
        ]
    try:
        images.append(_picture_image(result, first_acquisition, colour))
    except Exception:
        # The spectrum must reach the console all the same.
        log.exception("the console picture could not be drawn")
    return images


def warm_up() -> None:
    """Do the work that would otherwise delay the first reply: glyphs and slow imports."""
    for font in FONTS:
        text_width(string.printable + "±·é…\N{EN DASH}", font)
    spectrum = Spectrum(np.ones((1, 64), complex), np.ones(1), np.ones(1), 5e-4, 123.2)
    scan = ScanInfo(spectrum.spectrometer_mhz)
    console_images(Result("", scan, spectrum))


def _named_fids(spectrum: Spectrum) -> Iterator[tuple[str, Complex]]:
    if np.array_equal(spectrum.weights, (1, -1)):
        yield from zip(("difference", "on", "off"), (spectrum.fid, *spectrum.fids), strict=True)
    else:
        yield "spectrum", spectrum.fid


def _spectrum_image(
    name: str, fid: Complex, dwell_s: float, scan: ScanInfo | None, first: Acquisition | None
) -> Image:
    meta = _meta(name, "Spectroscopy") | {
        "SiemensControl_SpectroData": ["bool", "true"],
        "SiemensDicom_RealDwellTime": ["int", str(round(dwell_s * 1e9))],
    }
    pixels = (SIEMENS_SCALE * np.conj(fid)).astype(np.complex64).reshape(1, 1, 1, -1)
    _, side_mm, thickness_mm = scan.voxel.size_mm if scan and scan.voxel else _UNKNOWN_SIZE_MM
    image = Image(
        pixels,
        meta_xml(meta),
        flags=int(Flag.LAST_IN_AVERAGE),
        field_of_view=(len(fid) * side_mm, side_mm, thickness_mm),
        image_type=ImageType.COMPLEX,
        image_series_index=SERIES[name],
    )
    return _placed(image, first, oriented=True)


def _picture_image(result: Result, first: Acquisition | None, colour: bool) -> Image:
    meta = _meta("report", "Image") | {
        "InternalSend": ["1"],
        "ImageRowDir": ["1", "0", "0"],
        "ImageColumnDir": ["0", "1", "0"],
        "ImageComments": [f"Quality: {result.verdict}. {headline.RESEARCH_ONLY}"],
    }
    if not colour:
        meta |= {"WindowCenter": ["128"], "WindowWidth": ["256"]}
    image = Image(
        draw_picture(result, grey=not colour).planes[:, None],
        meta_xml(meta),
        field_of_view=(float(WIDTH), float(HEIGHT), 1.0),
        image_type=ImageType.RGB if colour else ImageType.MAGNITUDE,
        image_series_index=SERIES["report"],
    )
    # A console turns an image to suit its orientation, so the picture does not take the voxel's.
    return _placed(image, first, oriented=False)


def _meta(name: str, role: str) -> dict[str, list[str]]:
    return {
        "DataRole": [role],
        "Keep_image_geometry": ["1"],
        "ImageProcessingHistory": ["MRS-STREAMER", name.upper()],
        # FIRE reads the first name; MRD's own document gives the second.
        "SequenceDescriptionAdditional": [name.upper()],
        "SeriesDescriptionAdditional": [name.upper()],
    }


def _placed(image: Image, first: Acquisition | None, oriented: bool) -> Image:
    if first is None:
        return image
    names: tuple[str, ...] = _FROM_ACQUISITION
    # Direction vectors of zeros are invalid in an image.
    if oriented and all(map(any, (first.read_dir, first.phase_dir, first.slice_dir))):
        names += ("read_dir", "phase_dir", "slice_dir")
    if oriented:
        names += ("average", "slice", "contrast", "phase", "repetition", "set")
    return replace(image, **{name: getattr(first, name) for name in names})
