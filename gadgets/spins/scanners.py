"""The refocusing pulse and first echo that a scan probably had: by its header, else its maker."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from gadgets.core.scan import ScanInfo
from gadgets.core.sequence_names import SequenceName
from gadgets.spins import shapes
from gadgets.spins.pulses import Shaped, shaped, time_bandwidth


@dataclass(frozen=True)
class Expected:
    """What is believed before the spectrum is seen."""

    shape: Callable[[], shapes.Shape]
    """A built-in shape with the profile of the scanner's."""
    bandwidth_hz: float
    spread: float
    """The SD of the bandwidth's logarithm."""
    te1_ms: float = 13.0
    edited_te1_ms: float = 13.0
    source: Literal["table", "header"] = "table"

    def pulse(self, bandwidth_hz: float) -> Shaped:
        """The shape, played as long as this bandwidth takes."""
        shape = self.shape()
        return shaped(shape, 180, time_bandwidth(shape, 180) / bandwidth_hz)


# Philips and GE as in MRSCloud (Hui et al., Magn Reson Med 2022). Siemens lies between its figures,
# those of spant and four real headers. The last row spans them all, and is for any other maker.
_PRESS = {
    "siemens": Expected(shapes.slr_refocusing, 1100, 0.15, 14.0, 15.0),
    "philips": Expected(shapes.slr_refocusing, 1354, 0.15, 16.3, 14.0),
    "ge": Expected(shapes.slr_refocusing, 1110, 0.25, 14.7, 14.7),
    "": Expected(shapes.slr_refocusing, 1200, 0.25),
}
_HIGH_FIELD_PRESS = Expected(shapes.slr_refocusing, 1500, 0.45)
"""Between a product sequence's 1 kHz and the 2 kHz of An et al., Magn Reson Med 2014."""
_SLASER = Expected(shapes.goia_wurst, 10_000, 0.8)
"""The standardised sequence (Deelchand et al., NMR Biomed 2021). Its pulses lose signal off
resonance; those with a steady gradient do not, and pass for much wider ones. Hence the spread."""
_HIGH_FIELD_MHZ = 200.0
"""Between 3 T and 7 T."""

_MAO_MS = 10.896
"""The pulse of Siemens' svs_se lasts this long at the reference voltage, in four real headers."""
_MAO_TIME_BANDWIDTH = 5.75
"""At half height, by Bloch simulation; the nominal figure is 6."""
_HEADER_SPREAD = 0.1
"""A known bandwidth still leaves the profile and the true flip angle open."""
_CREDIBLE_HZ = (400.0, 50_000.0)
"""Beyond this, a header's number is in another unit or means something else."""


def expected_pulses(scan: ScanInfo, sequence: SequenceName) -> Expected:
    """The table's row for this scanner, with the header's bandwidth if it gives a credible one."""
    high = scan.spectrometer_mhz > _HIGH_FIELD_MHZ
    if sequence == "slaser":
        row = _SLASER
    else:
        words = re.findall("[a-z]+", scan.vendor.lower().replace("general electric", "ge"))
        maker = next((word for word in words if word in _PRESS), "")
        row = _HIGH_FIELD_PRESS if high else _PRESS[maker]
    told = _cmrr_slaser(scan, row) if sequence == "slaser" else None
    told = told or replace(row, bandwidth_hz=_stated_hz(scan, row, sequence))
    if _CREDIBLE_HZ[0] <= told.bandwidth_hz <= _CREDIBLE_HZ[1]:
        return replace(told, spread=_HEADER_SPREAD, source="header")
    return row


def _stated_hz(scan: ScanInfo, row: Expected, sequence: SequenceName) -> float:
    """The bandwidth by the header's user parameters; 0 if they do not tell it."""
    told = scan.parameters
    if "RefocusingBandwidth" in told:
        return told["RefocusingBandwidth"]
    ms = told.get("RefocusingDuration", 0.0)
    if sequence == "slaser":
        return 1e3 * time_bandwidth(row.shape(), 180) / ms if ms else 0.0
    if not ms and (volts := told.get("RefocusingAmplitude")):
        ms = _MAO_MS * told.get("ReferenceAmplitude", 0.0) / volts
    return 1e3 * _MAO_TIME_BANDWIDTH / ms if ms else 0.0


def _cmrr_slaser(scan: ScanInfo, row: Expected) -> Expected | None:
    """Its sequence card holds the duration in microseconds and the time-bandwidth product."""
    card = {re.sub(r"\W|_", "", key).lower(): value for key, value in scan.parameters.items()}
    us, product = (card.get(f"swipmemblockalfree{place}") for place in (1, 49))
    if not (us and product and "eja_svs_slaser" in scan.sequence_name.lower()):
        return None
    # Coupling feels the duration more than the bandwidth, so that is what the built-in shape keeps.
    ours = time_bandwidth(shapes.hyperbolic_secant(), 180)
    return replace(row, shape=shapes.hyperbolic_secant, bandwidth_hz=1e6 * ours / us)
