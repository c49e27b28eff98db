"""How far are the `svs` defaults from LCModel on two 3 T brain scans?

Prints each ratio to tCr and its difference from LCModel's, with the basis that LCModel used and
with our simulated one. LCModel's result is another estimate, not the truth.
"""

import csv
from pathlib import Path

from streamer.api import process_file

DATA = Path(__file__).resolve().parents[2] / "shared/data"
SCANS = {
    "press-3t-philips": ("press_te35.BASIS", "lcmodel_result.csv"),
    "lcmodel-test": ("3t.basis", "expected.csv"),
}
THEIR_NAMES = {"NAA+NAAG": "tNAA", "PCh+GPC": "tCho", "GPC+PCh": "tCho", "Glu": "Glu", "Ins": "mI"}
NAMES = tuple(dict.fromkeys(THEIR_NAMES.values()))


def compared(scan: str, own_basis: bool) -> dict[str, tuple[float, float]]:
    """Our ratio to tCr and LCModel's, by name."""
    basis, table = (DATA / scan / name for name in SCANS[scan])
    water = DATA / scan / "wref.nii.gz"
    ours = process_file(
        DATA / scan / "metab.nii.gz",
        water=water if water.exists() else None,
        settings={"basis.file": basis} if own_basis else {},
    ).metabolites
    with table.open(newline="") as file:
        theirs = {THEIR_NAMES.get(row["metabolite"]): row for row in csv.DictReader(file)}
    return {n: (ours[n]["ratio_to_tcr"], float(theirs[n]["ratio_to_tCr"])) for n in NAMES}


def main() -> None:
    print(f"{'scan':18}{'basis':11}" + "".join(f"{name + '/tCr':>17}" for name in NAMES))
    for scan in SCANS:
        for own_basis in (True, False):
            pairs = compared(scan, own_basis).values()
            cells = "".join(f"{ours:9.3f}{ours / theirs - 1:+8.1%}" for ours, theirs in pairs)
            print(f"{scan:18}{'LCModel' if own_basis else 'simulated':11}{cells}")


if __name__ == "__main__":
    main()
