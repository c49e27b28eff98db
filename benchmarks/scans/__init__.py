"""Test scans with a known truth, which assume nothing that the fit assumes.

    scan = make_scan(Design(tesla=7, te_ms=98, te1_ms=26, pulse="mao", refocusing_hz=2000))
    outcome = judge(scan.process("naag-7t"), scan.truth)

Only the density matrix and the spin systems are the product's. Shaped pulses and measured
macromolecules are read from ../shared/data; `Design(macromolecules="")` needs no file.
"""

from benchmarks.scans.design import DISEASES, HEALTHY_MM, PHANTOM_MM, Design
from benchmarks.scans.draws import KINDS, hard_design, sound_design
from benchmarks.scans.judging import Number, Outcome, given_truths, judge, process_given
from benchmarks.scans.macromolecules import SHAPES
from benchmarks.scans.maker import Scan, make_scan

__all__ = [
    "DISEASES",
    "HEALTHY_MM",
    "KINDS",
    "PHANTOM_MM",
    "SHAPES",
    "Design",
    "Number",
    "Outcome",
    "Scan",
    "given_truths",
    "hard_design",
    "judge",
    "make_scan",
    "process_given",
    "sound_design",
]
