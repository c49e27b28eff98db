"""Put subject, magnet and coils together into the readouts of one scan."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.core.axes import Complex, Real, ppm_axis, shifted, time_axis_s, transform, within
from gadgets.core.errors import InputError
from gadgets.core.messages import Readout, Role
from gadgets.core.scan import ScanInfo, Voxel
from streamer.sources.virtual.editing import EditedSignal, header_parameters
from streamer.sources.virtual.hardware import (
    CoilArray,
    dephasing,
    eddy_current,
    field_map_hz,
    white_noise,
)
from streamer.sources.virtual.protocol import Protocol
from streamer.sources.virtual.stimulus import Response, with_triggers
from streamer.sources.virtual.subject import Subject
from streamer.wire.messages import ConfigName, Text, WireMessage
from streamer.wire.readouts import scan_messages

RECEIVER_SCALE = 1e-8
"""Sample units for 1 mM of protons, which gives the size of Siemens raw data."""

_SEQUENCE_NAMES = {
    "press": "svs_se",
    "steam": "svs_st",
    "slaser": "svs_slaser",
    "mega-press": "svs_mega_press",
}
"""In the manner of Siemens, so that the chain has to recognise them."""
_SUMS = {
    "tNAA": ("NAA", "NAAG"),
    "tCr": ("Cr", "PCr"),
    "tCho": ("GPC", "PCh"),
    "Glx": ("Glu", "Gln"),
}
"""The truth lists these too, since results report them."""


class VirtualScan:
    """One scan. The seed fixes the field, the coils, the drift and the noise."""

    def __init__(self, protocol: Protocol, seed: int = 0) -> None:
        self.protocol, self.seed = protocol, seed
        self.subject = Subject(protocol)
        rng = np.random.default_rng([seed, 0])
        field_hz = field_map_hz(rng, 1.0)
        self.coils = CoilArray.random(rng, protocol.channels)
        self.lineshape = self._lineshape(field_hz * protocol.inhomogeneity_hz)
        self._lost_shim = self._lineshape(field_hz * 0.08 * protocol.spectrometer_mhz)

        times_s = protocol.echo_times_s
        plain = [
            self.subject.metabolites(te_s, top_s=protocol.echo_top_s(step))
            for step, te_s in enumerate(times_s)
        ]
        self._metabolites = plain
        self._edited = None
        if protocol.sequence == "mega-press":
            self._edited = EditedSignal(protocol, self.subject)
            self._metabolites = list(map(self._edited.metabolites, range(len(protocol.edit_ppm))))
        self._naa_height = self._height(plain[0] * self.lineshape, (1.9, 2.1))
        self._water = self.subject.water(times_s[0]).astype(complex)
        self._unit_water = self._as_tall_as_naa(self._water)
        self._unit_lipid = self._as_tall_as_naa(self.subject.lipid())
        # The real part of the spectrum of white noise has a variance of N sigma^2 / 2.
        spread = np.sqrt(protocol.samples / 2 / protocol.transients)
        self.noise_sd = RECEIVER_SCALE * self._naa_height / protocol.snr / spread
        """Of a complex sample in one transient, under the best combination with a gain of 1."""

        places = [n for n, (role, *_) in enumerate(_schedule(protocol)) if role is Role.SUPPRESSED]
        self._response = Response(self.subject, protocol, np.array(places) - places[0])
        count = protocol.transients
        self._field_hz = protocol.offset_hz + np.linspace(0, protocol.drift_hz, count)
        for transient, jump_hz in protocol.jumps_hz.items():
            self._field_hz[transient:] += jump_hz
        self.frequency_hz = self._field_hz + rng.normal(0, protocol.jitter_hz, count)
        self.phase_deg = rng.normal(0, protocol.jitter_deg, count)

    @property
    def info(self) -> ScanInfo:
        """The header."""
        protocol = self.protocol
        press = protocol.sequence in ("press", "mega-press")
        one_echo = protocol.echo_steps == 1
        return ScanInfo(
            spectrometer_mhz=protocol.spectrometer_mhz,
            echo_times_s=protocol.echo_times_s,
            repetition_time_s=protocol.tr_ms / 1e3,
            te1_s=protocol.te1_ms / 1e3 if press else None,
            te2_s=(protocol.te_ms - protocol.te1_ms) / 1e3 if press and one_echo else None,
            mixing_time_s=protocol.tm_ms / 1e3 if protocol.sequence == "steam" else None,
            sequence_name=_SEQUENCE_NAMES[protocol.sequence],
            protocol_name=_SEQUENCE_NAMES[protocol.sequence],
            vector_size=protocol.points,
            spectral_width_hz=protocol.bandwidth_hz,
            expected_transients=protocol.transients,
            voxel=Voxel((20.0, 20.0, 20.0), (-22.0, -30.0, 25.0)),
            vendor="mrs-streamer",
            model="virtual scanner",
            parameters=header_parameters(protocol),
        )

    def clean_fid(self, condition: int = 0) -> Complex:
        """The metabolites of one transient, with the lineshape but no offset, water or noise."""
        lineshape = self._refocused(self.lineshape, self.protocol.echo_top_s(condition))
        return RECEIVER_SCALE * self._metabolites[condition] * lineshape

    def readouts(self) -> Iterator[Readout]:
        """The readouts in order, made one at a time and alike on every call."""
        protocol, rng = self.protocol, np.random.default_rng([self.seed, 1])
        mixing = (self.noise_sd * np.linalg.cholesky(self.coils.covariance)).astype(np.complex64)
        sensitivities = (RECEIVER_SCALE * self.coils.sensitivities[:, None]).astype(np.complex64)
        for position, (role, index, transient) in enumerate(_schedule(protocol)):
            fault = protocol.fault if transient >= protocol.fault_at else "none"
            samples = mixing @ white_noise(rng, (protocol.channels, protocol.samples))
            if role is not Role.NOISE:
                signal = sensitivities * self._signal(rng, role, transient, fault).astype("c8")
                if fault == "deaf-channel":
                    signal[np.argmax(np.abs(sensitivities))] = 0
                samples += signal
            if fault == "dead-channel":
                samples[np.argmax(np.abs(sensitivities))] = 0
            flagged = role is Role.NOISE or (role is Role.WATER and protocol.water_flagged)
            yield Readout(
                samples,
                protocol.dwell_s,
                role if flagged else None,
                _counters(protocol, role, index),
                time_s=position * protocol.tr_ms / 1e3,
            )

    def messages(self, chain: str) -> Iterator[WireMessage]:
        """All that a scanner sends when it asks for this chain.

        The subject's water and relaxation times go as parameters, so that the mM can be true.
        """
        yield ConfigName(chain)
        messages = scan_messages(self.info, self.readouts())
        yield next(messages)
        constants = {f"quantify_{key}": value for key, value in self.subject.constants().items()}
        yield Text(json.dumps({"parameters": constants}))
        yield from with_triggers(self.protocol, messages)

    def write_truth(self, path: Path) -> dict[str, Any]:
        """Save `truth` as JSON, and return it."""
        truth = self.truth()
        path.write_text(json.dumps(truth, indent=1))
        return truth

    def truth(self) -> dict[str, Any]:
        """What a perfect analysis would report, under the names of `result.json`.

        With several echo times, an amplitude is the mean over them or that of the first.
        """
        millimolar, times_s = dict(self.subject.concentrations_mm), self.protocol.echo_times_s
        if self.protocol.truth_at == "first":
            times_s = times_s[:1]
        amplitudes = {
            name: float(np.mean([self.subject.amplitude(name, te_s) for te_s in times_s]))
            for name in millimolar
        }
        for table in (millimolar, amplitudes):
            table |= {total: sum(table[name] for name in parts) for total, parts in _SUMS.items()}
        if self.protocol.sequence == "mega-press":
            millimolar["GABA+"] = millimolar["GABA"] + self.protocol.co_edited_mm
            amplitudes["GABA+"] = self.subject.amplitude("GABA", times_s[0], millimolar["GABA+"])
        tcr, naa = amplitudes["tCr"], amplitudes["NAA"]
        corrupted = set(self.protocol.motion_at)
        return {
            "seed": self.seed,
            "protocol": self.protocol.model_dump(mode="json"),
            "metabolites": {
                name: {
                    "ratio_to_tcr": amplitude / tcr if tcr else None,
                    "ratio_to_naa": amplitude / naa if naa else None,
                    "concentration_mm": millimolar[name],
                }
                for name, amplitude in amplitudes.items()
            },
            "transients": [
                {"frequency_hz": hz, "phase_deg": deg, "rejected": index in corrupted}
                for index, (hz, deg) in enumerate(
                    zip(self.frequency_hz.tolist(), self.phase_deg.tolist(), strict=True)
                )
            ],
        }

    def _signal(self, rng: np.random.Generator, role: Role, transient: int, fault: str) -> Complex:
        protocol = self.protocol
        lineshape = self._lost_shim if fault == "shim" else self.lineshape
        if role is Role.WATER:
            offset_hz = self._field_hz[transient] + rng.normal(0, protocol.jitter_hz)
            phase_rad = np.radians(rng.normal(0, protocol.jitter_deg))
            return shifted(self._water * lineshape, protocol.dwell_s, offset_hz, phase_rad)
        water = protocol.residual_water * (1 + protocol.water_variation * _complex_normal(rng))
        lipid = (protocol.lipid + 3 * (fault == "lipid")) * (1 + 0.3 * _complex_normal(rng))
        fid = self._metabolites[protocol.condition(transient)]
        if self._edited:  # The pulses were tuned at the start of the scan.
            state = protocol.condition(transient)
            fid = self._edited.metabolites(state, self.frequency_hz[transient] - protocol.offset_hz)
            water *= self._edited.water_left(state)
        fid = fid + self._response.rise(transient)
        lineshape = lineshape * self._response.narrowing(transient)
        lost_shim, unit_lipid = self._lost_shim, self._unit_lipid
        if top_s := protocol.echo_top_s(protocol.condition(transient)):
            lineshape, lost_shim = (self._refocused(each, top_s) for each in (lineshape, lost_shim))
            unit_lipid = self.subject.lipid(top_s) * unit_lipid[0] / self.subject.lipid()[0]
            water *= np.exp(-top_s / self.subject.t2_s("water"))
        if transient in protocol.motion_at:
            fid = fid * (lineshape + lost_shim) / 2 * 0.6
            lipid += 0.5
        fid = fid + water * self._unit_water + lipid * unit_lipid
        if fault == "suppression":
            fid = fid + 0.2 * self._water
        offset_hz, phase_rad = self.frequency_hz[transient], np.radians(self.phase_deg[transient])
        phase_rad -= 2 * np.pi * offset_hz * top_s  # The echo refocuses the offset.
        return shifted(fid * lineshape, protocol.dwell_s, offset_hz, phase_rad)

    def _refocused(self, lineshape: Complex, top_s: float) -> Complex:
        """The field's part runs both ways from the echo top; eddy currents from sample 0."""
        time_s = time_axis_s(len(lineshape), self.protocol.dwell_s)
        winding = eddy_current(time_s, self.protocol.eddy_current_hz)
        field = np.interp(np.abs(time_s - top_s), time_s, lineshape / winding)
        return np.where(time_s < top_s, field.conj(), field) * winding

    def _lineshape(self, field_hz: Real) -> Complex:
        samples, dwell_s = self.protocol.samples, self.protocol.dwell_s
        winding = eddy_current(time_axis_s(samples, dwell_s), self.protocol.eddy_current_hz)
        return dephasing(field_hz, samples, dwell_s) * winding

    def _height(self, fid: Complex, band: tuple[float, float] = (-np.inf, np.inf)) -> float:
        points = 4 * fid.size
        ppm = ppm_axis(points, self.protocol.dwell_s, self.protocol.spectrometer_mhz)
        inside = within(ppm, band)
        if not inside.any():
            raise InputError(f"bandwidth_hz is too small: the spectrum ends at {ppm[0]:.1f} ppm")
        return float(np.abs(transform(fid, points)[inside]).max())

    def _as_tall_as_naa(self, fid: Complex) -> Complex:
        return fid * self._naa_height / self._height(fid * self.lineshape)


