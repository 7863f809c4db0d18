"""The default method.

    method → summary → fit (pixels, known values) → checks → line

`checks` runs `spectrum_checks` (over `spectra`, `bands`, `whiteness`, `smear`), `background` and
`curve_checks` (over `curve`) on one `analysis`. All share `cells`, `regression` and `messages`.
"""
