"""The gadget interface."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, ClassVar, Generic, NamedTuple, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict

from gadgets.core.axes import Band
from gadgets.core.messages import Message, Spectrum
from gadgets.core.scan import ScanInfo


class Settings(BaseModel):
    """A gadget's validated settings. The docstring under each field is its reference entry.

    A field of type `Path` is looked up beside the chain file, and a client cannot point it
    outside the server's configuration folder.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _ascending(band: Band) -> Band:
    if band[0] == band[1]:
        raise ValueError("the two ends of a band must differ")
    return min(band), max(band)


PpmBand = Annotated[Band, AfterValidator(_ascending)]
"""The type of a setting that is a chemical-shift range; its ends may come in either order."""


class OtherScan(NamedTuple):
    """A scan in a file that a setting names: its header, and its mean without the water."""

    scan: ScanInfo
    spectrum: Spectrum


S = TypeVar("S", bound=Settings)


class Gadget(Generic[S]):
    """One step of a chain, made anew for each scan. Declare it as `Gadget[ItsSettings]`."""

    settings_type: ClassVar[type[Settings]] = Settings
    needs: ClassVar[tuple[str, ...]] = ()
    """What it cannot work without, such as "basis". Loading a chain names any that none makes."""
    reads: ClassVar[tuple[str, ...]] = ()
    """What it uses if it is there. A chain that makes this, or a need, too late is refused."""
    makes: ClassVar[tuple[str, ...]] = ()
    """What it offers to later gadgets. One that declares nothing may make anything."""
    looks_ahead: ClassVar[bool] = False
    """Whether it has `foreseen` work on the spectrum, so that a look-ahead should reach it."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for base in cls.__dict__.get("__orig_bases__", ()):
            for argument in get_args(base):
                if isinstance(argument, type) and issubclass(argument, Settings):
                    cls.settings_type = argument

    def __init__(self, settings: S, scan: ScanInfo) -> None:
        self.settings = settings
        self.scan = scan

    def open_scans(self, read: Callable[[Path], OtherScan]) -> None:
        """Called before the first message, for a gadget whose settings name a scan to read."""

    def process(self, message: Message) -> Iterable[Message]:
        """Answer one message with those to send on. Pass on any that you do not know."""
        yield message

    def snapshot(self) -> Iterable[Message]:
        """What `finish` would send if the scan ended now. Must be quick and change no state."""
        return ()

    def finish(self) -> Iterable[Message]:
        """Send whatever was held back; called once, when everything upstream has finished."""
        return ()


class SpectrumGadget(Gadget[S]):
    """A step that works on the averaged spectrum alone.

    `apply` also sees interim spectra, on other threads, so its answer should depend on its
    argument only.
    """

    def process(self, message: Message) -> Iterable[Message]:
        """Hand a spectrum to `apply`, and pass on everything else."""
        return self.apply(message) if isinstance(message, Spectrum) else (message,)

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Send any notices, and the updated spectrum."""
        raise NotImplementedError
