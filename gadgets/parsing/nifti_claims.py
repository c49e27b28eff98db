"""The sizes that a NIfTI header claims, checked before nibabel sets memory aside for them."""

import gzip
import math
import struct
from pathlib import Path
from typing import BinaryIO

from gadgets.core.errors import InputError

_LAYOUTS = {348: (40, "8h", 70, 108, "f"), 540: (16, "8q", 12, 168, "q")}
"""NIfTI-1 and -2, by header size: where dim, datatype and vox_offset lie, and how they are kept."""
_MOST_EXTENSION_BYTES = 32 * 2**20
"""A NIfTI-MRS extension has kilobytes, or a few megabytes with the vendor's whole header."""
_TRUSTED_BYTES = 64 * 2**20
"""A smaller claim can do no harm, and is not worth unpacking a file twice."""


def check_claims(path: Path, most_bytes: int) -> None:
    """Refuse data above `most_bytes`, huge extensions, and a large claim that the file cannot meet.

    A file that is no NIfTI passes, and is left to its reader to refuse.
    """
    from nibabel.nifti1 import data_type_codes

    with path.open("rb") as file:
        packed = file.peek(2)[:2] == b"\x1f\x8b"
        stream: BinaryIO = gzip.GzipFile(fileobj=file) if packed else file  # type: ignore[assignment]
        head = stream.read(544)
        for order in "<>":
            size = struct.unpack(order + "i", head[:4].ljust(4))[0]
            if size in _LAYOUTS and len(head) >= size + 4:
                break
        else:
            return
        dim_at, dim_type, type_at, offset_at, offset_type = _LAYOUTS[size]
        count, *dims = struct.unpack_from(order + dim_type, head, dim_at)
        dtype = data_type_codes.dtype.get(struct.unpack_from(order + "h", head, type_at)[0])
        (offset,) = struct.unpack_from(order + offset_type, head, offset_at)
        claimed = math.prod(dims[:count]) * getattr(dtype, "itemsize", 0)
        claim = f"claims {' x '.join(map(str, dims[:count]))} values, or {claimed} bytes"
        if claimed > most_bytes:
            raise InputError(f"{claim}, and the limit is {most_bytes}")
        if head[size]:
            _check_extensions(stream, order, size + 4, offset)
        if claimed > _TRUSTED_BYTES and offset > 0:
            # Seeking in gzip unpacks piece by piece, and keeps none of it.
            stream.seek(int(min(offset, _MOST_EXTENSION_BYTES)) + claimed - 1)
            if not stream.read(1):
                raise InputError(f"is truncated: it {claim}, and has fewer")


def _check_extensions(stream: BinaryIO, order: str, place: int, offset: float) -> None:
    while place + 16 <= offset:
        stream.seek(place)
        (size,) = struct.unpack(order + "i", stream.read(4).ljust(4, b"\0"))
        if size == 0:
            return
        place += size
        if size < 0 or place > _MOST_EXTENSION_BYTES:
            raise InputError(f"claims a header extension of {size} bytes, and so is damaged")
