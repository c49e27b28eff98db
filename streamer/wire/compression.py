"""The two ways in which Gadgetron's client and FIRE compress samples."""

import math
import struct

import numpy as np
from numpy.typing import NDArray

from gadgets.core.errors import InputError

_NHLBI_HEAD = struct.Struct("<QfB")
"""Count of values, scale and bits a value, as Gadgetron's client writes them."""
_ZFP_HEAD_BYTES = 12
"""ZFP's magic, field and mode take 32, 52 and 12 bits."""
_ZFP_BLOCK_BYTES = 96
"""More than a 4 x 4 block of float32 can take, whatever its bits say."""


def expand_nhlbi(blob: memoryview, channels: int, points: int) -> NDArray[np.complex64]:
    """Two's-complement integers of a fixed width, packed from the lowest bit up, over a scale."""
    if len(blob) < _NHLBI_HEAD.size:
        raise InputError("NHLBI-compressed samples are cut short")
    count, scale, bits = _NHLBI_HEAD.unpack_from(blob)
    packed = blob[_NHLBI_HEAD.size :]
    if count != 2 * channels * points or not 1 <= bits <= 31 or len(packed) * 8 < count * bits:
        raise InputError("NHLBI-compressed samples do not match their acquisition header")
    if math.isnan(scale) or scale <= 0:
        raise InputError(f"NHLBI-compressed samples have a scale of {scale}")
    # Eight values fill `bits` whole bytes, so each of the eight is one strided read.
    groups = -(-count // 8)
    padded = bytes(packed).ljust(groups * bits + 2 * bits + 8, b"\0")
    integers = np.empty((groups, 8), np.float32)
    for lane in range(8):
        byte, bit = divmod(lane * bits, 8)
        words = np.ndarray(groups, "<i8", padded, byte, (bits,))
        integers[:, lane] = (words << (64 - bits - bit)) >> (64 - bits)
    with np.errstate(over="ignore"):
        values = integers.ravel()[:count] / np.float32(scale)
    return values.view(np.complex64).reshape(channels, points)


def expand_zfp(blob: memoryview, channels: int, points: int) -> NDArray[np.complex64]:
    """A ZFP stream with its full header: float32, of shape (channels, 2 x points)."""
    try:
        import zfpy
    except ImportError:
        raise InputError(
            "the samples are ZFP-compressed: install mrs-streamer[zfp], or turn compression off"
        ) from None
    # The library trusts the stream: it allocates what the header says and reads past the end.
    # So the header is checked here, and the input is padded to the most that it could read.
    blocks = -(-channels // 4) * -(-points // 2)
    head = int.from_bytes(blob[:_ZFP_HEAD_BYTES], "little")
    float32_2d = 0b0110 | (2 * points - 1) << 4 | (channels - 1) << 28
    if blob[:3] != b"zfp" or (head >> 32) % 2**52 != float32_2d:
        raise InputError("ZFP-compressed samples do not match their acquisition header")
    block_bytes = max(_ZFP_BLOCK_BYTES, _zfp_least_block_bytes(blob))
    if block_bytes > _ZFP_BLOCK_BYTES:
        raise InputError("ZFP-compressed samples state a rate above that of plain samples")
    try:
        values = zfpy.decompress_numpy(bytes(blob).ljust(blocks * block_bytes + 64, b"\0"))
    except (ValueError, RuntimeError):
        raise InputError("ZFP-compressed samples cannot be decoded") from None
    return values.view(np.complex64)


def _zfp_least_block_bytes(blob: memoryview) -> int:
    """What the stream's mode makes every block take: the fixed rate, or an expert's minimum."""
    mode = int.from_bytes(blob[:20], "little") >> 84
    short = mode % 2**12
    bits = (mode >> 12) % 2**15 + 1 if short == 2**12 - 1 else short + 1 if short < 2048 else 0
    return -(-bits // 8)
