"""The processed FID as an MR Spectroscopy object (DICOM PS3.3, A.36.3)."""

import numpy as np
from highdicom import SOPClass
from pydicom import Dataset
from pydicom.sr.codedict import codes
from pydicom.uid import ExplicitVRLittleEndian, MRSpectroscopyStorage
from pydicom.valuerep import DS

from gadgets.core.axes import CENTRE_PPM
from gadgets.core.scan import ScanInfo, Voxel
from streamer.dicom.common import (
    SERIES_NUMBERS,
    code_item,
    item,
    mark,
    object_uids,
    own_study_uid,
    uid_of,
)
from streamer.processing.result import Result

_FRAME_TYPE = ["DERIVED", "PRIMARY", "SPECTROSCOPY", "NONE"]
"""The standard allows only PRIMARY in second place (PS3.3, C.8.16.1.2)."""
_DESCRIPTION = {
    "VolumetricProperties": "VOLUME",
    "VolumeBasedCalculationTechnique": "NONE",
    "ComplexImageComponent": "COMPLEX",
    "AcquisitionContrast": "UNKNOWN",
}
"""It stands twice: for the object and for its one frame."""
_UNKNOWN_VOXEL = Voxel((10_000.0, 10_000.0, 10_000.0))
"""DICOM demands a size, so this takes NIfTI-MRS's mark for one that is not known."""


def spectroscopy_object(result: Result, digest: str, frame_uid: str) -> Dataset:
    """The FID that was quantified, in a study of its own.

    DICOM's sense of rotation is ours: ppm = ChemicalShiftReference + f / MHz (C.8.14.4.1).
    A voxel of unknown place gets a frame of reference of its own, so that no viewer draws it on
    the exam's images.
    """
    spectrum = result.spectrum
    assert spectrum is not None
    scan = result.scan or ScanInfo(spectrum.spectrometer_mhz)
    voxel, is_placed = _voxel_of(scan)
    series_uid, instance_uid = object_uids(digest, "spectrum", own_study_uid(digest))
    dataset = SOPClass(
        own_study_uid(digest),
        series_uid,
        SERIES_NUMBERS["spectrum"],
        instance_uid,
        MRSpectroscopyStorage,
        instance_number=1,
        modality="MR",
        transfer_syntax_uid=ExplicitVRLittleEndian,
    )
    dimensions = item(DimensionOrganizationUID=uid_of(digest, "dimensions"))
    attributes = item(
        ImageType=_FRAME_TYPE,
        **_DESCRIPTION,
        FrameOfReferenceUID=frame_uid if frame_uid and is_placed else uid_of(digest, "frame"),
        PositionReferenceIndicator="",
        PatientPosition="",
        ResonantNucleus="1H",
        ApplicableSafetyStandardAgency="IEC",
        TransmitterFrequency=spectrum.spectrometer_mhz,
        SpectralWidth=1 / spectrum.dwell_s,
        ChemicalShiftReference=CENTRE_PPM,
        VolumeLocalizationSequence=_slabs(voxel),
        AcquisitionContextSequence=[],
        DimensionOrganizationSequence=[dimensions],
        DimensionIndexSequence=[
            item(
                DimensionIndexPointer="ImagePositionPatient",
                FunctionalGroupPointer="PlanePositionSequence",
                DimensionOrganizationUID=dimensions.DimensionOrganizationUID,
            )
        ],
        SharedFunctionalGroupsSequence=[_shared_groups(scan, voxel, len(spectrum.fid))],
        PerFrameFunctionalGroupsSequence=[_frame_groups(voxel)],
        NumberOfFrames=1,
        Rows=1,
        Columns=1,
        DataPointRows=1,
        DataPointColumns=len(spectrum.fid),
        DataRepresentation="COMPLEX",
        SignalDomainColumns="TIME",
        SpectroscopyData=spectrum.fid.astype("<c8").tobytes(),
    )
    dataset.update(attributes)
    mark(dataset, "spectrum", result)
    return dataset


