"""The table, the verdict and the warnings as a measurement report (DICOM PS3.16, TID 1500)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from highdicom import sr
from highdicom.coding_schemes import CodingSchemeIdentificationItem
from pydicom import Dataset
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from streamer import __version__
from streamer.dicom.common import (
    SERIES_NUMBERS,
    mark,
    object_uids,
    own_study_uid,
    plain_text,
    uid_of,
    verdict_text,
)
from streamer.dicom.identity import MANUFACTURER
from streamer.outputs import headline
from streamer.outputs.table import table_rows, target_of
from streamer.processing.result import Result

_SCHEME = "99MRSSTREAMER"
"""Names of private coding schemes start with 99 (PS3.3, 8.2)."""
_STANDARD_CODES = {
    "NAA": codes.cid4033.NAcetylaspartate,
    "Cr": codes.cid4033.Creatine,
    "mI": codes.cid4033.Inositol,
    "Lac": codes.cid4033.Lactate,
    "Gln": codes.cid4033.Glutamine,
    "Glx": codes.cid4033.GlutamateAndGlutamine,
    "tNAA/tCr": codes.cid4033.NAcetylaspartateCreatineRatio,
    "tCho/tCr": codes.cid4033.CholineCreatineRatio,
}
"""Those of CID 4033 that mean what we measure. The clinical ratios are of the totals."""
_MILLIMOLAR = Code("mmol/l", "UCUM", "mmol/l")
_RATIO = Code("{ratio}", "UCUM", "ratio")
_ARBITRARY = Code("[arb'U]", "UCUM", "arbitrary unit")
_UNCERTAINTY_NOTE = "Each range of measurement uncertainty is the total standard deviation (1 SD)."


def report_object(result: Result, digest: str, evidence: Sequence[Dataset]) -> Dataset:
    """An Enhanced SR in the study of `evidence`: a group on quality, and one for each unit."""
    quality = _group(digest, "Quality", _quality_figures(result), _remarks(result))
    groups = [quality, *_metabolite_groups(digest, result.as_dict())]
    device = sr.DeviceObserverIdentifyingAttributes(uid_of("device"), name=MANUFACTURER)
    series_uid, instance_uid = object_uids(digest, "report", own_study_uid(digest))
    report = sr.EnhancedSR(
        evidence,
        sr.MeasurementReport(
            sr.ObservationContext(
                observer_device_context=sr.ObserverContext(codes.DCM.Device, device)
            ),
            procedure_reported=codes.cid100.MRIUnspecifiedBodyRegion,
            imaging_measurements=groups,
        ),
        series_instance_uid=series_uid,
        series_number=SERIES_NUMBERS["report"],
        sop_instance_uid=instance_uid,
        instance_number=1,
        manufacturer=MANUFACTURER,
        is_complete=result.status == "complete",
        coding_schemes=[CodingSchemeIdentificationItem(_SCHEME, name=MANUFACTURER)],
    )
    mark(report, "report", result)
    return report


def _code(name: str) -> Code:
    name = plain_text(name)[:64]
    return _STANDARD_CODES.get(name) or Code(name, _SCHEME, name)


def _group(
    digest: str,
    title: str,
    measurements: Sequence[sr.Measurement],
    remarks: Sequence[tuple[Code, str]],
) -> sr.MeasurementsAndQualitativeEvaluations:
    group = sr.MeasurementsAndQualitativeEvaluations(
        sr.TrackingIdentifier(uid_of(digest, title), plain_text(title)),
        algorithm_id=sr.AlgorithmIdentification(MANUFACTURER, __version__),
        measurements=measurements,
    )
    group[0].ContentSequence.extend(
        [sr.TextContentItem(name, plain_text(words), "CONTAINS") for name, words in remarks]
    )
    return group


def _remarks(result: Result) -> list[tuple[Code, str]]:
    remarks = [
        (codes.DCM.Comment, headline.RESEARCH_ONLY),
        (_code("Verdict"), verdict_text(result)),
        *((_code("Warning"), warning) for warning in result.warnings),
        (_code("Chain"), result.chain),
        (_code("Acquisition"), headline.acquisition_line(result)),
    ]
    return [(name, words) for name, words in remarks if words]


def _quality_figures(result: Result) -> list[sr.Measurement]:
    quality, hertz = result.as_dict()["quality"], Code("Hz", "UCUM", "Hz")
    figures = (
        ("SNR", "snr", _RATIO),
        ("Linewidth", "linewidth_hz", hertz),
        ("Water linewidth", "water_linewidth_hz", hertz),
    )
    return [
        sr.Measurement(_code(name), round(quality[key], 1), unit)
        for name, key, unit in figures
        if quality[key] is not None
    ]


def _metabolite_groups(
    digest: str, content: Mapping[str, Any]
) -> Iterator[sr.MeasurementsAndQualitativeEvaluations]:
    """Ratios (to tCr, else to NAA) and mM; the amplitudes themselves if there is neither."""
    table = content["metabolites"]
    rows = {row.name: table[row.name] for row in table_rows(table, target=target_of(content))}

    def is_known(key: str) -> bool:
        return any(row[key] is not None for row in rows.values())

    kinds = [
        (f"Ratios to {name}", f"/{name}", key, f"{key}_sd", _RATIO)
        for name, key in (("tCr", "ratio_to_tcr"), ("NAA", "ratio_to_naa"))
        if is_known(key)
    ][:1]
    if is_known("concentration_mm"):
        kinds.append(("Concentrations", "", "concentration_mm", "concentration_mm_sd", _MILLIMOLAR))
    if not kinds and is_known("amplitude"):
        kinds.append(("Amplitudes", "", "amplitude", "amplitude_sd", _ARBITRARY))
    for title, suffix, key, sd_key, unit in kinds:
        withheld = [n for n, row in rows.items() if row[key] is None or not row["measurable"]]
        entries = [
            _measurement(name + suffix, row[key], row.get(sd_key), unit)
            for name, row in rows.items()
            if name not in withheld and f"/{name}" != suffix
        ]
        remarks = [(codes.DCM.Comment, _UNCERTAINTY_NOTE)]
        if withheld:
            remarks.append((_code("Not measured"), ", ".join(withheld)))
        yield _group(digest, title, entries, remarks)


def _measurement(name: str, value: float, sd: float | None, unit: Code) -> sr.Measurement:
    """A viewer prints every digit that it is given, so both numbers keep four."""
    entry = sr.Measurement(_code(name), float(f"{value:.4g}"), unit)
    concept = codes.cid225.RangeOfMeasurementUncertainty
    entry[0].ContentSequence = [
        sr.TextContentItem(concept, "not determined", "HAS PROPERTIES")
        if sd is None
        else sr.NumContentItem(
            concept, float(f"{sd:.4g}"), unit, relationship_type="HAS PROPERTIES"
        )
    ]
    return entry
