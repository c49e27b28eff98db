"""Does the synthetic tissue-water reference beat measured water in a voxel with 30 % CSF?

A folded fissure runs through an oblique voxel at 7 T. The field comes from air cavities nearby,
from the susceptibility of CSF and from errors of a second-order shim; it is no polynomial. The
chain sees a noisy 1 mm T1-weighted image and a noisy 3 mm field map, and proposes its own
thresholds. Eddy currents act on water and metabolites alike.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement
from pathlib import Path

import nibabel
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from gadgets.core.axes import Real, time_axis_s
from gadgets.core.messages import Readout, Role
from gadgets.core.scan import Voxel
from gadgets.spectrum.estimates import TissueWater
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.processing.result import Result
from streamer.sources.virtual import Protocol, VirtualScan
from streamer.sources.virtual.hardware import dephasing, eddy_current

FIELDS = 16
DRAWS = 3
QUIET_SNR = 5000
SIDE = 60
"""Pixels of 1 mm along each side of the images."""
CENTRE_RAS_MM = np.array([6.0, -40.0, 30.0])
PROTOCOL = Protocol(
    channels=1, transients=4, water_scans=2, drift_hz=0, jitter_hz=0, jitter_deg=0, residual_water=0
)
CSF_WATER_MM, CSF_T1_S, CSF_T2_S = 53_800, 4.4, 1.0
CSF_SUSCEPTIBILITY_PPM = 0.01
MAP_PIXEL_MM, MAP_NOISE_HZ = 3, 1.5


class Head:
    """The tissue and the field around a 20 mm voxel."""

    def __init__(self, seed: int, csf_fraction: float = 0.3) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self._mm = np.moveaxis(np.indices((SIDE,) * 3), 0, -1) - (SIDE - 1) / 2
        sides = Rotation.random(random_state=seed).as_matrix()
        self.voxel = Voxel(
            (20.0, 20.0, 20.0),
            tuple(CENTRE_RAS_MM * (-1, -1, 1)),
            tuple(map(tuple, sides * (-1, -1, 1))),
        )
        self._inside = (np.abs(self._mm @ sides.T) < 10).all(axis=-1)
        folds = gaussian_filter(rng.normal(size=(SIDE,) * 3), 5, mode="wrap")
        depth = np.abs(self._mm @ sides[0] - rng.uniform(0, 7) + 3 * folds / folds.std())
        shore = np.quantile(depth[self._inside], csf_fraction)
        self.csf = depth < shore
        self._brightness = np.select([self.csf, depth < shore + 3], [200.0, 650.0], 1000.0)
        self.field_hz = self._field_hz()

    def _field_hz(self) -> Real:
        rng, mm, inside = self._rng, self._mm, self._inside
        field = np.zeros((SIDE,) * 3)
        for direction in rng.normal(size=(3, 3)):
            away = mm - rng.uniform(30, 45) * direction / np.linalg.norm(direction)
            distance = np.maximum(np.linalg.norm(away, axis=-1), 8)
            # A sphere of air, 9.4 ppm from tissue and 6 mm in radius.
            field += 9.4 / 3 * (6 / distance) ** 3 * (3 * (away[..., 2] / distance) ** 2 - 1)
        k = np.meshgrid(*[np.fft.fftfreq(SIDE)] * 3, indexing="ij")
        dipole = 1 / 3 - k[2] ** 2 / np.maximum(sum(axis**2 for axis in k), 1e-12)
        field += CSF_SUSCEPTIBILITY_PPM * np.fft.ifftn(np.fft.fftn(self.csf) * dipole).real
        field *= PROTOCOL.spectrometer_mhz
        axes = [np.ones_like(field), *np.moveaxis(mm / 10, -1, 0)]
        shims = np.stack([a * b for a, b in combinations_with_replacement(axes, 2)], axis=-1)
        field -= shims @ np.linalg.lstsq(shims[inside], field[inside])[0]
        error = shims @ rng.normal(size=shims.shape[-1])
        return field + (error - error[inside].mean()) * 3.0 / error[inside].std()

    def save_images(self, folder: Path) -> dict[str, Path]:
        """Write the images, and return the settings that name them."""
        t1 = gaussian_filter(self._brightness, 0.5) + self._rng.normal(0, 40, (SIDE,) * 3)
        blocks = self.field_hz.reshape((SIDE // MAP_PIXEL_MM, MAP_PIXEL_MM) * 3).mean(
            axis=(1, 3, 5)
        )
        b0 = blocks + self._rng.normal(0, MAP_NOISE_HZ, blocks.shape)
        paths = {}
        for name, pixels, step in (("t1_image", t1, 1), ("b0_map", b0, MAP_PIXEL_MM)):
            affine = np.diag([step, step, step, 1.0])
            affine[:3, 3] = CENTRE_RAS_MM - (SIDE - step) / 2
            paths[f"tissue.{name}"] = path = folder / f"{name}.nii"
            nibabel.save(nibabel.Nifti1Image(pixels.astype(np.float32), affine), path)
        return paths

    def scan(self, seed: int, snr: float = PROTOCOL.snr) -> tuple[VirtualScan, list[Readout]]:
        """The virtual scanner's NAAG protocol, in this head."""
        scan = VirtualScan(PROTOCOL.model_copy(update={"snr": snr}), seed)
        points, dwell_s = PROTOCOL.samples, PROTOCOL.dwell_s
        time_s, te_s = time_axis_s(points, dwell_s), PROTOCOL.te_ms / 1e3
        eddy = eddy_current(time_s, PROTOCOL.eddy_current_hz)
        tissue, csf = (
            dephasing(self.field_hz[self._inside & part], points, dwell_s) * eddy
            for part in (~self.csf, self.csf)
        )
        share = self.csf[self._inside].mean()
        fluid = 2 * CSF_WATER_MM * -np.expm1(-PROTOCOL.tr_ms / 1e3 / CSF_T1_S)
        fluid *= share / (1 - share) * np.exp(-(te_s + time_s) / CSF_T2_S)

        def readouts(lineshape: np.ndarray, water: bool) -> Iterator[Readout]:
            scan.lineshape = lineshape
            return (each for each in scan.readouts() if (each.role is Role.WATER) == water)

        # The scanner multiplies the tissue's water by its lineshape, so CSF is folded into that.
        water = list(readouts(tissue + csf * fluid / scan.subject.water(te_s), water=True))
        return scan, [*readouts(tissue, water=False), *water]

    def analyse(self, scan: VirtualScan, readouts: list[Readout], settings: dict) -> Result:
        chain = load_chain("naag-7t").with_settings(settings)
        return run_chain(chain, replace(scan.info, voxel=self.voxel), readouts)


