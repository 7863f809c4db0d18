"""Every result type, with its storage, display, export and conversion. None knows how it was measured."""
