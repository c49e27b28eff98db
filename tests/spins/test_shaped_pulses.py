from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from gadgets.core.axes import CENTRE_PPM, time_axis_s, voigt_decay
from gadgets.core.errors import InputError
from gadgets.spins.propagators import slice_positions
from gadgets.spins.pulses import SLICE_CARRIER_PPM, shaped, time_bandwidth
from gadgets.spins.sequences import IDEAL, Slices, mega_press, press, slaser, steam
from gadgets.spins.shapes import (
    Shape,
    gaussian,
    hyperbolic_secant,
    read_shape,
    sinc,
    slr_refocusing,
)
from gadgets.spins.simulate import simulate, simulate_series
from gadgets.spins.systems import Group

MHZ, POINTS, DWELL_S = 297.2, 64, 1 / 4000
THREE_SPINS = Group((3.89, 2.80, 2.65), ((3.6, 9.1), (-17.4,)))


def difference(fid, exact):
    return np.linalg.norm(fid - exact) / np.linalg.norm(exact)


def direct_sum(group, sequence):
    """Every point of the 3D grid on its own, by matrix exponentials and cycled crushers."""
    count = len(group.ppm)
    half = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
    spin = np.array(
        [
            [reduce(np.kron, [s if k == i else np.eye(2) for k in range(count)]) for s in half]
            for i in range(count)
        ]
    )
    fx, fy, fz = spin.sum(axis=0)
    free = sum((ppm - CENTRE_PPM) * MHZ * spin[i, 2] for i, ppm in enumerate(group.ppm))
    free = free + sum(j * (spin[i] @ spin[k]).sum(axis=0) for i, k, j in group.couplings())

    def turn(hamiltonian_hz, time_s):
        return expm(-2j * np.pi * hamiltonian_hz * time_s)

    def played(pulse, x_hz):
        carrier = (pulse.carrier_ppm - CENTRE_PPM) * MHZ * fz
        step_s = pulse.duration_s / pulse.rf_hz.size
        total = turn(carrier, pulse.head_s)
        for rf, gradient in zip(pulse.rf_hz, pulse.gradient, strict=True):
            field = free - carrier + gradient * x_hz * fz + rf.real * fx + rf.imag * fy
            total = turn(field, step_s) @ total
        # Gradient lobes on either side undo the slice gradient up to the centre.
        lobe = -x_hz * pulse.gradient.mean() * fz
        return turn(lobe + carrier, pulse.tail_s) @ total @ turn(lobe, pulse.head_s)

    grids = {"": ([0.0], 1.0)} | {
        step.axis: slice_positions(step.pulse, group, MHZ, sequence.positions)
        for step in sequence.steps
        if step.axis
    }
    heads_s = [step.pulse.head_s for step in sequence.steps[1:]] + [0.0]
    tables = [
        [
            turn(free, step.delay_s - step.pulse.tail_s - head_s) @ played(step.pulse, x)
            for x in grids[step.axis][0]
        ]
        for step, head_s in zip(sequence.steps, heads_s, strict=True)
    ]
    cycle = np.arange(8) / 8
    twists = np.array([turn(fz, each) for each in cycle])
    total = 0
    for indices in product(*(range(len(positions)) for positions, _ in grids.values())):
        at, density = dict(zip(grids, indices, strict=True)), fz
        for step, table in zip(sequence.steps, tables, strict=True):
            cycled = twists @ table[at[step.axis]]
            receiver = np.exp(2j * np.pi * step.order * cycle)[:, None, None]
            density = (receiver * cycled @ density @ cycled.conj().swapaxes(1, 2)).mean(axis=0)
        total = total + density * np.prod([weight for _, weight in grids.values()]) / 2**count
    dwell, fid = turn(free, DWELL_S), []
    for _ in range(POINTS):
        fid.append(np.trace(total @ (fx + 1j * fy)))
        total = dwell @ total @ dwell.conj().T
    return np.array(fid)


