"""Which molecule each of the four states edits, and the sums of states that show it."""

from collections.abc import Mapping, Sequence

import numpy as np

from gadgets.core.axes import Real
from gadgets.experiments.editing.difference import CO_EDITED_MM
from gadgets.experiments.editing.joint import Scheme

SIGNS: Mapping[str, tuple[int, ...]] = {
    "gaba": (1, 1, -1, -1),
    "gsh": (1, -1, 1, -1),
    "third": (1, -1, -1, 1),
}
"""The Hadamard contrasts of the states A to D (Saleh et al., NeuroImage 2016;142:576)."""
_BOTH = ("GABA+", "GSH", "GABA", CO_EDITED_MM)
"""The rows that both schemes edit, and that the off states say nothing reliable of."""

SCHEMES: Mapping[str, Scheme] = {
    "hermes": Scheme(
        {"gaba": ((2.78, 4.0),), "gsh": ((1.85, 3.45),), "third": ((1.85, 4.0),)}, _BOTH, _BOTH
    ),
    "hercules": Scheme(
        {"gaba": ((2.78, 4.0),), "gsh": ((1.0, 1.6), (1.85, 3.85)), "third": ((1.85, 3.85),)},
        (*_BOTH, "Asc", "Asp", "Lac", "NAAG"),
        _BOTH,
    ),
}
"""The bands keep clear of what a pulse hits directly, which depends too much on its shape."""


def contrasts_of(states: Sequence[int]) -> dict[str, Real]:
    """Weights for rows of these states, each difference scaled as one on minus one off.

    Of three states, a difference is that of the two rows that share the other lobe. `off` has the
    rows without a pulse at 1.9 ppm, in which NAA is whole.
    """
    gaba, gsh, third = (np.array(signs, float)[list(states)] for signs in SIGNS.values())
    found = {"sum": np.full(len(states), 1 / len(states)), "off": (gaba < 0) / np.sum(gaba < 0)}
    if len(states) == 4:
        return found | {"gaba": gaba / 2, "gsh": gsh / 2, "third": third / 2}
    return found | {"gaba": gaba * (gsh == gsh.sum()), "gsh": gsh * (gaba == gaba.sum())}
