"""A virtual scanner: whole scans with known truth."""

from streamer.sources.virtual.protocol import Protocol, load_protocol
from streamer.sources.virtual.scanner import VirtualScan

__all__ = ["Protocol", "VirtualScan", "load_protocol"]
