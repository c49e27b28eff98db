"""One reader for each scanner maker's or fitting program's own files."""
