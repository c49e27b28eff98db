"""The console picture as a Secondary Capture image, which every viewer can show."""

import numpy as np
from highdicom.sc import SCImage
from pydicom import Dataset

from streamer.dicom.common import SERIES_NUMBERS, mark, object_uids, own_study_uid
from streamer.dicom.identity import MANUFACTURER
from streamer.outputs.picture import draw_picture
from streamer.processing.result import Result


def picture_object(result: Result, digest: str) -> Dataset:
    """Uncompressed 8-bit RGB, in a study of its own."""
    series_uid, instance_uid = object_uids(digest, "picture", own_study_uid(digest))
    image = SCImage(
        np.ascontiguousarray(np.moveaxis(draw_picture(result).planes, 0, -1), np.uint8),
        photometric_interpretation="RGB",
        bits_allocated=8,
        coordinate_system="PATIENT",
        patient_orientation=("L", "P"),
        study_instance_uid=own_study_uid(digest),
        series_instance_uid=series_uid,
        series_number=SERIES_NUMBERS["picture"],
        sop_instance_uid=instance_uid,
        instance_number=1,
        manufacturer=MANUFACTURER,
    )
    # highdicom insists on an orientation, which a viewer would letter on the edges of a chart.
    image.PatientOrientation = []
    image.Laterality = ""
    image.Modality = "MR"
    image.ImageType = ["DERIVED", "SECONDARY"]
    image.BurnedInAnnotation = "NO"
    mark(image, "picture", result)
    return image
