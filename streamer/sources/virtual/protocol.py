"""What the virtual scanner is asked to do. The defaults are the 7 T protocol of An 2014."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from gadgets.core.base import Settings
from gadgets.core.errors import InputError
from gadgets.parsing.safe_yaml import Located, load_yaml, typed_in
from gadgets.parsing.text import read_text, unknown
from gadgets.parsing.validation import Origin, validated
from streamer.processing.chain import CONFIG_DIR, chain_stem


class Protocol(Settings):
    """A sequence, a subject and the flaws of a scanner."""

    sequence: Literal["press", "steam", "slaser", "mega-press"] = "press"
    """The localisation."""
    refocusing_bandwidth_hz: float = Field(2000, ge=0, le=1e5)
    """Width of the refocusing pulses of PRESS, which the header does not tell; 0 makes them ideal.
    Those of semi-LASER are a standard adiabatic pair unless it is 0. Excitation is ideal."""
    refocusing_pulse: Path | None = None
    """A .pta, .RF or .txt file with their shape in PRESS."""
    spectrometer_mhz: float = Field(297.2, ge=20, le=1000)
    """Proton frequency."""
    te_ms: float = Field(98, gt=0, le=500)
    """The first echo time."""
    te1_ms: float = Field(26, gt=0, le=500)
    """The first echo of PRESS."""
    tm_ms: float = Field(30, gt=0, le=500)
    """Mixing time of STEAM."""
    tr_ms: float = Field(2500, gt=0)
    """Repetition time."""
    echo_steps: int = Field(1, ge=1, le=256)
    """Number of echo times; the transients are shared among them, one step after the other."""
    echo_step_ms: float = Field(0, ge=0, le=100)
    """Increase of the echo time in each step."""
    sampling: Literal["half-echo", "maximum-echo"] = "half-echo"
    """Whether a readout starts on the echo top, or half of the added echo time before it."""
    truth_at: Literal["mean", "first"] = "mean"
    """Whether the true amplitudes are the mean over the echo times, or those of the first."""
    edit_ppm: tuple[float | tuple[float, float], ...] = Field(
        (1.9, 7.5), min_length=2, max_length=4
    )
    """Where the pulses of MEGA-PRESS lie in each edit state, in the order in which the states take
    turns. A pair is a pulse with two lobes."""
    edit_labels: Literal["none", "counter", "header"] = "counter"
    """Whether a counter tells the edit states apart, and the header gives their pulses too."""
    edit_bandwidth_hz: float = Field(80, gt=0)
    """Width of the editing pulses."""
    bandwidth_hz: float = Field(4000, gt=0)
    """Spectral width, without oversampling."""
    points: int = Field(2048, ge=64, le=16384)
    """Samples of a FID, without oversampling."""
    oversampling: int = Field(1, ge=1, le=2)
    """2 samples twice as fast, as Siemens does."""
    channels: int = Field(32, ge=1, le=128)
    """Coil elements."""
    transients: int = Field(128, ge=1, le=65535)
    """Water-suppressed transients in all."""
    noise_scans: int = Field(2, ge=0, le=256)
    """Noise readouts at the start."""
    water_scans: int = Field(8, ge=0, le=256)
    """Unsuppressed readouts."""
    water_order: Literal["interleaved", "before", "after"] = "interleaved"
    """Where they stand among the transients."""
    water_flagged: bool = True
    """Whether they carry the water flag."""

    concentrations_mm: Mapping[str, float] = {}
    """Changes to the subject's concentrations, such as `{NAAG: 1.5}`."""
    macromolecules: bool = False
    """Whether the subject has macromolecules."""
    co_edited_mm: float = Field(0.0, ge=0)
    """A macromolecule that is edited along with GABA, in mM of GABA of the same signal."""
    snr: float = Field(242, gt=0)
    """NAA's height over the noise SD in the real spectrum of a perfect average of all transients,
    at the first echo time and without editing."""
    inhomogeneity_hz: float = Field(2.8, ge=0, le=100)
    """SD of the field across the voxel; the default makes water about 11 Hz wide at 7 T."""
    eddy_current_hz: float = 4.0
    """A field offset that starts this large and dies away in 40 ms."""
    residual_water: float = Field(2.0, ge=0)
    """Height of the residual water over NAA's."""
    water_variation: float = Field(0.1, ge=0)
    """Relative SD of the residual water from one transient to the next."""
    lipid: float = Field(0.0, ge=0)
    """Height of an unsteady lipid peak at 1.3 ppm over NAA's."""
    offset_hz: float = 0.0
    """How far the scanner's frequency is off at the start."""
    drift_hz: float = 6.0
    """Drift from the first transient to the last."""
    jitter_hz: float = Field(1.0, ge=0)
    """SD of the frequency from one readout to the next."""
    jitter_deg: float = Field(8.0, ge=0)
    """SD of the phase from one readout to the next."""
    jumps_hz: Mapping[int, float] = {}
    """Lasting frequency steps, by the transient at which they occur."""
    motion_at: tuple[int, ...] = ()
    """Transients that motion spoils: weaker, broader and with lipid."""
    fault: Literal["none", "shim", "suppression", "lipid", "dead-channel", "deaf-channel"] = "none"
    """A fault from `fault_at` to the end. A dead channel sends zeros, a deaf one noise."""
    fault_at: int = Field(0, ge=0)
    """The transient at which it sets in."""

    blocks_s: tuple[tuple[float, float], ...] = ()
    """Onset and duration of each stimulus, from the first suppressed transient."""
    rise_percent: Mapping[str, float] = {}
    """How metabolites change during a stimulus, such as `{Glu: 3}`."""
    narrowing_hz: float = 0.0
    """The Lorentzian width that every line loses under a settled BOLD response."""
    triggers: bool = False
    """Whether the first external input is high during a stimulus."""

    @property
    def echo_times_s(self) -> tuple[float, ...]:
        """One for each echo step, from `te_ms` upwards."""
        steps = range(self.echo_steps)
        return tuple((self.te_ms + step * self.echo_step_ms) / 1e3 for step in steps)

    def echo_top_s(self, step: int) -> float:
        """From the first sample to the echo top."""
        return step * self.echo_step_ms / 2e3 if self.sampling == "maximum-echo" else 0.0

    @property
    def dwell_s(self) -> float:
        """The interval at which samples are sent."""
        return 1 / (self.bandwidth_hz * self.oversampling)

    @property
    def samples(self) -> int:
        """Of one readout as it is sent, with oversampling."""
        return self.points * self.oversampling

    @property
    def readouts(self) -> int:
        """Noise, water and suppressed transients together."""
        return self.noise_scans + self.water_scans + self.transients

    @property
    def lobes(self) -> list[tuple[float, ...]]:
        """Of each edit state's pulse, in ppm."""
        return [each if isinstance(each, tuple) else (each,) for each in self.edit_ppm]

    def condition(self, transient: int) -> int:
        """The edit state or echo step of a transient."""
        if self.sequence == "mega-press":
            return transient % len(self.edit_ppm)
        return transient * self.echo_steps // self.transients


def load_protocol(
    name_or_file: str = "naag-7t", changes: Mapping[str, Any] | None = None
) -> Protocol:
    """The protocol in that file, or the one that we ship for the chain of that name.

    `changes` go on top; text among them is read as YAML.
    """
    shipped = {path.stem: path for path in sorted((CONFIG_DIR / "virtual").glob("*.yaml"))}
    path = shipped.get(chain_stem(name_or_file), Path(name_or_file))
    if not path.is_file():
        raise InputError(unknown("virtual protocol", name_or_file, shipped))
    protocol = validated(Protocol, "protocol", load_yaml(read_text(path), path.name), Origin())
    entries = {
        key.lower(): typed_in(value, f"--set {key}") for key, value in (changes or {}).items()
    }
    return validated(Protocol, "protocol", Located(entries, "--set"), Origin(), protocol)
