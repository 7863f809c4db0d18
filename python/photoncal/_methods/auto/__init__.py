"""The default method: variance against mean over many small patches, from the frequencies that hold noise.

`method` has the core make a `PatchSummary`, whose groups become `points`. `model` takes those through the terms in
turn: `first_fit`, `full_well`, `background`, `dark`, `spectrum`, `processing` and `curve`, with the numbers
in `priors`. `fit` adds `levels` and `counting`, and `diagnosis` puts the outcome into `messages`.
"""
