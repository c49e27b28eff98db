"""The rotation of a lone spin by a pulse, in Cayley-Klein parameters."""

import numpy as np

from gadgets.core.axes import Complex, Real


def rotation(rf_hz: Complex, offset_hz: Real, step_s: float) -> tuple[Complex, Complex]:
    """(a, b) of the propagator [[a, b], [-b*, a*]] on the states (down, up).

    The first axis of both arguments is time, and the others broadcast. From equilibrium,
    |b|^2 is the chance of inversion and 2 |a b| the transverse magnetisation.
    """
    field_hz = np.sqrt(np.abs(rf_hz) ** 2 + offset_hz**2)
    sine_per_hz = np.pi * step_s * np.sinc(field_hz * step_s)
    a = np.cos(np.pi * field_hz * step_s) + 1j * sine_per_hz * offset_hz
    b = -1j * sine_per_hz * rf_hz
    while len(a) > 1:  # Neighbours are joined pairwise, which takes log2(steps) array passes.
        end = len(a) // 2 * 2
        a1, b1, a2, b2 = a[:end:2], b[:end:2], a[1:end:2], b[1:end:2]
        a = np.concatenate([a2 * a1 - b2 * b1.conj(), a[end:]])
        b = np.concatenate([a2 * b1 + b2 * a1.conj(), b[end:]])
    return a[0], b[0]
