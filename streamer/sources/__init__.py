"""Where scans come from: recordings, NIfTI-MRS, vendor files and the virtual scanner."""
