"""What the field and the gradients do to every line."""

from itertools import combinations_with_replacement

import numpy as np

from benchmarks.scans.design import Design
from gadgets.core.axes import Complex, Real, frequency_axis_hz, time_axis_s, transform, voigt_decay

_GRID = 14
_BINS = 160


def lineshapes(design: Design, naa_decay: Real) -> tuple[Complex, Complex]:
    """The envelopes of tissue and of fluid, which lies in folds and has no microscopic field.

    The field is a random polynomial of third order, so its lines are skewed and no Voigt lines.
    """
    rng = np.random.default_rng([design.seed, 1])
    axis = (np.arange(_GRID) + 0.5) * 2 / _GRID - 1
    place = np.reshape(np.meshgrid(axis, axis, axis), (3, -1))
    field = sum(
        size * rng.normal() * place[list(powers)].prod(axis=0)
        for order, size in ((1, 0.5), (2, 1.0), (3, 0.5))
        for powers in combinations_with_replacement(range(3), order)
    )
    field = (field - np.median(field)) / field.std()
    folds = (1 + np.cos(rng.normal(0, 4, 3) @ place + rng.uniform(0, 2 * np.pi))) ** 2
    folds /= folds.mean()
    time_s = time_axis_s(design.samples, design.dwell_s)

    def envelope(weights: Real, scale_hz: float, microscopic: bool) -> Complex:
        share, edges = np.histogram(field, _BINS, weights=weights)
        turns = np.exp(2j * np.pi * scale_hz * np.outer(time_s, (edges[1:] + edges[:-1]) / 2))
        smooth = voigt_decay(time_s, 0.4 * scale_hz * microscopic, 0.6 * scale_hz)
        return turns @ (share / share.sum()) * smooth

    tissue = np.clip(1 - design.csf * folds, 0, None)
    wanted_hz = design.linewidth_hz or 1.2 + 1.4 * design.tesla
    natural_hz, scale_hz = _width_hz(naa_decay + 0j, design.dwell_s), wanted_hz / 3
    for _ in range(3):
        width_hz = _width_hz(envelope(tissue, scale_hz, True) * naa_decay, design.dwell_s)
        scale_hz *= max(wanted_hz - natural_hz, 0.1) / max(width_hz - natural_hz, 0.1)
    winding = _gradient_winding(design, time_s, rng)
    return (
        envelope(tissue, scale_hz, not design.phantom) * winding,
        envelope(folds, scale_hz, False) * winding,
    )


def _gradient_winding(design: Design, time_s: Real, rng: np.random.Generator) -> Complex:
    """Two eddy currents and the coil's vibrations, as a phase."""
    lasting_s = rng.uniform((0.01, 0.06), (0.03, 0.15))
    sizes_rad = design.eddy_rad * rng.choice((-1, 1)) * np.array([rng.uniform(-0.5, 0.5), 1])
    phase_rad = -np.expm1(-time_s[:, None] / lasting_s) @ sizes_rad
    for hertz, depth_rad in design.sidebands:
        swing = np.sin(2 * np.pi * hertz * time_s + rng.uniform(0, 2 * np.pi))
        phase_rad += depth_rad * swing * np.exp(-1e3 * time_s / design.sideband_decay_ms)
    return np.exp(1j * phase_rad)


def _width_hz(fid: Complex, dwell_s: float) -> float:
    real = transform(fid, 16 * fid.size).real
    above = frequency_axis_hz(real.size, dwell_s)[real > real.max() / 2]
    return float(above[-1] - above[0])
