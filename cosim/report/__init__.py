"""report.html and the figures, made from a folder alone."""
