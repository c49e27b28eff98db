"""The largest messages and scans that we accept, checked before memory is set aside."""

from gadgets.core.errors import InputError

MAX_MESSAGE_BYTES = 64 * 2**20
"""64 channels of 16 384 points take 8 MiB."""
MAX_TEXT_BYTES = 4 * 2**20
"""For the header, a configuration and any other text."""
MAX_CHANNELS = 256
"""Twice the largest receive arrays in use."""
MAX_POINTS = 40_000
"""Twice 16 384, with spare samples."""
MAX_ACQUISITIONS = 20_000
"""Over five hours at a TR of 1 s."""
MAX_SCAN_POINTS = 2**25
"""Readouts times their points, which is what a chain's memory grows with: 4096 of 8192 points."""
MAX_SCAN_BYTES = 8 * 2**30
"""Twice an hour of 64 channels and 4096 points at a TR of 2 s."""
MAX_XML_ELEMENTS = 50_000
"""A scanner's header has hundreds."""
MAX_XML_DEPTH = 32
"""ISMRMRD's schema nests less than ten deep."""


def check_scan_size(readouts: int, channels: int, points: int) -> None:
    """Refuse the size that a file claims for its scan; call it before reading any sample."""
    check_limit(channels, MAX_CHANNELS, "channels")
    check_limit(points, MAX_POINTS, "points in a readout")
    check_limit(readouts, MAX_ACQUISITIONS, "acquisitions in a scan")
    check_limit(readouts * points, MAX_SCAN_POINTS, "points a channel in a scan")
    check_limit(8 * readouts * channels * points, MAX_SCAN_BYTES, "bytes in a scan")


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse more than `limit` of `what`."""
    if count > limit:
        raise InputError(f"too many {what}: {count}, and the limit is {limit}")
