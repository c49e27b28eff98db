"""How long does a basis take, and what do the short cuts cost in accuracy?"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import tempfile
import time

import numpy as np

from gadgets.basis.cache import cached_lines
from gadgets.basis.provide import BRAIN, BasisSettings, ProvideBasis
from gadgets.core.axes import time_axis_s, voigt_decay
from gadgets.core.messages import Spectrum
from gadgets.core.scan import ScanInfo
from gadgets.spins.pulses import shaped
from gadgets.spins.sequences import IDEAL, Slices, press
from gadgets.spins.shapes import sinc, slr_refocusing
from gadgets.spins.simulate import simulate

POINTS, DWELL_S = 2048, 1 / 4000
DECAY = voigt_decay(time_axis_s(POINTS, DWELL_S), 4.0)


def cpu_ms(work):
    start = time.process_time()
    result = work()
    return 1e3 * (time.process_time() - start), result


def percent(fid, exact):
    return 100 * np.linalg.norm((fid - exact) * DECAY) / np.linalg.norm(exact * DECAY)


def glutamate():
    def fid(slices):
        return simulate("Glu", press(0.014, 0.016, slices), 297.2).fid(POINTS, DWELL_S, 297.2)

    pulses = shaped(sinc(128), 90, 0.0026), shaped(slr_refocusing(128), 180, 0.0052)
    finest = fid(Slices(*pulses, 201))
    print(f"{'Glutamate, PRESS 14 + 16 ms, 7 T':44}CPU ms   % from 201^3")
    cases = {f"three 128-step pulses, {n}^3": Slices(*pulses, n) for n in (32, 48, 201)}
    for name, slices in {"ideal pulses": IDEAL, **cases}.items():
        times_ms = [cpu_ms(lambda slices=slices: fid(slices))[0] for _ in range(5)]
        print(f"{name:44}{np.median(times_ms):6.1f}{percent(fid(slices), finest):15.2f}")


def gadget():
    cases = {
        "ideal PRESS": ((0.03,), [1.0], {"pulses": "ideal"}),
        "shaped PRESS": (
            (0.03,),
            [1.0],
            {"excitation_ms": 2.6, "refocusing_ms": 5.2, "te1_ms": 13},
        ),
        "the default family for PRESS": ((0.03,), [1.0], {}),
        "MEGA-PRESS, on and off": ((0.068,), [1.0, -1.0], {"sequence": "mega_press"}),
        "32 echo times": (tuple(0.035 + 0.006 * np.arange(32)), [1 / 32] * 32, {}),
        "100 echo times": (tuple(0.03 + 0.002 * np.arange(100)), [0.01] * 100, {}),
    }
    print(f"\n{'The gadget, 20 metabolites, 3 T: CPU ms':44}  cold   cached   attach")
    for name, (echo_times_s, weights, settings) in cases.items():
        rows = np.array(weights)
        spectrum = Spectrum(np.zeros((rows.size, POINTS), complex), rows, rows, DWELL_S, 123.22)
        times_ms = []
        for _ in range(2):
            start = time.process_time()
            step = ProvideBasis(
                BasisSettings(library=(), **settings), ScanInfo(123.22, echo_times_s)
            )
            step.apply(spectrum)
            times_ms.append(1e3 * (time.process_time() - start))
        start = time.process_time()
        step.apply(spectrum)
        attach_ms = 1e3 * (time.process_time() - start)
        print(f"{name:44}{times_ms[0]:6.0f}{times_ms[1]:9.0f}{attach_ms:9.2f}")


def rounding():
    print("\nThe cache's rounding of the frequency at its worst, 4 Hz lines")
    for mhz, te_s in ((123.249, 0.03), (123.249, 0.144), (297.249, 0.098)):
        sequence = press(0.013, te_s - 0.013)
        errors = [
            percent(*(x.fid(POINTS, DWELL_S, mhz) for x in (lines, simulate(name, sequence, mhz))))
            for name, lines in zip(BRAIN, cached_lines(BRAIN, (sequence,), mhz), strict=True)
        ]
        print(f"{mhz} MHz, TE {te_s * 1e3:3.0f} ms: median {np.median(errors):.2f} %, ", end="")
        print(f"worst {max(errors):.2f} % ({BRAIN[np.argmax(errors)]})")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MRS_STREAMER_CACHE"] = folder
        glutamate()
        gadget()
        rounding()