def gradient_modulated():
    """An offset-independent adiabatic pulse whose gradient dips in the middle."""
    time = np.linspace(-1, 1, 96)
    amplitude, gradient = 1 - np.abs(np.sin(np.pi * time / 2)) ** 8, 0.3 + 0.7 * time**2
    sweep = np.cumsum(amplitude**2 / gradient)
    sweep = gradient * (sweep / sweep[-1] - 0.5) * 30
    return Shape(
        "GOIA", tuple(amplitude * np.exp(2j * np.pi * sweep.cumsum() / 96)), tuple(gradient)
    )


def lopsided():
    return replace(sinc(48), name="half", rf=sinc(48).rf[:32], gradient=(1.0,) * 32)


def small(refocusing, excitation=None):
    return Slices(shaped(excitation or sinc(32), 90, 0.002), shaped(refocusing, 180, 0.004), 5)


@pytest.mark.parametrize(
    "build",
    [
        lambda: press(0.026, 0.072, small(sinc(32))),
        lambda: steam(0.02, 0.013, small(sinc(32), lopsided())),
        lambda: slaser(0.008, 0.011, 0.009, small(hyperbolic_secant(96))),
        lambda: slaser(0.008, 0.011, 0.009, small(gradient_modulated())),
        lambda: mega_press(0.013, 0.055, 3.89, shaped(gaussian(32), 180, 0.014), small(sinc(32))),
    ],
    ids=["press", "steam", "slaser", "goia", "mega"],
)
def test_decoupled_axes_equal_the_direct_3d_sum(build):
    sequence = build()
    unedited = replace(
        sequence,
        steps=tuple(
            step if step.axis else replace(step, pulse=replace(step.pulse, peak_hz=0.0))
            for step in sequence.steps
        ),
    )
    exact = direct_sum(THREE_SPINS, sequence) / direct_sum(Group((SLICE_CARRIER_PPM,)), unedited)[0]
    ours = simulate_series((THREE_SPINS,), [sequence], MHZ).fid(POINTS, DWELL_S, MHZ)[0]
    assert difference(ours, exact) < 1e-3


def glutamate(sequence):
    decay = voigt_decay(time_axis_s(512, DWELL_S), 6)
    return simulate("Glu", sequence, MHZ).fid(512, DWELL_S, MHZ) * decay


def within_the_slice(pulse):
    """The pulse as it acts on a sample much thinner than its slice."""
    flat = replace(pulse.shape, gradient=(0.0,) * len(pulse.shape.rf))
    return replace(pulse, shape=flat, waveform=pulse.waveform + " without gradient")


@pytest.mark.parametrize(
    ("build", "refocusing"),
    [
        (lambda slices: press(0.014, 0.016, slices), slr_refocusing()),
        (lambda slices: steam(0.02, 0.01, slices), slr_refocusing()),
        (lambda slices: slaser(0.008, 0.011, 0.009, slices), hyperbolic_secant()),
    ],
    ids=["press", "steam", "slaser"],
)
def test_shorter_pulses_tend_to_the_ideal_within_the_slice(build, refocusing):
    errors = []
    for duration_s in (3e-3, 3e-4, 3e-5, 3e-6):
        pulses = shaped(sinc(), 90, duration_s), shaped(refocusing, 180, duration_s)
        slices = Slices(*map(within_the_slice, pulses), 1)
        errors.append(difference(glutamate(build(slices)), glutamate(build(IDEAL))))
    assert errors == sorted(errors, reverse=True)
    assert errors[0] > 0.03 and errors[-1] < 0.002


def test_the_whole_slice_tends_to_the_ideal_as_short_pulses_sharpen():
    # However short a pulse is, its slice has edges where the flip falls short of 180 degrees.
    # Their share halves with each step here, while the ripple of the profile stays.
    errors = []
    for sharpness in (8, 16, 32):
        pulse = shaped(slr_refocusing(256, sharpness), 180, 1e-5)
        sequence = press(0.014, 0.016, replace(IDEAL, refocusing=pulse, positions=128))
        errors.append(difference(glutamate(sequence), glutamate(press(0.014, 0.016))))
    assert (np.array(errors[1:]) / errors[:-1] < 2 / 3).all()


