"""`mrs-streamer segment`: the tissue fractions of a voxel."""

from pathlib import Path
from typing import Annotated

import typer

from gadgets.core.errors import InputError
from gadgets.core.scan import Voxel

Triple = tuple[float, float, float]


def command(
    image: Annotated[Path | None, typer.Argument(help="A T1-weighted NIfTI image.")] = None,
    scan: Annotated[
        Path | None, typer.Option(help="A spectroscopy scan, whose header places the voxel.")
    ] = None,
    centre: Annotated[
        Triple | None,
        typer.Option(
            metavar="R A S",
            help="Instead of --scan: the centre of an upright voxel in the image's mm.",
        ),
    ] = None,
    size: Annotated[Triple, typer.Option(metavar="X Y Z", help="Its sides in mm.")] = (20, 20, 20),
    thresholds: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="CSF to grey, and grey to white. Default: proposed."),
    ] = None,
    grey: Annotated[Path | None, typer.Option(help="A probability map of grey matter.")] = None,
    white: Annotated[Path | None, typer.Option(help="A probability map of white matter.")] = None,
    csf: Annotated[Path | None, typer.Option(help="A probability map of CSF.")] = None,
    output: Annotated[
        Path, typer.Option("-o", "--output", help="The picture: .png, .pdf or .svg, or a folder.")
    ] = Path("segmentation.png"),
) -> None:
    """Find the grey matter, white matter and CSF in a voxel, and draw histogram and overlay."""
    from gadgets.brain.anatomy.segmentation import segment
    from streamer.outputs.segmentation_plot import TISSUES, draw_segmentation

    if scan and not centre:
        voxel = _voxel_of(scan)
    elif centre and not scan:
        voxel = Voxel(size, (-centre[0], -centre[1], centre[2]))
    else:
        raise InputError("say where the voxel lies, with either --scan or --centre")
    found = segment(voxel, image, thresholds, grey, white, csf)
    fractions = found.tissue().fractions
    for name, fraction in zip(TISSUES, fractions, strict=True):
        print(f"{name:<14}{100 * fraction:5.1f} %")
    if found.thresholds:
        low, high = found.thresholds
        print(f"By {found.method} {low:.4g} and {high:.4g}; change them with --thresholds.")
    for notice in found.notices:
        typer.echo(f"warning: {notice.text}", err=True)
    listed = ", ".join(f"{fraction:.3f}" for fraction in fractions)
    print(f'To use them: --set "quantify.tissue_fractions=[{listed}]"')
    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        output /= "segmentation.png"
    output.parent.mkdir(parents=True, exist_ok=True)
    draw_segmentation(found, output)
    print(f"Picture: {output}")


def _voxel_of(path: Path) -> Voxel:
    from streamer.sources.recording import open_recording

    scan = open_recording(path).scan
    voxel = scan.voxel if scan else None
    if voxel is None or not voxel.placed:
        raise InputError(f"{path}: does not say where its voxel lies; use --centre and --size")
    return voxel
