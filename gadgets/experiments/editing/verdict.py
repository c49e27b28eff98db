"""Whether an edited metabolite is fit for use."""

from collections.abc import Iterator

from gadgets.core.messages import Notice, Severity
from gadgets.fitting.estimates import Amount

_DETECTED = 0.5
"""A Cramér-Rao bound of 50 %, the usual limit of detection."""
_RELIABLE = 0.2
"""The usual limit on that bound for a reliable amplitude, beyond which the table greys a row."""
_MOST_UNCERTAIN = 0.3
"""For the total error: half as much again as good edited scans differ by when repeated."""


def unusable(row: str, amount: Amount, strict: bool = True) -> Iterator[Notice]:
    """A scan is no pass if what it was acquired for is too uncertain to use.

    Unless `strict`, a bound just beyond the usual limit earns only a note.
    """
    size = amount.amplitude
    if not amount.crlb < _DETECTED * size:
        yield Notice(f"{row} does not stand out from the noise of the difference.")
    elif amount.crlb >= _RELIABLE * size or amount.sd >= _MOST_UNCERTAIN * size:
        noisy = amount.crlb**2 > amount.sd**2 / 2
        advice = "More transients would help." if noisy else "Look for subtraction artefacts."
        yield Notice(
            f"{row}, which this scan is for, is uncertain by {amount.sd / size:.0%}. {advice}",
            Severity.WARN if strict or amount.sd >= _MOST_UNCERTAIN * size else Severity.NOTE,
        )
