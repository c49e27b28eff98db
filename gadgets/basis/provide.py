"""The `basis` gadget: have the basis ready by the time the scan ends."""

import threading
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Self, TypeVar

from pydantic import Field, field_validator, model_validator

from gadgets.basis.library import with_library
from gadgets.basis.measured import Measured, measured, unused
from gadgets.basis.sources import ImportedSource, Sampled, SimulatedSource
from gadgets.brain.names import CLINICAL, our_names
from gadgets.core.base import OtherScan, SpectrumGadget
from gadgets.core.messages import Message, Role, Spectrum, Transient
from gadgets.core.scan import ScanInfo
from gadgets.spins.settings import SequenceSettings
from gadgets.spins.systems import groups_of

T = TypeVar("T")

BRAIN = (
    *("NAA", "NAAG", "Cr", "PCr", "GPC", "PCh", "mI", "Glu", "Gln", "GABA"),
    *("GSH", "Asp", "Asc", "Tau", "sIns", "Gly", "Glc", "PE", "Lac", "Ala"),
)
"""The metabolites of a healthy brain that short-TE fits usually include."""
_ONE_ROW_ONLY = "they describe neither edit states nor a series of echo times"


class BasisSettings(SequenceSettings):
    metabolites: tuple[str, ...] = Field(BRAIN, min_length=1, max_length=64)
    """What to simulate; Cho and those of `library` are known too. If set, it also selects from
    `file`."""
    library: tuple[str, ...] = Field(tuple(CLINICAL), max_length=64)
    """Compounds that the fit of an unedited scan adds to a simulated basis if it finds them."""
    file: Path | None = None
    """An LCModel .BASIS, or FSL-MRS JSON, to use in place of a simulation."""
    macromolecules: Path | None = None
    """A metabolite-nulled scan of the same sequence and echo time, as acquired and in any format.
    It is cleaned, and fitted in place of the modelled macromolecules."""
    lines_only: bool = False
    """Of an echo series, make FIDs for the first echo time alone. This saves memory where the fit
    works from the lists of lines, as `fit_2d` does; no other fit can use it."""

    @field_validator("metabolites", "library")
    @classmethod
    def _each_once_by_our_name(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(our_names(names)))

    @model_validator(mode="after")
    def _can_be_simulated(self) -> Self:
        for name in () if self.file else (*self.metabolites, *self.library):
            groups_of(name)
        return self


class ProvideBasis(SpectrumGadget[BasisSettings]):
    """Simulates or imports the basis while the scan runs, and attaches it to the spectrum."""

    needs = ("spectrum",)
    makes = ("basis",)

    def __init__(self, settings: BasisSettings, scan: ScanInfo) -> None:
        super().__init__(settings, scan)
        self._source = source = source_for(settings, scan)
        alive = weakref.ref(self)  # A scan that was dropped must not keep a core busy.
        self._prepared = _in_background(lambda: source.prepare(lambda: alive() is not None))
        self._grids: dict[tuple[int, float], Future[Sampled]] = {}
        self._nulled: Future[OtherScan] | None = None
        self._measured: dict[tuple[int, float], Future[Measured]] = {}
        self._lock = threading.Lock()

    def open_scans(self, read: Callable[[Path], OtherScan]) -> None:
        """Start on the metabolite-nulled scan, if there is one."""
        if path := self.settings.macromolecules:
            self._nulled = _in_background(lambda: read(path))

    def process(self, message: Message) -> Iterable[Message]:
        """Start sampling the basis on the first transient's grid, while the scan runs."""
        if not self._grids and isinstance(message, Transient) and message.role is Role.SUPPRESSED:
            self._sampled(message.fid.shape[-1], message.dwell_s)
        return super().process(message)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Wait for the basis of each row's condition, and attach them as `Bases`."""
        sampled = self._sampled(spectrum.fids.shape[-1], spectrum.dwell_s).result()
        notices = sampled.notices_for(spectrum.conditions)
        bases = sampled.weighted(spectrum.conditions, spectrum.weights)
        if pending := self._measured.get((spectrum.fids.shape[-1], spectrum.dwell_s)):
            several = len(spectrum.weights) > 1
            found = unused(_ONE_ROW_ONLY) if several else pending.result()
            bases, notices = found.added_to(bases), (*notices, *found.notices)
        return (*notices, spectrum.updated(bases))

    def _sampled(self, points: int, dwell_s: float) -> Future[Sampled]:
        source, prepared, scan, settings = self._source, self._prepared, self.scan, self.settings

        def sample() -> Sampled:
            prepared.result()
            return with_library(source.sample(points, dwell_s), settings.library, scan, settings)

        with self._lock:
            if (points, dwell_s) not in self._grids:
                self._grids[points, dwell_s] = grid = _in_background(sample)
                if self._nulled and (path := self.settings.macromolecules):
                    work = partial(_measured, self._nulled, path, self.scan, grid)
                    self._measured[points, dwell_s] = _in_background(work)
            return self._grids[points, dwell_s]


def _measured(
    nulled: Future[OtherScan], path: Path, scan: ScanInfo, grid: Future[Sampled]
) -> Measured:
    try:
        return measured(nulled.result(), path.name, scan, grid.result().first)
    except (ValueError, OSError) as error:
        # A folder may be named after a person, so only the file's own name is kept.
        return unused(str(error).replace(str(path), path.name))


def source_for(settings: BasisSettings, scan: ScanInfo) -> SimulatedSource | ImportedSource:
    """The file, if the settings name one, else the simulator."""
    if settings.file is None:
        return SimulatedSource(scan, settings, settings.metabolites, settings.lines_only)
    names = settings.metabolites if "metabolites" in settings.model_fields_set else None
    te_s = scan.echo_times_s[0] if len(set(scan.echo_times_s)) == 1 else None
    if settings.te_ms and not (te_s and settings.trust_header):
        te_s = settings.te_ms / 1e3
    return ImportedSource(scan, settings.file, names, te_s)


def _in_background(work: Callable[[], T]) -> Future[T]:
    """Run `work` on a daemon thread; an executor's thread would hold up the process's exit."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="basis", daemon=True).start()
    return future
