"""A module for each format, listed in `formats`, and what they share."""
