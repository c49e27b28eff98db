"""When a running scan is due for an interim fit."""

from collections.abc import Sequence

INTERIM_S = 4.0
"""Two transients at the usual TR of 2 s."""
_ASSUMED_TR_S = 1.0
"""For a client that sends neither time stamps nor TR."""
_LONGEST_GAP_S = 600.0
"""A longer gap between time stamps is a wrong stamp, and counts as one TR."""
_REAL_TIME = 0.6
"""Data are live if they took at least this share of the scan's own time to arrive."""


class Pace:
    """Compares the scanner's clock with ours."""

    def __init__(self, interval_s: float, repetition_time_s: float | None, now_s: float) -> None:
        self._interval_s = interval_s
        self._tr_s = repetition_time_s or _ASSUMED_TR_S
        self._stamp_s: float | None = None
        self._scanned_s = 0.0
        self._since_s = now_s

    def due(self, stamps_s: Sequence[float], now_s: float) -> bool:
        """Take the time stamps of new transients: has an interval passed on both clocks?"""
        for stamp_s in stamps_s:
            gap_s = 0.0 if self._stamp_s is None else stamp_s - self._stamp_s
            self._scanned_s += gap_s if 0 < gap_s <= _LONGEST_GAP_S else self._tr_s
            self._stamp_s = stamp_s
        if self._scanned_s < self._interval_s:
            return False
        live = now_s - self._since_s >= _REAL_TIME * self._scanned_s
        self._scanned_s, self._since_s = 0.0, now_s
        return live
