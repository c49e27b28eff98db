"""Send files to a PACS by C-STORE (DICOM PS3.7, 9.1.1)."""

import socket
import ssl
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from pydicom import Dataset, dcmread
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import AE, Association
from pynetdicom.status import STORAGE_SERVICE_CLASS_STATUS, code_to_category

from streamer.dicom.options import Pacs

CONNECT_S = 10.0
"""A PACS on the hospital's network answers within a second, or is down."""
ANSWER_S = 60.0
"""It may confirm an object only once that is on its disks."""
_DUPLICATE = 0x0111
"""The status with which some archives say that they have the object already (PS3.7, C.5.8)."""


class UnreachableError(Exception):
    """The PACS takes nothing at present, so other scans need not be tried."""


def store(pacs: Pacs, files: Sequence[Path]) -> Iterator[tuple[Path, str | None]]:
    """Each file as the PACS answers for it, with the reason if it was not stored."""
    with warnings.catch_warnings(action="ignore"):  # They quote the values.
        datasets = {file: dcmread(file) for file in files}
        association = _associate(pacs, [each.SOPClassUID for each in datasets.values()])
        try:
            for file, dataset in datasets.items():
                yield file, _store_one(association, dataset, pacs)
        finally:
            association.release()


def _associate(pacs: Pacs, classes: Sequence[str]) -> Association:
    entity = AE(pacs.our_ae_title)
    entity.connection_timeout = entity.acse_timeout = CONNECT_S
    entity.dimse_timeout = entity.network_timeout = ANSWER_S
    for sop_class in classes:
        entity.add_requested_context(sop_class, [ExplicitVRLittleEndian, ImplicitVRLittleEndian])
    tls = (pacs.tls.context(), pacs.host) if pacs.tls else None
    try:
        association = entity.associate(pacs.host, pacs.port, ae_title=pacs.ae_title, tls_args=tls)
    except OSError as error:
        raise UnreachableError(f"{pacs} cannot be reached ({error.strerror})") from None
    if association.is_rejected:
        why = association.acceptor.primitive.reason_str  # type: ignore[union-attr]
        raise UnreachableError(f"{pacs} turns {pacs.our_ae_title} away ({why})")
    if not (association.is_established or association.rejected_contexts):
        raise UnreachableError(_diagnosis(pacs))
    return association


def _diagnosis(pacs: Pacs) -> str:
    """pynetdicom keeps the cause of a failed connection to itself, so connect once more."""
    try:
        with socket.create_connection((pacs.host, pacs.port), CONNECT_S) as connection:
            if pacs.tls:
                pacs.tls.context().wrap_socket(connection, server_hostname=pacs.host).close()
    except ssl.SSLCertVerificationError as error:
        return f"the certificate of {pacs} is not trusted ({error.verify_message})"
    except ssl.SSLError as error:
        return f"{pacs} does not agree on TLS ({error.reason})"
    except OSError as error:
        return f"{pacs} cannot be reached ({error.strerror or 'timed out'})"
    wish = "a certificate of ours (--pacs-cert)" if pacs.tls else "TLS (--pacs-tls)"
    return f"{pacs} does not answer in DICOM; it may want {wish}"


def _store_one(association: Association, dataset: Dataset, pacs: Pacs) -> str | None:
    kind = dataset.SOPClassUID
    if any(context.abstract_syntax == kind for context in association.rejected_contexts):
        return f"{pacs} does not take {kind.name}"
    try:
        status = association.send_c_store(dataset).get("Status")
    except RuntimeError:  # The association has ended.
        status = None
    if status is None:
        raise UnreachableError(f"{pacs} broke off before it confirmed {kind.name}")
    if status == _DUPLICATE or code_to_category(status) in ("Success", "Warning"):
        return None
    # The archive's own comment is left out, as it may name the patient.
    _, meaning = STORAGE_SERVICE_CLASS_STATUS.get(status, ("", "no standard meaning"))
    return f"{pacs} refuses {kind.name} (status {status:04X}: {meaning})"
