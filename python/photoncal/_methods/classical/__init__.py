"""Classical photon transfer: variance over time against mean, from bright and dark frames.

frames → `stack` (per-pixel moments and a probe) → `bins` → `fit` → `checks` → `transfer`
"""
