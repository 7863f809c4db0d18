"""The default method: variance against mean over many small patches, from the frequencies that hold noise.

`method` has the core make a `PatchSummary`, whose groups become `Points`. `model` takes those through the
terms in turn: `first_fit`, `full_well`, `background`, `dark`, `spectrum`, `processing` and the curve, with
the numbers in `priors`. `fit` adds `levels` and `counting`, and `diagnosis` puts the outcome into `messages`.
`rows` carries one such fit over to the many frames of a series.
"""
