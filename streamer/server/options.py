"""How a server is set up. This module imports nothing slow: it is read before we listen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Network, IPv6Network, ip_address
from pathlib import Path
from typing import Any

from streamer.dicom.options import DicomOptions
from streamer.wire.limits import MAX_SCAN_BYTES


@dataclass(frozen=True)
class ServerOptions:
    output: Path
    """One folder for each scan is made below this one."""
    host: str = "127.0.0.1"
    port: int = 9002
    """0 takes a free port."""
    chain: str | Path = "svs"
    """What a client gets by the name `default`."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    config_dir: Path | None = None
    allowed: tuple[IPv4Network | IPv6Network, ...] = ()
    """Clients that may connect; empty admits all who can reach `host`."""
    max_connections: int = 16
    max_scan_bytes: int = MAX_SCAN_BYTES
    stall_s: float = 60.0
    """The longest wait for the next readout; the first may take five times as long."""
    send_s: float = 10.0
    """The longest wait for a client to read a reply."""
    gadget_s: float = 60.0
    """The longest that the chain may take over one readout, or over its completion."""
    quota_bytes: int | None = None
    """Recording stops when the output folder has reached this size."""
    delete_oldest: bool = False
    """At the quota, delete the oldest recordings of finished scans instead."""
    reports: bool = True
    dicom: DicomOptions | None = None

    def admits(self, host: str) -> bool:
        """Whether a client at this address may connect."""
        address = ip_address(host.partition("%")[0])
        address = getattr(address, "ipv4_mapped", None) or address
        return not self.allowed or any(address in network for network in self.allowed)
