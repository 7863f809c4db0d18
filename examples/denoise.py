"""Denoise a simulated image with scikit-image, with and without the Anscombe transform.

pip install scikit-image
python examples/denoise.py
"""

import numpy as np
from skimage.restoration import denoise_nl_means

import photoncal
from photoncal.simulate import expose, scene

expected = 100 * scene("cells", 512)  # photons
truth = 2.0 * expected + 100.0  # ADU
image = expose(expected, np.random.default_rng(0), gain=2.0, offset=100.0, read_noise=1.0)
calibration = photoncal.calibrate(image)


def best_error(values, noise, back):
    """The least RMS error in ADU over a range of strengths, so that neither way has to guess its setting."""
    denoised = (
        denoise_nl_means(values, patch_size=5, patch_distance=5, h=strength * noise, sigma=noise)
        for strength in (0.4, 0.6, 0.8, 1.0, 1.4)
    )
    return min(np.sqrt(np.mean((back(each) - truth) ** 2)) for each in denoised)


# The denoiser takes one level of noise for the whole image, which only the transform makes true.
errors = {
    "Noisy": np.sqrt(np.mean((image - truth) ** 2)),
    "Denoised as it is": best_error(image, np.sqrt(calibration.variance(image).mean()), np.asarray),
    "Denoised after anscombe": best_error(calibration.anscombe(image), 1.0, calibration.inverse_anscombe),
}
for name, error in errors.items():
    print(f"{name:24} RMS error {error:.2f} ADU")
