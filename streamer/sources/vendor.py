"""Open a scanner maker's or a fitting program's own file with the reader of its format."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from gadgets.core.errors import InputError
from gadgets.core.messages import Readout
from gadgets.core.scan import ScanInfo
from gadgets.parsing.text import decode_text
from streamer.sources.fields import Say, unheard
from streamer.sources.formats import Format, read_head, series_files
from streamer.sources.series import Part, grouped, joined
from streamer.sources.vendors import converted, dicom, philips, rda, text, twix
from streamer.wire.limits import MAX_SCAN_POINTS, check_limit

_MAX_BYTES = 16 * MAX_SCAN_POINTS
"""Of a file that is read whole. These have one channel, in double precision at most."""
_THROUGH_SPEC2NII = {
    Format.PFILE: converted.read_pfile,
    Format.DATA_LIST: converted.read_data_list,
    Format.BRUKER: converted.read_bruker,
    Format.VARIAN: converted.read_varian,
}


def read_vendor(path: Path, kind: Format, say: Say = unheard) -> tuple[ScanInfo, Iterator[Readout]]:
    """The scan in a file, or in a folder of one series. A reference inside it comes as water."""
    if kind is Format.TWIX:
        return _twix(path, say)
    if path.is_dir() and kind in (Format.DICOM, Format.RDA):
        parts = {file: read_part(file, kind, say) for file in series_files(path, kind)}
    else:
        parts = {path: read_part(path, kind, say)}
    with naming(path):
        if (count := len(grouped(parts))) > 1:
            raise InputError(f"holds {count} scans, not one; replay it as a study")
        return joined(list(parts.values()), say)


def read_part(path: Path, kind: Format, say: Say = unheard) -> Part:
    """The content of one file of any of these formats but twix."""
    with naming(path):
        if (kind is Format.DICOM or kind in _THROUGH_SPEC2NII) and find_spec("spec2nii") is None:
            raise InputError(f"reading {kind} needs spec2nii: pip install 'mrs-streamer[vendor]'")
        match kind:
            case Format.RDA:
                return rda.read_rda(_content(path), say)
            case Format.SDAT:
                files = (philips.beside(path, suffix) for suffix in (".SDAT", ".SPAR"))
                samples, spar = map(_content, files)
                return philips.read_sdat(samples, spar, say)
            case Format.DICOM if b"\x08\x00\x70\x00LO\x04\x00UIH" in read_head(path):
                return converted.read_uih([path], say)
            case Format.DICOM:
                return dicom.read_dicom(_content(path), say)
            case Format.LCMODEL:
                return text.read_raw(decode_text(_content(path)), path.name, _controls(path), say)
            case Format.JMRUI:
                return text.read_jmrui(decode_text(_content(path)), say)
            case _:
                return _THROUGH_SPEC2NII[kind](path / "fid" if path.is_dir() else path, say)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the cause of a refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def _content(path: Path) -> bytes:
    check_limit(path.stat().st_size, _MAX_BYTES, "bytes in a file")
    return path.read_bytes()


def _controls(path: Path) -> Sequence[str]:
    files = (each for each in sorted(path.parent.iterdir()) if each.is_file() and each != path)
    named = (each for each in files if "control" in each.name.lower() or each.stem == path.stem)
    return [decode_text(_content(each)) for each in named if b"$LCMODL" in read_head(each).upper()]


def _twix(path: Path, say: Say) -> tuple[ScanInfo, Iterator[Readout]]:
    """The file stays open for as long as its readouts are being asked for."""

    def opened() -> Iterator[ScanInfo | Readout]:
        with naming(path), path.open("rb") as file:
            scan, readouts = twix.read_twix(file, say)
            yield scan
            yield from readouts

    content = opened()
    scan = next(content)
    assert isinstance(scan, ScanInfo)
    return scan, (each for each in content if isinstance(each, Readout))