def test_singlets_keep_their_scale_and_phase_wherever_they_lie():
    slices = Slices(shaped(lopsided(), 90, 0.002), shaped(sinc(), 180, 0.005))
    for sequence in press(0.014, 0.016, slices), steam(0.01, 0.01, slices):
        assert simulate("Cr", sequence, MHZ).amplitude == pytest.approx([3, 2])


def test_displaced_slices_cancel_lactate_at_144_ms():
    # In the share d of each refocusing slice the partner is not flipped, so J is refocused.
    pulse = shaped(slr_refocusing(512, 48), 180, 0.008)
    slices = replace(IDEAL, refocusing=pulse, positions=256)
    ideal, real = (simulate("Lac", press(0.072, 0.072, each), MHZ) for each in (IDEAL, slices))
    displaced = (4.0974 - 1.3142) * MHZ / pulse.bandwidth_hz
    kept = real.amplitude[real.ppm < 2].sum() / ideal.amplitude[ideal.ppm < 2].sum()
    assert kept == pytest.approx((1 - displaced) ** 2 - displaced**2, abs=0.02)


def test_impossible_sequences_are_refused():
    with pytest.raises(InputError, match=r"after pulse 1 they need 3\.\d\d ms and have 2.00 ms"):
        press(0.004, 0.02, small(sinc()))
    with pytest.raises(InputError, match="only in pairs"):
        press(0.02, 0.02, small(hyperbolic_secant()))
    with pytest.raises(InputError, match="selects no band"):
        shaped(sinc(), 180, 0.004, peak_hz=20.0)


@pytest.mark.parametrize(
    ("name", "stated", "adiabatic"),
    [
        ("sampleRefocPulse.pta", 6.0, False),
        ("sampleAFPpulse_HS2_R15.RF", 15.0, True),
        ("GOIA_tthk0.01_R120.txt", 120.0, True),
    ],
)
def test_published_pulses_have_their_stated_bandwidth(data, name, stated, adiabatic):
    shape = read_shape(data / "rf-pulses" / name)
    assert time_bandwidth(shape, 180) == pytest.approx(stated, rel=0.05)
    assert shaped(shape, 180, 0.005).adiabatic == adiabatic


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.pta", "PULSENAME:\tx\r\n\r\n.5 0 ; (0)\r\n1 3.14159265 ; (1)\r\n1 3.14159265\r\n"),
        ("a.RF", "# TYPE selective\n0 511.5 1.0\n180 1023 2.0\n"),
        ("a.TXT", "1 0\n2\t180\n2e0 180"),
    ],
)
def test_the_formats_give_the_same_shape(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert read_shape(tmp_path / name).rf == pytest.approx([0.5, -1, -1])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.pta", "X: 1\n1 0\n1 zero\n", "line 3: 'zero' is not a number"),
        ("a.pta", "1 0\nnan 0\n", "line 2: 'nan' is not a finite"),
        ("a.pta", "1 0\n1 180\n", "look like degrees"),
        ("a.txt", "1 0\n1 3.1416\n", "look like radians"),
        ("a.txt", "0,5 0\n", "line 1: .*decimal points"),
        ("a.txt", "1 0 1\n1 0\n", "line 2: 2 columns, but"),
        ("a.txt", "1\n2\n", "line 1: 1 column"),
        ("a.RF", "0 1 1\n0 1 0\n", "line 2: the length"),
        ("a.RF", "0 0 1\n0 0 1\n", "every amplitude is 0"),
        ("a.RF", "", "0 step"),
        ("a.RF", "0 1 1\n" * 5000, "5000 step"),
        ("a.wav", "1 0\n1 0\n", "must end in"),
    ],
    ids=range(12),
)
def test_a_bad_pulse_file_is_named_with_place_and_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_shape(tmp_path / name)
