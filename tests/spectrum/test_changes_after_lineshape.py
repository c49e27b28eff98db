from dataclasses import replace

import numpy as np
import pytest

from gadgets.basis.estimates import Bases
from gadgets.core.axes import shifted, voigt_decay
from gadgets.core.base import Settings, SpectrumGadget
from gadgets.spectrum.estimates import Lineshape, Quality
from gadgets.spectrum.lineshape import uncorrected
from streamer.processing.chain import Step, load_chain
from streamer.processing.pipeline import run_chain
from streamer.sources.virtual import VirtualScan, load_protocol


def run(name, change=lambda spectrum: spectrum.fids):
    class Change(SpectrumGadget[Settings]):
        def apply(self, spectrum):
            yield spectrum.updated(fids=change(spectrum))

    chain = load_chain(name)
    steps = list(chain.steps)
    after = [step.name for step in steps].index("lineshape") + 1
    steps.insert(after, Step("change", Change, Settings()))
    scan = VirtualScan(load_protocol(name, {"channels": 1}), seed=3)
    return run_chain(replace(chain, steps=tuple(steps)), scan.info, scan.readouts())


def amplitude(result, name):
    return result.metabolites[name]["amplitude"]


@pytest.mark.parametrize(("name", "row"), [("svs", "tNAA"), ("mega-gaba", "GABA+")])
def test_a_gain_after_lineshape_reaches_the_fit(name, row):
    doubled = run(name, lambda spectrum: 2 * spectrum.fids)
    assert amplitude(doubled, row) == pytest.approx(2 * amplitude(run(name), row), rel=0.01)


def test_a_broadening_after_lineshape_reaches_the_quality():
    plain, broad = run("svs"), run("svs", lambda each: each.fids * voigt_decay(each.time_s, 5.0))
    assert broad.find(Quality).linewidth_hz > plain.find(Quality).linewidth_hz + 3


def test_a_signal_added_after_lineshape_is_fitted():
    plain = run("svs")
    size = amplitude(plain, "tCr")

    def with_lactate(spectrum):
        basis = spectrum.find(Bases).combined
        lactate = basis.fids[basis.names.index("Lac")] * voigt_decay(spectrum.time_s, 2.0, 4.0)
        return spectrum.fids + size * lactate

    changed = run("svs", with_lactate)
    assert amplitude(changed, "Lac") - amplitude(plain, "Lac") == pytest.approx(size, rel=0.2)
    assert amplitude(changed, "tNAA") == pytest.approx(amplitude(plain, "tNAA"), rel=0.05)


def test_a_shift_divides_back_exactly():
    spectrum = run("svs").spectrum
    rows = spectrum.find(Lineshape).uncorrected
    assert uncorrected(spectrum).fids is rows
    moved = spectrum.updated(fids=shifted(spectrum.fids, spectrum.dwell_s, 7.0, 1.0))
    np.testing.assert_allclose(uncorrected(moved).fids, shifted(rows, spectrum.dwell_s, 7.0, 1.0))


def test_a_change_of_size_after_lineshape_is_named():
    result = run("svs", lambda spectrum: spectrum.fids[:, :512])
    assert result.verdict == "fail"
    assert "must come before lineshape" in result.warnings[0]
