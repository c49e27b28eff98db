"""Which nucleus a scan is of. MRD has no field for it, and FIRE puts its frequency in 1H's."""

from gadgets.core.errors import InputError

_MHZ_PER_TESLA = {
    "2H": 6.536, "3He": 32.434, "7Li": 16.547, "13C": 10.706, "17O": 5.772,
    "19F": 40.062, "23Na": 11.262, "31P": 17.236, "39K": 1.987, "129Xe": 11.777,
}  # fmt: skip
"""Of the nuclei that are scanned in vivo (Harris et al., Pure Appl Chem 2001;73:1795)."""
_TOLERANCE = 0.01
"""Covers a rounded field. Any wider, and protons at 2.89 T under a label of 7 T would be 31P."""
_SIEMENS_3T = 2.894
"""The true field of the Siemens magnets that are called 3 T."""


def require_protons(mhz: float, field_t: float, stated: str = "") -> None:
    """Refuse a scan whose header names another nucleus, or whose frequency and field show one.

    A pair that fits no nucleus passes, since only the frequency is used.
    """
    misses = [
        (abs(ratio * tesla - mhz), name)
        for tesla in ((field_t, _SIEMENS_3T) if field_t == 3 else (field_t,))
        for name, ratio in _MHZ_PER_TESLA.items()
    ]
    miss, nearest = min(misses)
    nucleus = stated.strip()[:10] or (nearest if miss < _TOLERANCE * mhz else "")
    if nucleus.upper() not in ("", "1H", "H1"):
        field = f" at {field_t:.3g} T" if field_t > 0 else ""
        raise InputError(f"this is a {nucleus} scan ({mhz:.1f} MHz{field}); only 1H is supported")
