"""What a header says of the exam and the subject, to tell whether two scans belong together."""

from dataclasses import dataclass

from streamer.wire.header import header_root
from streamer.wire.messages import Header
from streamer.wire.safe_xml import text_at


@dataclass(frozen=True, repr=False)
class Identity:
    """Whose scan this is, and through which coil. It is compared, and never shown or stored."""

    measurement: str
    noise_measurements: tuple[str, ...]
    exam: tuple[str, ...]
    """Any one of these, if both scans have it, marks the exam."""
    subject: tuple[str, ...]
    elements: tuple[str, ...]

    @classmethod
    def of(cls, header: Header) -> "Identity":
        """Read from a header; fields that it lacks stay empty."""
        root = header_root(header.xml)
        measurement = text_at(root, "measurementInformation/measurementID")
        dependencies = root.findall("measurementInformation/measurementDependency")
        labels = root.findall("acquisitionSystemInformation/coilLabel")
        return cls(
            measurement,
            tuple(
                text_at(each, "measurementID")
                for each in dependencies
                if text_at(each, "dependencyType").lower() == "noise"
            ),
            (
                text_at(root, "studyInformation/studyInstanceUID"),
                text_at(root, "measurementInformation/frameOfReferenceUID"),
                # Siemens numbers a measurement as scanner_patient_study_measurement.
                measurement.rpartition("_")[0] if measurement.count("_") == 3 else "",
            ),
            (
                text_at(root, "studyInformation/studyID"),
                *(
                    text_at(root, f"subjectInformation/patient{field}")
                    for field in ("ID", "Name", "Birthdate")
                ),
            ),
            tuple(text_at(each, "coilName") for each in labels),
        )

    def follows(self, earlier: "Identity") -> bool:
        """Something shows that both scans are of one exam, and nothing speaks against it."""
        if self.contradicts(earlier):
            return False
        shared = any(ours and theirs for ours, theirs in zip(self.exam, earlier.exam, strict=True))
        return shared or self.depends_on(earlier)

    def contradicts(self, other: "Identity") -> bool:
        """Both scans give an id, a name or a birth date, and these differ."""
        pairs = zip(self.exam + self.subject, other.exam + other.subject, strict=True)
        return any(ours and theirs and ours != theirs for ours, theirs in pairs)

    def depends_on(self, earlier: "Identity") -> bool:
        """Whether this header names `earlier` as its noise measurement."""
        return bool(earlier.measurement) and earlier.measurement in self.noise_measurements
