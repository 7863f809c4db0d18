"""Writes images in photons."""
