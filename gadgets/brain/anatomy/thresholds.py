"""Propose the two thresholds that part CSF, grey and white matter in a T1-weighted image."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gadgets.core.axes import Real

_BINS = 128
"""The mixture is fitted to a histogram, so its cost does not grow with the image."""
_USUAL_CSF_OVER_GREY = 0.35
"""The assumed brightness of CSF where the image holds too little to measure it."""
_GREY_OVER_WHITE = (0.45, 0.87)
"""What T1 weighting allows for the brightness of grey matter."""
_CSF_OVER_GREY = (0.0, 0.65)
"""What T1 weighting allows. It keeps a plentiful tissue from being split in two."""


@dataclass(frozen=True)
class Proposal:
    """Thresholds halfway between the tissues, where a pixel is half of each."""

    thresholds: tuple[float, float]
    clear: bool
    """False unless grey and white matter are both there and stand apart."""


def propose_thresholds(values: Real, weights: Real) -> Proposal:
    """Fit three Gaussians of one width to the histogram, by expectation maximisation.

    A flat fourth class takes up mixed pixels, fat and vessels.
    """
    top = 1.2 * float(np.quantile(values, 0.98, weights=weights, method="inverted_cdf"))
    counts, edges = np.histogram(values / top, _BINS, (0.0, 1.0), weights=weights)
    counts, levels = counts / counts.sum(), (edges[1:] + edges[:-1]) / 2
    starts = product(np.linspace(0.35, 0.85, 6), (0.6, 0.78))
    means = np.array(
        [(_USUAL_CSF_OVER_GREY * grey * white, grey * white, white) for white, grey in starts]
    )
    shares, widths = np.full((len(means), 4), 0.25), np.full(len(means), 0.04)
    for _ in range(100):
        distances = levels - means[..., None]  # (starts, tissues, bins)
        spread = widths[:, None, None]
        bells = np.exp(-0.5 * (distances / spread) ** 2) / (spread * np.sqrt(2 * np.pi))
        parts = shares[..., None] * np.concatenate([bells, np.ones_like(bells[:, :1])], axis=1)
        density = parts.sum(axis=1) + 1e-12
        members = parts * (counts / density)[:, None] + 1e-15
        shares = members.sum(axis=2)
        scatter = (members[:, :3] * distances**2).sum(axis=(1, 2)) / shares[:, :3].sum(axis=1)
        widths = np.maximum(np.sqrt(scatter), 1 / _BINS)
        means = members[:, :3] @ levels / shares[:, :3]
        means[:, 1] = np.clip(means[:, 1], *np.outer(_GREY_OVER_WHITE, means[:, 2]))
        # Where there is next to no CSF, its usual brightness stands in.
        known = shares[:, 0] / (shares[:, 0] + 0.01)
        means[:, 0] = known * means[:, 0] + (1 - known) * _USUAL_CSF_OVER_GREY * means[:, 1]
        means[:, 0] = np.clip(means[:, 0], *np.outer(_CSF_OVER_GREY, means[:, 1]))
    best = np.argmax(np.log(density) @ counts)
    csf, grey, white = top * means[best]
    clear = white - grey > 2.5 * top * widths[best] and shares[best, 1:3].min() > 0.001
    return Proposal((float(csf + grey) / 2, float(grey + white) / 2), bool(clear))
