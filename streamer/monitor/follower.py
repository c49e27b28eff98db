"""Follow one scan: publish its events, fit it now and then, and speak of the forecast."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Notice, Severity, Tracked
from gadgets.spectrum.estimates import Forecast
from gadgets.transients.estimates import Alert
from streamer.monitor import events
from streamer.monitor.feed import Event, Feed
from streamer.monitor.pace import Pace
from streamer.processing.pipeline import Pipeline
from streamer.processing.result import Result
from streamer.session.listener import Listener

log = logging.getLogger(__name__)

_SETTLE_S = 0.05
"""A fit starts this long after its transient, by when a scan that has ended has said so."""
_REST = 3.0
"""After a fit we rest for this many times its CPU time, however short the interval."""
_FIRST_FORECAST = 32
"""Transients before a forecast is told, and between two; fewer give a noisy one."""
_FIRST_MET = 8
"""A target that is met sooner rests on too few transients to stop a scan."""


class Follower(Listener):
    """Fits every `interim_s` of scan time on a thread of its own; 0 turns that off."""

    def __init__(self, feed: Feed | None, interim_s: float) -> None:
        self._feed = feed
        self._interim_s = interim_s
        self._count = 0
        self._pipeline: Pipeline | None = None
        self._fit: threading.Timer | None = None
        self._rested_at_s = 0.0
        self._told: Forecast | None = None
        self._order = threading.Lock()

    def started(self, scan_id: str, pipeline: Pipeline, tell: Callable[[Notice], None]) -> None:
        """Set the pace of interim fits by the scan's TR."""
        self._scan_id, self._pipeline, self._tell = scan_id, pipeline, tell
        self._pace = Pace(self._interim_s, pipeline.scan.repetition_time_s, time.monotonic())
        self._publish("scan", partial(events.scan_event, pipeline.chain.name, pipeline.scan))

    def pushed(self, messages: Sequence[Message]) -> None:
        """Publish what a readout gave, and start an interim fit if one is due."""
        stamps_s = []
        for message in messages:
            if isinstance(message, Tracked):
                self._count += 1
                stamps_s.append(message.time_s)
                self._publish("transient", partial(events.transient_event, message))
            elif isinstance(message, Alert) or (isinstance(message, Notice) and message.severity):
                self._publish("alert", partial(events.alert_event, message, self._count))
        if self._interim_s and stamps_s and self._pace.due(stamps_s, time.monotonic()):
            self._start_fit()

    def finished(self, scan_id: str, result: Result) -> None:
        """Cancel the interim fit, so that none is published after the result."""
        if self._fit:
            self._fit.cancel()
        with self._order:
            self._scan_id, self._pipeline = scan_id, None
            self._publish("result", partial(events.result_event, result))

    def _publish(self, topic: str, event: Callable[[], Event]) -> None:
        if self._feed:
            self._feed.publish(topic, self._scan_id, event)

    def _start_fit(self) -> None:
        pipeline = self._pipeline
        busy = (self._fit and self._fit.is_alive()) or time.monotonic() < self._rested_at_s
        if pipeline is None or busy:
            return
        if pipeline.ahead.is_near_end or self._count == pipeline.scan.expected_transients:
            return
        try:
            job = pipeline.snapshot()
        except InputError:  # The transients so far make no spectrum, but later ones may.
            return
        if job:
            self._fit = threading.Timer(_SETTLE_S, self._run_fit, [job])
            self._fit.daemon = True
            self._fit.start()

    def _run_fit(self, job: Callable[[], Result | None]) -> None:
        result = job()
        self._rested_at_s = time.monotonic() + _REST * time.thread_time()
        with self._order:  # Nothing interim may follow the result.
            if result is None or self._pipeline is None:
                return
            self._publish("interim", partial(events.result_event, result, interim=True))
        for error in result.errors:
            log.debug("%s: interim fit: %s", self._scan_id, error)
        forecast = result.find(Forecast)
        if forecast and result.verdict != "fail" and worth_saying(forecast, self._told):
            self._told = forecast
            self._tell(Notice(forecast.text, Severity.NOTE))


def worth_saying(forecast: Forecast, told: Forecast | None) -> bool:
    """The console hears the first sound forecast, a large correction of it, and `met` once."""
    if told and told.met:
        return False
    if forecast.met:
        return forecast.transients >= _FIRST_MET
    if told is None:
        return forecast.transients >= _FIRST_FORECAST
    if forecast.needed is None or forecast.transients < told.transients + _FIRST_FORECAST:
        return False
    return told.needed is None or abs(forecast.needed / told.needed - 1) > 0.25
