"""What the user asked for. This module imports nothing slow: a server reads it before listening."""

import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from gadgets.core.errors import InputError

if TYPE_CHECKING:
    from ssl import SSLContext

OUR_AE_TITLE = "MRS-STREAMER"
"""What we call ourselves to a PACS, unless it knows us by another application entity title."""
_LIBRARIES = ("pydicom", "highdicom", "pynetdicom")
"""The `dicom` extra."""
_AE_TITLE = r"(?! *(?:@|$))[ -\[\]-~]{1,16}"
"""Up to 16 ASCII characters, not all spaces, and no backslash (DICOM PS3.5, table 6.2-1)."""
_ADDRESS = re.compile(rf"({_AE_TITLE})@(?:\[([\da-fA-F:]+)\]|([\w.-]+)):(\d{{1,5}})", re.ASCII)
"""AE@HOST:PORT, with an IPv6 address in brackets."""


@dataclass(frozen=True)
class Tls:
    """The files that secure a connection, in PEM."""

    authorities: Path | None = None
    """Who may have signed the PACS's certificate; None trusts those that the system trusts."""
    certificate: Path | None = None
    """Our own certificate followed by its key, for a PACS that asks for one."""

    def context(self) -> "SSLContext":
        """TLS 1.2 or later, which verifies the peer's certificate and its host name."""
        import ssl

        try:
            context = ssl.create_default_context(cafile=self.authorities)
        except OSError:
            raise InputError(f"{self.authorities}: holds no certificate in PEM form") from None
        try:
            if self.certificate:
                context.load_cert_chain(self.certificate, password="")  # Never prompt for one.
        except OSError:
            raise InputError(
                f"{self.certificate}: must hold a certificate and its unencrypted key, in PEM form"
            ) from None
        return context


@dataclass(frozen=True)
class Pacs:
    """Where objects are sent by C-STORE."""

    ae_title: str
    host: str
    port: int
    our_ae_title: str = OUR_AE_TITLE
    tls: Tls | None = None

    def __str__(self) -> str:
        return f"{self.ae_title}@{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def parse_pacs(address: str, our_ae_title: str = OUR_AE_TITLE, tls: Tls | None = None) -> Pacs:
    """The PACS at `AE@HOST:PORT`. Nothing is contacted: it may well be down when we start."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match[4]) < 2**16:
        raise InputError(
            "--pacs wants AE@HOST:PORT, such as ARCHIVE@pacs.example.org:104, "
            f"with an AE title of at most 16 characters; not {address!r}"
        )
    if not re.fullmatch(_AE_TITLE, our_ae_title):
        raise InputError(f"--ae-title wants 1 to 16 plain characters, not {our_ae_title!r}")
    return Pacs(match[1].strip(), match[2] or match[3], int(match[4]), our_ae_title, tls)


@dataclass(frozen=True)
class DicomOptions:
    """How results become DICOM objects, and where those go."""

    identity: Path | None = None
    """A DICOM image of the exam, or a folder of images of any number of exams."""
    pacs: Pacs | None = None

    def check(self) -> None:
        """Raise now what would otherwise show only after the first scan."""
        if missing := [name for name in _LIBRARIES if find_spec(name) is None]:
            raise InputError(
                f"DICOM output needs {', '.join(missing)}: pip install 'mrs-streamer[dicom]'"
            )
        if self.pacs and self.pacs.tls:
            self.pacs.tls.context()
        if self.identity and not self.identity.is_dir():
            from streamer.dicom.identity import read_image

            read_image(self.identity)
