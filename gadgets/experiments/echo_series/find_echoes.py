"""Find the echo tops of a J-resolved scan, and let its rows start on them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from gadgets.core.base import Settings, SpectrumGadget
from gadgets.core.errors import InputError
from gadgets.core.messages import Message, Notice, Severity, Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.experiments.echo_series.echoes import Echoes, advanced, likeness
from gadgets.experiments.echo_series.estimates import Sampling
from gadgets.transients.conditions import is_echo_series
from gadgets.transients.estimates import Registration

_TOP_SHARES = {"maximum_echo": 0.5, "half_echo": 0.0}
"""The share of each step in TE by which the echo top moves in the readout."""
_STRAY_SHARES = (0.25, 1.0, -0.5)
"""What a header gives that lists twice or half the true steps, or lists them backwards."""
_CLEAR = 1.03
"""Scores closer than this ratio do not tell the two schemes apart."""
_UNEVEN = 0.05
"""Of a step; headers round their echo times."""
_LATEST_TOP = 0.75
"""Of the readout."""


class FindEchoesSettings(Settings):
    sampling: Literal["auto", "maximum_echo", "half_echo"] = "auto"
    """`maximum_echo`: each step moves the echo top by half of what it adds to the echo time.
    `half_echo`: every readout starts on its echo top. `auto` tells them apart by the singlets, and
    takes maximum-echo if they cannot tell."""


class FindEchoes(SpectrumGadget[FindEchoesSettings]):
    """Tells maximum-echo from half-echo sampling, and cuts off what precedes each echo top."""

    needs = ("spectrum",)
    makes = ("echo tops",)

    def __init__(self, settings: FindEchoesSettings, scan: ScanInfo) -> None:
        super().__init__(settings, scan)
        # `average` refuses a single echo time, and can also say which counters vary.
        self._step_s = _even_step_s(scan.echo_times_s) if is_echo_series(scan) else None

    def apply(self, spectrum: Spectrum) -> Iterable[Message]:
        """Attach the whole echoes as `Sampling`, and start each row at its top."""
        if self._step_s is None or len(spectrum.fids) < 2:
            raise InputError("find_echoes needs an echo series and `average: {conditions: mean}`.")
        echoes = Echoes(
            spectrum.fids,
            spectrum.noise_variances,
            np.array([row.echo_step for row in spectrum.conditions]),
            self.scan.echo_times_s[0],
            self._step_s,
            0.0,
            spectrum.dwell_s,
            spectrum.spectrometer_mhz,
        )
        scheme, source, notices = self._scheme(echoes)
        echoes = replace(echoes, top_share=_TOP_SHARES[scheme])
        _check_tops(echoes)
        if registration := spectrum.find(Registration):
            echoes, registration = _turned_about_tops(echoes, registration)
            spectrum = spectrum.updated(registration)
        if missing := np.setdiff1d(np.arange(echoes.steps[-1]), echoes.steps).tolist():
            text = f"{len(missing)} echo step(s) are missing, the first being step {missing[0]}"
            notices.append(Notice(f"{text}; the 2D spectra have ridges along F1."))
        fids = advanced(echoes.fids, echoes.tops_s, echoes.dwell_s)
        return *notices, spectrum.updated(Sampling(scheme, source, echoes), fids=fids)

    def _scheme(self, echoes: Echoes) -> tuple[str, str, list[Notice]]:
        """The scheme, what decided it, and what speaks against it."""
        shares = np.array([*_TOP_SHARES.values(), *_STRAY_SHARES])
        grid = echoes.dwell_s, echoes.spectrometer_mhz
        scores = likeness(echoes.fids, echoes.added_s, *grid, shares)
        maximum, half = scores[:2]
        seen = "maximum_echo" if maximum >= half else "half_echo"
        clear = scores[:2].max() > _CLEAR * scores[:2].min()
        declared = self.settings.sampling
        notices = []
        if scores[2:].max() > 1.2 * scores[:2].max():
            share = _STRAY_SHARES[scores[2:].argmax()]
            text = (
                f"The echo tops move by about {1e3 * share * echoes.step_s:.3g} ms a step, which "
                f"suits neither sampling for the header's steps of {1e3 * echoes.step_s:.3g} ms. "
                "The header must list the true echo times."
            )
            notices.append(Notice(text, Severity.FAIL))
        elif clear and declared not in ("auto", seen):
            text = f"find_echoes.sampling is {declared}, but the data are of {seen} sampling."
            notices.append(Notice(text, Severity.FAIL))
        if declared != "auto":
            return declared, "settings", notices
        if clear:
            return seen, "data", notices
        text = "The data do not show their sampling; maximum-echo is assumed"
        return "maximum_echo", "assumed", [*notices, Notice(f"{text} (find_echoes.sampling).")]


def _even_step_s(echo_times_s: tuple[float, ...]) -> float:
    times_ms = 1e3 * np.array(echo_times_s)
    even_ms, step_ms = np.linspace(times_ms[0], times_ms[-1], len(times_ms), retstep=True)
    if not (step_ms > 0 and np.abs(times_ms - even_ms).max() <= _UNEVEN * step_ms):
        steps_ms = np.diff(times_ms)
        listed = ", ".join(f"{each:.4g}" for each in times_ms[:6]) + ", ..." * (len(times_ms) > 6)
        raise InputError(
            f"JPRESS needs echo times that rise in equal steps, but the header's {len(times_ms)} "
            f"({listed} ms) have steps from {steps_ms.min():.4g} to {steps_ms.max():.4g} ms."
        )
    return float(step_ms) / 1e3


def _check_tops(echoes: Echoes) -> None:
    readout_s = echoes.fids.shape[1] * echoes.dwell_s
    if echoes.tops_s[-1] > _LATEST_TOP * readout_s:
        raise InputError(
            f"With maximum-echo sampling the last echo top lies at {1e3 * echoes.tops_s[-1]:.0f} "
            f"ms, but a readout lasts only {1e3 * readout_s:.0f} ms."
        )


def _turned_about_tops(echoes: Echoes, registration: Registration) -> tuple[Echoes, Registration]:
    """Registration shifts a row about its first sample, but the echo refocuses an offset."""
    rows, undone_hz = registration.row_means_hz()
    turn_rad = -2 * np.pi * undone_hz[: len(echoes.steps)] * echoes.tops_s
    tops_s = echoes.tops_s.take(rows, mode="clip")
    moved = registration.moved(0.0, 360 * (registration.frequency_hz - undone_hz[rows]) * tops_s)
    unregistered = advanced(registration.unregistered, echoes.tops_s, echoes.dwell_s)
    return echoes.without(0.0, turn_rad), replace(moved, unregistered=unregistered)
