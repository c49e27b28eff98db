"""Fit an imported basis to a scan's field and time grid."""

from dataclasses import replace

from gadgets.basis.basis_set import BasisSet
from gadgets.basis.resampling import resampled
from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Severity

_SAME_FIELD = 0.01
"""Allows for a magnet's drift, but tells 2.89 T from 3 T."""
_NEAR_FIELD = 0.05
"""Wide enough for the vendors' ideas of 3 T, which run from 123 to 128 MHz."""
_SAME_ECHO_TIME_S = 1e-3
"""Files round TE, and a millisecond turns a 7 Hz doublet by about a degree."""
_SUITS = {
    "steam": ("steam",),
    "slase": ("slaser", "mega_press"),
    "press": ("press", "slaser", "mega_press"),  # LCModel has no other word for a spin echo.
}
"""The sequences that a file's SEQ may stand for."""


def other_sequence(basis: BasisSet, sequence: str | None) -> list[Notice]:
    """A warning if the basis is for another sequence than the scan's."""
    if sequence in _SUITS.get(basis.sequence, (sequence,)) or sequence is None:
        return []
    return [Notice(f"The basis says SEQ = {basis.sequence.upper()}, but the scan is {sequence}.")]


def matched(
    basis: BasisSet,
    spectrometer_mhz: float,
    points: int,
    dwell_s: float,
    echo_time_s: float | None = None,
) -> tuple[BasisSet, list[Notice]]:
    """`basis` on the scan's grid, and all that the operator should know of it.

    A small difference in field is taken up by stretching time. That keeps every shift in ppm,
    and scales the couplings, which should stay, by the same small ratio.
    """
    ratio = spectrometer_mhz / basis.spectrometer_mhz
    fields = f"The basis is for {basis.spectrometer_mhz:.1f} MHz, not {spectrometer_mhz:.1f} MHz"
    if abs(ratio - 1) > _NEAR_FIELD:
        raise InputError(f"{fields}; use a basis for this field, or none to have one simulated.")
    notices = list(basis.notices)
    if abs(ratio - 1) > _SAME_FIELD:
        error = f"{abs(ratio - 1):.1%}"
        notices.append(Notice(f"{fields}; shifts were corrected, but couplings are {error} off."))
    if echo_time_s and basis.echo_time_s is None:
        text = "The basis does not state its echo time, so that was not checked."
        notices.append(Notice(text, Severity.NOTE))
    elif echo_time_s and basis.echo_time_s:
        basis_ms, scan_ms = 1e3 * basis.echo_time_s, 1e3 * echo_time_s
        if abs(basis.echo_time_s - echo_time_s) > _SAME_ECHO_TIME_S * 1.001:
            text = f"The basis is for TE {basis_ms:g} ms, but the scan has TE {scan_ms:g} ms."
            notices.append(Notice(text))
    length_s = basis.fids.shape[1] * basis.dwell_s
    if length_s < 0.9 * points * dwell_s and abs(basis.fids[:, -8:]).max() > 0.05:
        text = f"The basis ends at {length_s:.2f} s and was continued by linear prediction."
        notices.append(Notice(text, Severity.NOTE))
    on_grid = replace(
        basis,
        fids=resampled(basis.fids, ratio * dwell_s / basis.dwell_s, points),
        dwell_s=dwell_s,
        spectrometer_mhz=spectrometer_mhz,
        linewidth_hz=ratio * basis.linewidth_hz,
        notices=(),
    )
    return on_grid, notices
