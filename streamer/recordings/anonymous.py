"""A copy of a stream that says nothing of who was scanned, where, or when."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Severity
from gadgets.core.scan import ScanInfo
from streamer.clients.request import Request, Site
from streamer.processing.chain import Chain
from streamer.session.choice import Recipe, choose_chain
from streamer.session.sidecars import Paired, chain_text
from streamer.wire import messages as wire
from streamer.wire.header import build_header, parse_header
from streamer.wire.readouts import EXTERNAL_INPUTS, TICKS_A_DAY


def anonymised(
    messages: Iterable[wire.WireMessage], chain: Chain | None = None
) -> Iterator[wire.WireMessage | Notice]:
    """Keep what processing needs and nothing else; a notice says where that changes the result.

    Header and configuration are written anew from what we understood of them, so that no comment
    or unknown field slips through. Text and waveforms are left out, but for the triggers of a
    stimulus. `chain` replaces the one that the stream asks for.
    """
    request, scan, start = Request(Site()), None, None
    triggers: list[wire.Waveform] = []
    for message in messages:
        match message:
            case wire.Header(xml):
                scan = parse_header(xml).publishable()
            case wire.Acquisition() if scan:
                if start is None:
                    start = message.acquisition_time_stamp
                    yield from _config(request, scan, chain)
                    yield wire.Header(build_header(scan))
                yield from (_undated_trigger(each, start) for each in triggers)
                triggers.clear()
                yield _undated(message, start)
            case wire.Waveform() if message.waveform_id in EXTERNAL_INPUTS:
                triggers.append(message)
            case wire.Close() if start is not None:
                yield from (_undated_trigger(each, start) for each in triggers)
                yield message
            case wire.ConfigName() | wire.ConfigText() | wire.Text() if start is None:
                with suppress(InputError):
                    request.take(message)
    if start is None:
        raise InputError("the recording holds no scan")


def anonymised_paired(paired: Paired) -> Paired:
    """Without the notes, which name the folders of other scans and so their time."""
    return {
        role: [
            each if isinstance(each, Notice) else _undated(each, each.acquisition_time_stamp)
            for each in items
            if not (isinstance(each, Notice) and each.severity is Severity.NOTE)
        ]
        for role, items in paired.items()
    }


def _undated(acquisition: wire.Acquisition, start: int) -> wire.Acquisition:
    ticks = (acquisition.acquisition_time_stamp - start) % TICKS_A_DAY
    return replace(acquisition, measurement_uid=0, acquisition_time_stamp=ticks)


def _undated_trigger(waveform: wire.Waveform, start: int) -> wire.Waveform:
    ticks = (waveform.time_stamp - start) % TICKS_A_DAY
    return replace(waveform, samples=waveform.samples[:1], measurement_uid=0, time_stamp=ticks)


def _config(
    request: Request, scan: ScanInfo, kept: Chain | None
) -> Iterator[wire.WireMessage | Notice]:
    try:
        chain = choose_chain(request, scan, Recipe(kept))[0]
    except InputError as error:
        yield Notice(f"The copy names no chain, so replay it with --chain: {error}")
        return
    steps = []
    for step in chain.steps:
        values = {key: getattr(step.settings, key) for key in step.settings.model_fields_set}
        for key in [key for key, value in values.items() if _names_a_file(value)]:
            yield Notice(f"The copy names no files, so give {step.name}.{key} again to replay it.")
            del values[key]
        steps.append(replace(step, settings=type(step.settings).model_construct(**values)))
    yield wire.ConfigText(chain_text(replace(chain, steps=tuple(steps))))


def _names_a_file(value: object) -> bool:
    return isinstance(value, Path) or (isinstance(value, tuple) and any(map(_names_a_file, value)))
