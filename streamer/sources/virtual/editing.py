"""The edit states of the virtual scanner, whose pulses stay put while the field drifts."""

import numpy as np

from gadgets.core.axes import CENTRE_PPM, Complex
from streamer.sources.virtual.protocol import Protocol
from streamer.sources.virtual.subject import Subject

_NODES_PER_WIDTH = 5
"""Between nodes this close, a parabola follows the pulse's profile to 0.3 %."""
_LEAST_WATER = 0.1
"""Of the residual water, a pulse that lies on it leaves what comes from outside the voxel."""


class EditedSignal:
    """The subject's signal in any edit state, at any drift from the start of the scan."""

    def __init__(self, protocol: Protocol, subject: Subject) -> None:
        self._protocol, self._subject = protocol, subject
        self._node_hz = protocol.edit_bandwidth_hz / _NODES_PER_WIDTH
        self._nodes: dict[tuple[int, int], Complex] = {}

    def metabolites(self, state: int, drift_hz: float = 0.0) -> Complex:
        """Interpolated between the three nearest drifts that were simulated."""
        node = round(drift_hz / self._node_hz)
        if not (x := drift_hz / self._node_hz - node):
            return self._at(state, node)
        low, middle, high = (self._at(state, node + side) for side in (-1, 0, 1))
        return middle + x * (high - low) / 2 + x**2 * ((high + low) / 2 - middle)

    def water_left(self, state: int) -> float:
        """The share of the residual water that neither of the two pulses has flipped."""
        protocol = self._protocol
        away_hz = (np.array(protocol.lobes[state]) - CENTRE_PPM) * protocol.spectrometer_mhz
        flipped = np.max(0.5 ** (2 * away_hz / protocol.edit_bandwidth_hz) ** 2)
        return max(float((1 - flipped) ** 2), _LEAST_WATER)

    def _at(self, state: int, node: int) -> Complex:
        if (state, node) not in self._nodes:
            protocol = self._protocol
            drift_ppm = node * self._node_hz / protocol.spectrometer_mhz
            self._nodes[state, node] = self._subject.metabolites(
                protocol.echo_times_s[0], protocol.lobes[state], drift_ppm=drift_ppm
            )
        return self._nodes[state, node]


def header_parameters(protocol: Protocol) -> dict[str, float]:
    """Where each state's pulse lies, for a header that tells it."""
    return {
        f"EditPulse_{state}_{lobe}": ppm
        for state, lobes in enumerate(protocol.lobes if protocol.edit_labels == "header" else ())
        for lobe, ppm in enumerate(lobes)
    }
