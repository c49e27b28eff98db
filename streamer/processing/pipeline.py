"""Run a chain's gadgets over one scan."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import asdict
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from gadgets.core.base import Gadget, OtherScan, SpectrumGadget
from gadgets.core.errors import InputError
from gadgets.core.foresight import using
from gadgets.core.messages import Message, Notice, Readout, Role, Spectrum, Tracked, Transient
from gadgets.core.scan import ScanInfo
from gadgets.parsing.validation import Origin
from streamer import __version__
from streamer.processing.chain import Chain, parse_chain, unmet_needs
from streamer.processing.lookahead import LookAhead
from streamer.processing.result import Result

log = logging.getLogger(__name__)

Steps = Iterable[tuple[str, Gadget[Any]]]
_TO_THE_MEAN = """gadgets:
  [sort, combine, register, average, remove_water, lineshape: {method: ecc, check_water: false}]"""
"""For `read_scan`. Nothing here needs a metabolite peak, which a nulled scan lacks."""


class Pipeline:
    """Readouts in, a result out. A gadget that fails costs its own step and no other."""

    def __init__(self, chain: Chain, scan: ScanInfo) -> None:
        self.chain = chain
        self._gadgets: dict[str, Gadget[Any]] = {}
        self.unmade: list[str] = []
        """Why steps on the spectrum are left out; those before them can still make one."""
        for step in chain.steps:
            try:
                self._gadgets[step.name] = gadget = step.gadget_type(step.settings, scan)
                gadget.open_scans(read_scan)
                scan = gadget.scan  # A gadget may correct the header for those that follow.
            except InputError as error:
                if not issubclass(step.gadget_type, SpectrumGadget):
                    raise
                self.unmade.append(str(error))
        self.scan = scan
        self.first_role: Role | None = None
        """What the first transient of signal was sorted as."""
        self.ahead = LookAhead(scan.expected_transients)
        self._finishing = False
        self._reached: list[Message] = []
        self._notices = [Notice(gap) for gap in unmet_needs(chain.steps)]
        self._errors = list(self.unmade)

    def push(self, message: Message) -> list[Message]:
        """Send a readout or a notice down the chain; return what comes out at the far end.

        Raises `InputError` if a gadget refuses the scan. `finish` then still makes the most of
        what came before.
        """
        messages = [message]
        for gadget in self._gadgets.values():
            messages = [answer for each in messages for answer in gadget.process(each)]
            self.first_role = self.first_role or _first_role(messages)
        self._notices += [each for each in messages if isinstance(each, Notice)]
        if isinstance(message, Readout):
            self.ahead.count(sum(isinstance(each, Tracked) for each in messages))
        return messages

    def stop(self, error: str) -> None:
        """Record why the scan cannot go on."""
        self._errors.append(error)

    def snapshot(self) -> Callable[[], Result | None] | None:
        """Copy the scan as it stands, and return the slow rest of an interim result as a job.

        The job may run on another thread while more readouts are pushed. It gives up, and
        returns None, once the scan finishes: the final result must not share the processor.
        """
        steps = list(self._gadgets.items())
        for position, (_, gadget) in enumerate(steps, 1):
            if messages := list(gadget.snapshot()):
                return partial(self._interim, steps[position:], messages, tuple(self._notices))
        return None

    def look_ahead(self, to_come: Sequence[Message] = ()) -> None:
        """Finish a copy of the scan in the background, so that `finish` has only to update it.

        `to_come` is what is known to be pushed before the end.
        """
        steps = list(self._gadgets.items())
        early = list(takewhile(lambda step: not isinstance(step[1], SpectrumGadget), steps))
        # The `finish` of another package's gadget may do what must not be done twice.
        if all(type(gadget).__module__.startswith("gadgets.") for _, gadget in early):
            late = steps[len(early) :]
            while late and not late[-1][1].looks_ahead:
                late.pop()
            self.ahead.start(partial(self._finish_copy, deepcopy(early), late, list(to_come)))

    def _finish_copy(self, early: Steps, late: Steps, messages: list[Message]) -> None:
        for reached in complete(early, messages, [], final=True):
            if self._finishing:
                return
            messages = reached
        spectra = [each.updated(interim=True) for each in messages if isinstance(each, Spectrum)]
        self._interim(late, list(spectra), ())

    def finish(self) -> Result:
        """End the scan."""
        self._finishing = True
        with using(self.ahead.findings, ahead=False):
            for reached in complete(self._gadgets.items(), [], self._errors, final=True):
                self._reached = reached
        return self._result([*self._notices, *self._reached], list(self._errors))

    def salvage(self, error: str) -> Result:
        """The result as far as `finish` has come; for another thread, while a gadget hangs."""
        return self._result([*self._notices, *self._reached], [*self._errors, error])

    def _interim(
        self, steps: Steps, messages: list[Message], earlier: tuple[Notice, ...]
    ) -> Result | None:
        errors: list[str] = []
        for reached in complete(steps, messages, errors, final=False):
            if self._finishing:
                return None
            messages = reached
        return self._result([*earlier, *messages], errors)

    def _result(self, messages: list[Message], errors: list[str]) -> Result:
        spectrum = next((each for each in reversed(messages) if isinstance(each, Spectrum)), None)
        if spectrum is None and not errors:
            errors.append("The chain made no spectrum of this scan.")
        return Result(
            chain=self.chain.name,
            scan=self.scan,
            spectrum=spectrum,
            notices=tuple(each for each in messages if isinstance(each, Notice)),
            errors=tuple(errors),
            provenance={
                "software": "mrs-streamer",
                "version": __version__,
                "scan": asdict(self.scan.publishable()),
                "gadgets": {step.name: step.settings.model_dump() for step in self.chain.steps},
            },
        )


def _first_role(messages: list[Message]) -> Role | None:
    roles = (each.role for each in messages if isinstance(each, Transient))
    return next((role for role in roles if role is not Role.NOISE), None)


def complete(
    steps: Steps, messages: list[Message], errors: list[str], final: bool
) -> Iterator[list[Message]]:
    """Take a spectrum through the completion steps; yield the messages before and after each.

    Interim fits, the end of a scan and the Python API all come here. If `final`, each gadget also
    sends what it held back. A message that a gadget fails on goes past it, and `errors` says why.
    """
    yield messages
    for name, gadget in steps:
        work = [(partial(gadget.process, message), [message]) for message in messages]
        messages = [each for job in work for each in _guarded(*job, name, errors)]
        messages += _guarded(gadget.finish, [], name, errors) if final else []
        yield messages


def _guarded(
    work: Callable[[], Iterable[Message]], fallback: list[Message], name: str, errors: list[str]
) -> list[Message]:
    """The messages that `work` sends or, if it fails, `fallback` and an entry in `errors`."""
    try:
        return list(work())
    except InputError as error:
        errors.append(str(error))
    except Exception as error:
        log.debug("gadget %s failed", name, exc_info=True)
        errors.append(f"The {name} gadget failed ({type(error).__name__}: {error}).")
    return fallback


def run_chain(chain: Chain, scan: ScanInfo, readouts: Iterable[Readout]) -> Result:
    """Process a whole scan that is already at hand."""
    pipeline = Pipeline(chain, scan)
    try:
        for readout in readouts:
            pipeline.push(readout)
    except InputError as error:
        pipeline.stop(str(error))
    return pipeline.finish()


def read_scan(path: Path) -> OtherScan:
    """The mean of a file of any format, for a gadget: gadgets know no formats themselves."""
    from streamer.sources.recording import open_recording
    from streamer.wire.messages import Acquisition
    from streamer.wire.readouts import to_readout

    recording = open_recording(path)
    if (scan := recording.scan) is None:
        list(recording.messages)  # This raises the fault that hid the header, if there was one.
        raise InputError(f"{path.name} holds no scan")
    readouts = (to_readout(m, scan) for m in recording.messages if isinstance(m, Acquisition))
    result = run_chain(parse_chain(_TO_THE_MEAN, path.name, Origin()), scan, readouts)
    if result.errors or not (result.scan and result.spectrum):
        raise InputError(f"{path.name}: {' '.join(result.errors).rstrip('.')}")
    return OtherScan(result.scan, result.spectrum)
