"""What a result becomes: console images, files, a report and a terminal table."""
