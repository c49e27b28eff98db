"""Prometheus metrics, counted from the feed."""

import math
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Gauge

from streamer.dicom.outbox import State
from streamer.monitor.board import Board, Event


class Metrics:
    def __init__(self, board: Board) -> None:
        self.registry = CollectorRegistry()
        self._scans = self._counter("scans", "Scans that have ended.", "status", "verdict")
        self._transients = self._counter("transients", "Water-suppressed transients.")
        self._rejected = self._counter("transients_rejected", "Those rejected on arrival.")
        self._interims = self._counter("interim_fits", "Fits of running scans.")
        self._alerts = self._counter("alerts", "Alerts raised.", "kind")
        self._ended = self._gauge("last_result_timestamp_seconds", "When the last scan ended.")
        self._quality = {
            "snr": self._gauge("last_snr", "SNR of the last result."),
            "linewidth_hz": self._gauge("last_linewidth_hertz", "Linewidth of the last result."),
        }
        self._gauge("scans_running", "Scans under way.").set_function(
            lambda: sum(scan.running for scan in board.scans.values())
        )
        outbox = self._gauge("dicom_outbox_scans", "Scans whose objects are not there.", "state")
        for state in (State.DUE, State.FAILED, State.UNIDENTIFIED, State.WAITING):
            outbox.labels(state).set_function(partial(board.outbox.count, state))

    def take(self, topic: str, event: Event) -> None:
        """Count an event of the feed for Prometheus."""
        if topic == "transient":
            self._transients.inc()
            self._rejected.inc(event["rejected"])
        elif topic == "interim":
            self._interims.inc()
        elif topic == "alert":
            self._alerts.labels(event["kind"]).inc()
        elif topic == "result" and event["kept_as"]:
            self._scans.labels("reference", "none").inc()
        elif topic == "result":
            self._scans.labels(event["status"], event["quality"]["verdict"]).inc()
            self._ended.set_to_current_time()
            for key, gauge in self._quality.items():
                gauge.set(event["quality"][key] or math.nan)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, "mrs_streamer", registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, "mrs_streamer", registry=self.registry)
