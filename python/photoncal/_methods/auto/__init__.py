"""The default method: variance against mean over many small patches, from the frequencies that hold noise.

`method` has the core make a `PatchSummary`. `estimate` fits it in the order of docs/method.md, with the
numbers in `constants`. `diagnosis` turns the outcome into findings, and `rows` carries one fit over to the
many frames of a series.
"""
