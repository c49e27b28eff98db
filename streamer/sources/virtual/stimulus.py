"""A stimulus for the virtual subject, and the trigger line that announces it."""

from collections.abc import Iterable, Iterator

import numpy as np

from gadgets.core.axes import Real
from streamer.sources.virtual.protocol import Protocol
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