def _voxel_of(scan: ScanInfo) -> tuple[Voxel, bool]:
    """A voxel that DICOM can hold, and whether its place is known."""
    if (voxel := scan.voxel) is None:
        return _UNKNOWN_VOXEL, False
    axes = np.array(voxel.directions)
    is_sound = np.allclose(axes @ axes.T, np.eye(3), atol=1e-3)
    if not (is_sound and voxel.placed):
        return Voxel(voxel.size_mm), False
    return voxel, any(voxel.position_mm)  # Files that have lost the position hold zeros.


def _slabs(voxel: Voxel) -> list[Dataset]:
    return [
        item(
            SlabThickness=float(side_mm),
            SlabOrientation=list(map(float, direction)),
            MidSlabPosition=list(map(float, voxel.position_mm)),
        )
        for side_mm, direction in zip(voxel.size_mm, voxel.directions, strict=True)
    ]


def _decimals(*values: float) -> list[object]:
    """A decimal string has at most 16 characters."""
    return [DS(float(value), auto_format=True) for value in values]


def _frame_groups(voxel: Voxel) -> Dataset:
    read, phase, _ = voxel.directions
    return item(
        FrameContentSequence=[item(DimensionIndexValues=1)],
        PlanePositionSequence=[item(ImagePositionPatient=_decimals(*voxel.position_mm))],
        PlaneOrientationSequence=[item(ImageOrientationPatient=_decimals(*read, *phase))],
    )


def _shared_groups(scan: ScanInfo, voxel: Voxel, points: int) -> Dataset:
    read_mm, phase_mm, slice_mm = _decimals(*voxel.size_mm)
    geometry = item(
        SpectroscopyAcquisitionDataColumns=points,
        SpectroscopyAcquisitionPhaseRows=1,
        SpectroscopyAcquisitionPhaseColumns=1,
        SpectroscopyAcquisitionOutOfPlanePhaseSteps=1,
        PercentSampling=100,
        PercentPhaseFieldOfView=100,
    )
    anatomy = item(AnatomicRegionSequence=[code_item(codes.SCT.Brain)], FrameLaterality="U")
    groups = item(
        PixelMeasuresSequence=[item(PixelSpacing=[phase_mm, read_mm], SliceThickness=slice_mm)],
        FrameAnatomySequence=[anatomy],
        MRSpectroscopyFrameTypeSequence=[item(FrameType=_FRAME_TYPE, **_DESCRIPTION)],
        MRSpectroscopyFOVGeometrySequence=[geometry],
    )
    groups.update(_acquisition_groups(scan))
    return groups


def _acquisition_groups(scan: ScanInfo) -> Dataset:
    """A derived object needs none of these, but spec2nii does, and each group must be whole.

    What we do not know is the term UNKNOWN or, for a time, 0. The flip angle is the nominal one.
    """
    [repetition_time_ms] = _decimals(1e3 * (scan.repetition_time_s or 0))
    absorption = item(SpecificAbsorptionRateDefinition="UNKNOWN", SpecificAbsorptionRateValue=0)
    timing = item(
        RepetitionTime=repetition_time_ms,
        FlipAngle=90,
        EchoTrainLength=1,
        RFEchoTrainLength=1,
        GradientEchoTrainLength=0,
        SpecificAbsorptionRateSequence=[absorption],
        OperatingModeSequence=[item(OperatingModeType="RF", OperatingMode="UNKNOWN")],
    )
    receive = item(
        ReceiveCoilName="UNKNOWN",
        ReceiveCoilManufacturerName="",
        ReceiveCoilType="UNKNOWN",
        QuadratureReceiveCoil="NO",
    )
    transmit = item(
        TransmitCoilName="UNKNOWN", TransmitCoilManufacturerName="", TransmitCoilType="UNKNOWN"
    )
    return item(
        MREchoSequence=[item(EffectiveEchoTime=1e3 * float(np.mean(scan.echo_times_s or 0)))],
        MRTimingAndRelatedParametersSequence=[timing],
        MRReceiveCoilSequence=[receive],
        MRTransmitCoilSequence=[transmit],
    )
