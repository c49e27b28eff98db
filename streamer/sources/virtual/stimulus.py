"""A stimulus for the virtual subject, and the trigger line that announces it."""

from collections.abc import Iterable, Iterator

import numpy as np

from gadgets.core.axes import Complex, Indices, Real, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from streamer.sources.virtual.protocol import Protocol
from streamer.sources.virtual.subject import Subject
from streamer.wire.messages import Acquisition, Waveform, WireMessage
from streamer.wire.readouts import TICK_S, role_of

_STEP_S = 0.1
"""Of the grid on which the response is convolved."""
_EXTERNAL_1, _HIGH = 3, 4095
"""MRD's waveform id of the first external input, and the top of a 12-bit converter."""


def stimulated(protocol: Protocol, time_s: Real) -> Real:
    """1 during a block and 0 at rest; time counts from the first suppressed transient."""
    on = np.zeros(np.shape(time_s), bool)
    for onset_s, duration_s in protocol.blocks_s:
        on |= (time_s >= onset_s) & (time_s < onset_s + duration_s)
    return on.astype(float)


def bold(protocol: Protocol, time_s: Real) -> Real:
    """The blocks under the double-gamma response (shapes 6 and 16, ratio 1/6), settling at 1."""
    lags_s = np.arange(_STEP_S / 2, 40, _STEP_S)
    peak, undershoot = (lags_s ** (shape - 1) * np.exp(-lags_s) for shape in (6, 16))
    response = peak / peak.sum() - undershoot / undershoot.sum() / 6
    return stimulated(protocol, time_s[:, None] - lags_s) @ response / response.sum()


class Response:
    """What the stimulus does to each transient; `repetitions` count from the first of them."""

    def __init__(self, subject: Subject, protocol: Protocol, repetitions: Indices) -> None:
        time_s = repetitions * protocol.tr_ms / 1e3
        self._time_s = time_axis_s(protocol.samples, protocol.dwell_s)
        self._on = stimulated(protocol, time_s)
        self._narrowing_hz = protocol.narrowing_hz * bold(protocol, time_s)
        self._rise: Complex = np.zeros(protocol.samples, complex)
        if not protocol.rise_percent:
            return
        if protocol.echo_steps > 1 or protocol.sequence.startswith(("mega", "her")):
            raise InputError("rise_percent needs a scan with one echo time and no editing")
        resting_mm = {name.lower(): mm for name, mm in subject.concentrations_mm.items()}
        raised_mm = resting_mm | {
            name.lower(): resting_mm.get(name.lower(), 0.0) * (1 + percent / 100)
            for name, percent in protocol.rise_percent.items()
        }
        raised = Subject(protocol.model_copy(update={"concentrations_mm": raised_mm}))
        te_s = protocol.echo_times_s[0]
        self._rise = raised.metabolites(te_s) - subject.metabolites(te_s)

    def rise(self, transient: int) -> Complex:
        """The signal that this transient has beyond that at rest."""
        return self._rise if self._on[transient] else np.zeros_like(self._rise)

    def narrowing(self, transient: int) -> Complex:
        """The factor by which its signals outlast those at rest."""
        return voigt_decay(self._time_s, -self._narrowing_hz[transient]).astype(complex)


def with_triggers(protocol: Protocol, messages: Iterable[WireMessage]) -> Iterator[WireMessage]:
    """Before each suppressed transient, the external input over the repetition up to it."""
    start, sent = None, None
    for message in messages:
        if protocol.triggers and isinstance(message, Acquisition) and role_of(message) is None:
            now = message.acquisition_time_stamp
            start, sent = now if start is None else start, now if sent is None else sent
            level = _HIGH * stimulated(protocol, (np.arange(sent, now + 1) - start) * TICK_S)
            yield Waveform(
                level.astype(np.uint32)[None],
                time_stamp=sent,
                sample_time_us=1e6 * TICK_S,
                waveform_id=_EXTERNAL_1,
            )
            sent = now + 1
        yield message
