"""What comes before a scan's first transient, and decides how the scan is processed."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Role
from gadgets.core.scan import ScanInfo
from gadgets.transients.sorting.profiles import choose_profile
from streamer.clients.request import Request
from streamer.processing.chain import Chain
from streamer.session.choice import Recipe, choose_chain
from streamer.session.intake import Plan
from streamer.session.pairing import EarlierScans
from streamer.session.sidecars import Paired, keep_chain, keep_paired, kept_paired
from streamer.wire import messages as wire
from streamer.wire.geometry import with_geometry
from streamer.wire.header import parse_header
from streamer.wire.readouts import role_of

_MAX_HELD, _MAX_HELD_BYTES = 1024, 32 * 2**20
"""Bounds the memory of a scan that sends nothing but noise; beyond either, processing starts."""
_SHORTEST_LASER_S = 0.02
"""Four adiabatic pulses and their spoilers do not fit into less."""


class OrderError(InputError):
    """Messages that no scan consists of, so that there is nothing to go on recording."""


class Opening:
    """Configuration, header, and the readouts that precede the first one from the voxel."""

    def __init__(self, request: Request, recipe: Recipe) -> None:
        self.request = request
        self.header: wire.Header | None = None
        self.scan: ScanInfo | None = None
        """Stays None for an adjustment, which is recorded and not processed."""
        self.first: wire.Acquisition | None = None
        """The readout that ended the opening, and gives the voxel's geometry."""
        self._recipe = recipe
        self._held: list[wire.Acquisition] = []
        self._checked = False

    @property
    def chain_name(self) -> str:
        """What was asked for, to label the result of a scan that no chain has processed."""
        return self._recipe.chain.name if self._recipe.chain else self.request.name[:80]

    @property
    def is_noise_scan(self) -> bool:
        """Whether a scan that ends here could give its noise to a later one."""
        return self.request.is_adjustment or Role.NOISE in map(role_of, self._held)

    def configure(self, message: wire.ConfigName | wire.ConfigText | wire.Text) -> None:
        """Add to the request. One that the recipe overrules is not refused for its faults."""
        try:
            self.request.take(message)
        except InputError:
            if self._recipe.chain is None:
                raise

    def take_header(self, header: wire.Header) -> None:
        """Read the connection's only header; an imaging scan is refused here if it shows."""
        if self.header:
            raise OrderError("a second header arrived; a connection carries one scan")
        self.header = header
        if self._recipe.chain or not self.request.is_adjustment:
            self.scan = parse_header(header.xml)

    def release(self, acquisition: wire.Acquisition) -> list[wire.Acquisition]:
        """Nothing until a readout comes from the voxel, and then every readout so far.

        Noise, dummies and navigators are held back, since their geometry need not be the voxel's.
        """
        if self.header is None:
            raise OrderError("an acquisition arrived before the header")
        if self.scan is None:
            return []
        size = sum(each.samples.nbytes for each in self._held)
        full = len(self._held) >= _MAX_HELD or size > _MAX_HELD_BYTES
        self._held.append(acquisition)
        if role_of(acquisition) in (Role.NOISE, Role.DUMMY, Role.FEEDBACK) and not full:
            return []
        self.first, released, self._held = acquisition, self._held, []
        return released

    def check(self) -> None:
        """Refuse a wrong name or setting before, or without, any readout."""
        if not self._checked and self._recipe.chain is None and self.request.wants_chain:
            self._checked = True
            choose_chain(self.request, self.scan, Recipe())

    def plan(
        self, released: list[wire.Acquisition], recording: Path | None, earlier: EarlierScans | None
    ) -> Plan:
        """Settle the chain and the pairing. A server writes them down; a replay reads them."""
        assert self.header and self.scan and self.first
        scan = with_geometry(self.scan, self.first)
        chain, notices = choose_chain(self.request, scan, self._recipe)
        paired: Paired = {}
        if earlier:
            lacking = {Role.NOISE, Role.WATER} - set(map(role_of, released))
            paired = earlier.paired_with(self.header, self.first, lacking)
            if recording:
                with suppress(OSError):  # The recording then fails too, which is reported.
                    keep_chain(recording, chain)
                    keep_paired(recording, paired)
        elif recording:
            paired = kept_paired(recording)
        notices += [*self.request.water_notices, *_partial_echo_time(chain, scan)]
        return Plan(chain, scan, paired, notices, self.request.check_water)


def _partial_echo_time(chain: Chain, scan: ScanInfo) -> Iterator[Notice]:
    """Some sequences keep their echo time in parts, of which stock style sheets send the first."""
    settings = {step.name: dict(step.settings) for step in chain.steps}
    if "sort" not in settings or settings.get("basis", {}).get("te_ms"):
        return
    _, profile = choose_profile(settings["sort"]["profile"], scan)
    if not profile.partial_echo_times or len(scan.echo_times_s) != 1:
        return
    # Whatever passes on the voxel's place has read the protocol, and has added the parts up.
    if scan.echo_times_s[0] < _SHORTEST_LASER_S or not (scan.voxel and scan.voxel.placed):
        yield Notice(
            f"The header's TE of {1e3 * scan.echo_times_s[0]:g} ms is only the first part of "
            "this sequence's echo time, so the basis and the mM are wrong. Set basis.te_ms "
            "to the sum, or use the parameter map in config/siemens."
        )
