"""The bytes of a NIfTI-2 file (nifti2.h, 2011).

nibabel reads our files in the tests. Importing it to write one would add a tenth to a replay.
"""

import struct

import numpy as np

from gadgets.core.axes import Complex, Real

_HEADER = struct.Struct("<i8s2h8q24x8dq2d152x2i6d12d4xi4x16s16x4s")
"""Its size and magic; data type and bits; dim; pixdim; the data's offset, slope and intercept; the
codes, quaternion, offset and rows of the two transforms; units; intent; the mark of extensions."""
_MAGIC = b"n+2\0\r\n\x1a\n"
_COMPLEX64, _MM_AND_SECONDS = 32, 2 + 8
"""The codes of the standard."""


def nifti2_bytes(
    samples: Complex,
    step_s: float,
    affine: Real,
    placed: bool,
    intent: bytes,
    extension: tuple[int, bytes],
) -> bytes:
    """`samples` have axes x, y, z, time and up to three more; `extension` is a code and content.

    `affine` takes voxels to mm, and is in the scanner's frame if `placed`.
    """
    code, content = extension
    content += bytes(-(len(content) + 8) % 16)
    content = struct.pack("<2i", len(content) + 8, code) + content
    sides_mm = np.linalg.norm(affine[:3, :3], axis=0)
    handedness = np.sign(np.linalg.det(affine[:3, :3]))
    rotation = affine[:3, :3] / sides_mm * (1, 1, handedness)
    header = _HEADER.pack(
        *(540, _MAGIC, _COMPLEX64, 64),
        *(samples.ndim, *samples.shape, *[1] * (7 - samples.ndim)),
        *(handedness, *sides_mm, step_s, 1, 1, 1),
        *(_HEADER.size + len(content), 1, 0),
        *(placed, placed, *_quaternion(rotation)[1:], *affine[:3, 3], *affine[:3].ravel()),
        *(_MM_AND_SECONDS, intent, b"\1"),
    )
    return header + content + samples.astype("<c8").tobytes(order="F")


def _quaternion(rotation: Real) -> Real:
    """Of the nearest true rotation, with a real part of at least 0 (Bar-Itzhack, J Guid 2000)."""
    skew, trace = (rotation - rotation.T)[(2, 0, 1), (1, 2, 0)], np.trace(rotation)
    symmetric = rotation + rotation.T - trace * np.eye(3)
    best = np.linalg.eigh(np.block([[trace, skew], [skew[:, None], symmetric]]))[1][:, -1]
    return best if best[0] >= 0 else -best
