"""The flags for DICOM output, which `replay` and `serve` share."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gadgets.core.errors import InputError
from streamer.dicom.options import OUR_AE_TITLE, DicomOptions, Tls, parse_pacs

_flag = partial(Option, rich_help_panel="DICOM")
_pem = partial(_flag, exists=True, dir_okay=False, metavar="FILE")


def _options(
    dicom: Annotated[bool, _flag("--dicom", help="Also write DICOM objects, into dicom/.")] = False,
    identity: Annotated[
        Path | None,
        _flag(exists=True, metavar="FILE", help="A DICOM image of the exam, or a folder of many."),
    ] = None,
    pacs: Annotated[
        str | None, _flag(metavar="AE@HOST:PORT", help="Send the objects to this PACS.")
    ] = None,
    pacs_tls: Annotated[bool, _flag("--pacs-tls", help="Use TLS, and verify the PACS.")] = False,
    pacs_ca: Annotated[Path | None, _pem(help="For TLS: the certificates to trust.")] = None,
    pacs_cert: Annotated[Path | None, _pem(help="For TLS: our certificate and its key.")] = None,
    ae_title: Annotated[str, _flag(metavar="AE", help="Our name to the PACS.")] = OUR_AE_TITLE,
) -> DicomOptions | None:
    """None if no DICOM is wanted. Each flag implies `--dicom`, and a file for TLS implies TLS."""
    tls = Tls(pacs_ca, pacs_cert) if pacs_tls or pacs_ca or pacs_cert else None
    if pacs is not None:
        return DicomOptions(identity, parse_pacs(pacs, ae_title, tls))
    if tls or ae_title != OUR_AE_TITLE:
        raise InputError("--pacs-tls, --pacs-ca, --pacs-cert and --ae-title need --pacs")
    return DicomOptions(identity) if dicom or identity else None


def with_dicom_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these flags in place of its parameter `dicom`, which gets what they say."""
    flags = inspect.signature(_options).parameters
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "dicom"]

    @wraps(command)
    def flagged(**given: Any) -> None:
        dicom = _options(**{name: given.pop(name) for name in flags})
        command(**given, dicom=dicom)

    parameters = [*own, *flags.values()]
    flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in parameters}
    return flagged
