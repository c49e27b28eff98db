"""The names that other programs give to the components of a basis."""

import re
from collections.abc import Iterable

_ALIASES = {
    "2HG": "bhg twohg",
    "Ace": "act acetate",
    "AcAc": "acetoacetate",
    "Acn": "acetone aceton",
    "Ala": "alanine",
    "Asc": "ascorbate",
    "Asp": "aspartate",
    "bHB": "betahydroxybutyrate",
    "Cho": "choline",
    "Cr": "cre creatine",
    "EtOH": "eth ethanol",
    "GABA": "gab",
    "Glc": "glucose",
    "Gln": "glutamine",
    "Glu": "glutamate",
    "Gly": "glyc glycine",
    "GPC": "gpcho glycerophosphocholine",
    "GSH": "glutathione",
    "Ile": "isoleucine",
    "Lac": "lactate",
    "Leu": "leucine",
    "Man": "mannitol",
    "mI": "ins mins myo myoins myoinositol inositol",
    "MM": "mac macro macromolecules mms mmexp mmmeas mmmeasured mmbl mmb",
    "NAA": "nacetylaspartate",
    "NAAG": "nacetylaspartylglutamate",
    "PCh": "pcho pc phosphocholine phosphorylcholine",
    "PCr": "pcre phosphocreatine",
    "PE": "peth pea phosphoethanolamine phosphorylethanolamine",
    "PG": "pgc propyleneglycol",
    "sIns": "scyllo si scy scylloinositol",
    "Suc": "succ succinate",
    "Tau": "taurine",
    "Val": "valine",
}
"""Our name, and those met in other programs' bases, in lower case and without separators."""
_OURS = {alias: name for name, more in _ALIASES.items() for alias in (name.lower(), *more.split())}
"""The same table, for looking up an alias."""
_OURS |= {name.lower(): name for name in ("tNAA", "tCr", "tCho", "Glx", "GABA+")}
CLINICAL = {
    "Suc": "succinate",
    "Ace": "acetate",
    "Val": "valine",
    "Leu": "leucine",
    "Ile": "isoleucine",
    "bHB": "beta-hydroxybutyrate",
    "AcAc": "acetoacetate",
    "Acn": "acetone",
    "EtOH": "ethanol",
    "Man": "mannitol",
    "PG": "propylene glycol",
    "MSM": "methylsulfonylmethane",
    "2HG": "2-hydroxyglutarate",
}
"""What a healthy brain lacks and a clinic meets: in abscesses, ketosis, treatment and tumours."""
_MODELLED = re.compile(r"(mm|lip)_?\d{2,}[a-z]?", re.IGNORECASE)
"""LCModel names a simulated macromolecule or lipid after its shift: `MM09`, `Lip13a`."""
_LCMODEL = {"mI": "Ins", "sIns": "Scyllo", "MM": "Mac"}
"""The components for which LCModel's name differs from ours."""


def our_names(names: Iterable[str]) -> tuple[str, ...]:
    """Our name for each component; an unknown one keeps its own.

    A lone macromolecule spectrum that is not named after a shift, as `MM09` is, becomes `MM`.
    """
    ours = [_OURS.get(re.sub(r"[-_ ]", "", name.lower()), name) for name in names]
    measured = [
        name
        for name in ours
        if name.lower().startswith(("mm", "mac")) and not _MODELLED.match(name)
    ]
    return tuple("MM" if [name] == measured else name for name in ours)


def lcmodel_name(name: str) -> str:
    """The name under which LCModel applies its own priors to a component."""
    return _LCMODEL.get(name, name)


def is_metabolite(name: str) -> bool:
    """False for macromolecules, lipids, water and correction terms, which count no molecules."""
    return not name.lower().startswith(("mm", "mac", "lip", "h2o", "water", "-", "crch2"))