def naag_error_percent(result: Result, scan: VirtualScan) -> float:
    truth = scan.truth()["metabolites"]["NAAG"]["ratio_to_naa"]
    return 100 * (result.metabolites["NAAG"]["ratio_to_naa"] / truth - 1)


def main() -> None:
    print(
        f"NAAG/NAA error in %: at SNR {QUIET_SNR}, and RMS of {DRAWS} draws at SNR {PROTOCOL.snr:g}"
    )
    names = ("no correction", "measured water", "synthetic")
    print("field" + "".join(f"{name:>16}" for name in names) + "   CSF found")
    table = []
    for seed in range(FIELDS):
        head, errors, refused = Head(seed), [], 0
        with tempfile.TemporaryDirectory() as folder:
            choices = ({"lineshape.method": "none"}, {}, head.save_images(Path(folder)))
            for draw, snr in enumerate([QUIET_SNR] + DRAWS * [PROTOCOL.snr]):
                scan, readouts = head.scan(100 * seed + draw, snr)
                results = [head.analyse(scan, readouts, settings) for settings in choices]
                errors.append([naag_error_percent(result, scan) for result in results])
                refused += results[-1].find(TissueWater) is None
        table.append(np.array([errors[0], _rms(errors[1:])]))
        csf = results[-1].as_dict()["tissue"]["csf"]
        print(f"{seed:5}{_cells(table[-1])}{csf:12.1%}" + "  map refused" * bool(refused))
    print(f"  RMS{_cells(_rms(table))}")


def _rms(rows: list) -> Real:
    return np.sqrt(np.mean(np.square(rows), axis=0))


def _cells(row: Real) -> str:
    return "".join(f"{quiet:10.1f}{noisy:6.1f}" for quiet, noisy in row.T)


if __name__ == "__main__":
    main()
