"""Results as DICOM objects, in the exam that they belong to, and their way to a PACS."""
