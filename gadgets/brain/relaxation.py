"""Relaxation times of the healthy adult human brain, in milliseconds.

The papers are cited as the tables of Osprey, FSL-MRS and spant cite them; the values were compared
with those tables, not with the papers. Independent quotations agree on tissue water at 3 T and on
CSF at 3 T, but Wansapura's abstract is said to give its two T2 the other way round. Published
times differ by 20 % and more.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gadgets.brain.estimates import ByTissue

MHZ_PER_TESLA = 42.577
"""The proton's gyromagnetic ratio over 2 pi."""

Times = tuple[float, float, float, float]
"""T1 in grey and in white matter, then T2 in each."""

_MEASURED_WITH = {"PCr": "Cr", "PCh": "Cho", "GPC": "Cho"}
"""These overlap in vivo, so the published times are those of their sum."""


@dataclass(frozen=True)
class RelaxationTable:
    """The times at one field strength."""

    tesla: float
    water_t1_ms: ByTissue
    water_t2_ms: ByTissue
    metabolites: Mapping[str, Times]
    average: Times
    """For the metabolites that are not listed."""
    sources: str

    def lookup(self, name: str) -> Times | None:
        """The times of a metabolite, if it is listed. `GABA+` counts as GABA."""
        name = name.rstrip("+")
        return self.metabolites.get(_MEASURED_WITH.get(name, name))


TABLES = (
    RelaxationTable(
        tesla=1.5,
        water_t1_ms=ByTissue(1304, 660, 4300),
        water_t2_ms=ByTissue(93, 73, 2000),
        metabolites={
            "NAA": (1300, 1300, 360, 360),
            "Cr": (1300, 1300, 210, 210),
            "Cho": (1100, 1100, 330, 330),
        },
        average=(1230, 1230, 300, 300),
        sources="Tissue water: Gasparovic, Magn Reson Med 2006. CSF T1: Rooney, Magn Reson Med "
        "2007. CSF T2: as at 3 T. Metabolites: typical values, not checked against a paper.",
    ),
    RelaxationTable(
        tesla=3.0,
        water_t1_ms=ByTissue(1331, 832, 4470),
        water_t2_ms=ByTissue(110, 80, 2030),
        metabolites={
            "NAA": (1470, 1350, 258, 343),
            "NAAG": (1340, 1190, 118, 185),
            "Cr": (1460, 1240, 146, 166),
            "Cho": (1300, 1080, 248, 216),
            "Glu": (1270, 1170, 129, 124),
            "Gln": (1340, 1190, 111, 168),
            "mI": (1230, 1010, 237, 161),
            "GSH": (1340, 1190, 89, 145),
            "GABA": (1310, 1310, 88, 88),
        },
        average=(1340, 1190, 140, 169),
        sources="Tissue water: Wansapura, J Magn Reson Imaging 1999. CSF: Rooney, Magn Reson Med "
        "2007 and Spijkerman, MAGMA 2018. Metabolite T1: Mlynarik, NMR Biomed 2001 (its average "
        "for NAAG, Gln and GSH) and Puts, J Magn Reson Imaging 2013 (GABA). Metabolite T2: Wyss, "
        "Magn Reson Med 2018.",
    ),
    RelaxationTable(
        tesla=7.0,
        water_t1_ms=ByTissue(2050, 1210, 4430),
        water_t2_ms=ByTissue(50, 55, 1050),
        metabolites={
            "NAA": (1780, 1830, 155, 155),
            "NAAG": (1210, 940, 155, 155),
            "Cr": (1740, 1780, 107, 107),
            "Cho": (1510, 1320, 153, 153),
            "Glu": (1610, 1750, 107, 117),
            "Gln": (1640, 1740, 107, 107),
            "mI": (1280, 1190, 111, 111),
            "sIns": (1310, 1230, 105, 105),
            "Tau": (2150, 2090, 97, 97),
            "GSH": (1140, 1060, 79, 79),
            "GABA": (1334, 1334, 87, 87),
        },
        average=(1530, 1484, 127, 128),
        sources="Tissue water: FSL-MRS's average of published values. CSF: Rooney, Magn Reson Med "
        "2007 and Spijkerman, MAGMA 2018. Metabolite T1: Xin, Magn Reson Med 2013. Metabolite T2: "
        "Marjanska, NMR Biomed 2012, mean of four regions (NAAG as NAA, Gln as Glu). GABA: "
        "Andreychenko, NMR Biomed 2013.",
    ),
)
"""Each names its papers in `sources`, which the result repeats."""


def nearest_table(spectrometer_mhz: float) -> RelaxationTable:
    """The table for the field nearest to the scanner's."""
    return min(
        TABLES, key=lambda table: abs(np.log(table.tesla * MHZ_PER_TESLA / spectrometer_mhz))
    )


def in_tissue(times: Times, fractions: ByTissue) -> tuple[float, float]:
    """T1 and T2 of a metabolite in this mixture of grey and white matter."""
    grey = fractions.grey / (fractions.grey + fractions.white)
    return grey * times[0] + (1 - grey) * times[1], grey * times[2] + (1 - grey) * times[3]
