"""The CSV, and the file beside it from which an interrupted job goes on."""