def _complex_normal(rng: np.random.Generator) -> complex:
    return complex(white_noise(rng, (1,))[0])


def _counters(protocol: Protocol, role: Role, index: int) -> dict[str, int]:
    if role is not Role.SUPPRESSED:
        return {"average": index}
    if protocol.sequence == "mega-press":
        cycle, state = divmod(
            index, 1 if protocol.edit_labels == "none" else len(protocol.edit_ppm)
        )
        return {"average": cycle, "contrast": state}
    per_step = -(-protocol.transients // protocol.echo_steps)
    return {"average": index % per_step, "contrast": protocol.condition(index)}


def _schedule(protocol: Protocol) -> Iterator[tuple[Role, int, int]]:
    """Each readout's role, its index within that role, and the transient nearest in time."""
    count, waters = protocol.transients, protocol.water_scans
    # 128 transients and 8 water scans give the paper's one after every 15.
    spacing = max((count - 1) // max(waters, 1), 1)
    after = {
        "before": [-1] * waters,
        "after": [count - 1] * waters,
        "interleaved": [min((water + 1) * spacing, count) - 1 for water in range(waters)],
    }[protocol.water_order]
    for index in range(protocol.noise_scans):
        yield Role.NOISE, index, 0
    for transient in range(-1, count):
        if transient >= 0:
            yield Role.SUPPRESSED, transient, transient
        for water in (water for water in range(waters) if after[water] == transient):
            yield Role.WATER, water, max(transient, 0)
