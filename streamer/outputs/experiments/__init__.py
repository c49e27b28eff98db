"""What each experiment adds to the picture, the report and the result folder."""
