"""What comes before a scan's first transient, and decides how the scan is processed."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gadgets.core.errors import InputError
from gadgets.core.messages import Role
from gadgets.core.scan import ScanInfo
from streamer.clients import queries
from streamer.clients.request import DEPENDENCY_LIST, Request
from streamer.processing.chain import Chain
from streamer.session.intake import Intake
from streamer.session.pairing import EarlierScans
from streamer.session.sidecars import Paired, keep_chain, keep_paired, kept_paired
from streamer.wire import messages as wire
from streamer.wire.header import parse_header
from streamer.wire.readouts import role_of, with_geometry

_MAX_HELD = 1024
_MAX_HELD_BYTES = 32 * 2**20


class Opening:
    """Configuration, header, and the readouts that precede the first one from the voxel."""

    def __init__(
        self,
        request: Request,
        chain: Chain | None,
        settings: Mapping[str, Any],
        earlier: EarlierScans | None,
    ) -> None:
        self.request = request
        self.header: wire.Header | None = None
        self.scan: ScanInfo | None = None
        """Stays None for an adjustment, which is recorded and not processed."""
        self.held: list[wire.Acquisition] = []
        self._chain = chain
        self._overruled = Request(request.site)
        self._settings = settings
        self._earlier = earlier
        self._checked = False

    @property
    def chain_name(self) -> str:
        return self._chain.name if self._chain else self.request.name[:80]

    @property
    def is_noise_scan(self) -> bool:
        """Whether a scan that ends here could give its noise to a later one."""
        return self.request.is_adjustment or Role.NOISE in map(role_of, self.held)

    def take(self, message: wire.ConfigName | wire.ConfigText | wire.Text | wire.Header) -> None:
        if not isinstance(message, wire.Header):
            if self._chain is None:
                self.request.take(message)
            else:
                with suppress(InputError):
                    self._overruled.take(message)
        elif self.header:
            raise InputError("a second header arrived; a connection carries one scan")
        else:
            self.header = message
            self.scan = None if self.request.is_adjustment else parse_header(message.xml)

    def holds(self, acquisition: wire.Acquisition) -> bool:
        """Keep back noise, dummies and navigators: their geometry need not be the voxel's."""
        if self.header is None:
            raise InputError("an acquisition arrived before the header")
        if self.scan is None:
            return True
        size = sum(each.samples.nbytes for each in self.held)
        if len(self.held) >= _MAX_HELD or size > _MAX_HELD_BYTES:
            return False
        if held := role_of(acquisition) in (Role.NOISE, Role.DUMMY, Role.FEEDBACK):
            self.held.append(acquisition)
        return held

    def check(self) -> None:
        """Refuse a wrong name or setting before, or without, any readout."""
        if not self._checked and self._chain is None and self.request.wants_chain:
            self._checked = True
            self.request.chain()

    def dependency_reply(self) -> wire.DependencyReply | None:
        """The answer, if the connection was a question about stored scans."""
        if (measurement := self.request.noise_query) is not None:
            return queries.noise_summary(
                self._earlier.noise_of(measurement) if self._earlier else []
            )
        return queries.dependency_list() if self.request.name == DEPENDENCY_LIST else None

    def intake(self, first: wire.Acquisition, recording: Path | None) -> Intake:
        """Settle the chain and the pairing. A server writes them down; a replay reads them."""
        assert self.header is not None and self.scan is not None
        chain, notices = self._overruled.under(self._chain) if self._chain else self.request.chain()
        chain = chain.with_settings(self._settings)
        paired: Paired = {}
        if self._earlier:
            lacking = {Role.NOISE, Role.WATER} - {role_of(each) for each in (*self.held, first)}
            paired = self._earlier.paired_with(self.header, first, lacking)
            if recording:
                with suppress(OSError):  # The recording then fails too, which is reported.
                    keep_chain(recording, chain)
                    keep_paired(recording, paired)
        elif recording:
            paired = kept_paired(recording)
        return Intake(chain, with_geometry(self.scan, first), paired, notices)
