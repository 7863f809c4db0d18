"""The core's out-of-band power against the literal formula."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from photoncal._base.options import check_options
from photoncal._base.pixels import as_frame
from photoncal._methods.paper.method import PaperMethod
from photoncal.simulate import expose, scene
from support import reference
from support.system import not_on_windows


def planned(shape, **options):
    return PaperMethod(shape, check_options(method="paper", **options))


def noise(image, **options):
    return planned(image.shape, **options).noise_variance(as_frame(image))


def table(method, image):
    (level,) = method.summarise(image).levels.values()
    return level.sums


# Every short length; then radix steps, Rader's and Bluestein's algorithms, and sums of several runs.
LENGTHS = [*range(3, 70), 127, 131, 170, 171, 254, 262, 263, 682, 683, 768, 1366, 2304, 2731, 4100]


@pytest.mark.parametrize("cross", [True, False])
def test_any_length_along_either_axis(rng, cross):
    for length in LENGTHS:
        for shape in [(length, 11), (10, length)]:
            image = rng.normal(50, 3, shape)
            expected = reference.noise_variance(image, 0.7, cross)
            assert noise(image, cutoff=0.7, cross=cross) == pytest.approx(expected, rel=1e-5), shape


@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (2, 9), (9, 2)])
def test_single_lines_without_the_cross(rng, shape):
    image = rng.normal(size=shape)
    expected = reference.noise_variance(image, 0.3, cross=False)
    assert noise(image, cutoff=0.3, cross=False) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("cross", [True, False])
@pytest.mark.parametrize("cutoff", [0.001, 0.2, 0.5, 1.0, 1.3, (0.5, 0.9), (1.7, 0.6)])
def test_any_cutoff_including_bins_exactly_on_it(rng, cutoff, cross):
    image = rng.normal(size=(50, 100)) + rng.normal(size=(50, 1)) + rng.normal(size=100)
    expected = reference.noise_variance(image, cutoff, cross)
    assert noise(image, cutoff=cutoff, cross=cross) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8", "i8", "f2", ">u2", ">f4"])
def test_every_pixel_type_and_layout(rng, dtype):
    image = rng.poisson(40, (90, 120)).astype(dtype)
    image.flags.writeable = False
    for view in [image, image.T, image[::-2, ::3]]:
        assert noise(view) == pytest.approx(reference.noise_variance(view), rel=1e-5)


@pytest.mark.parametrize(
    ("peak", "offset", "dtype"), [(1e8, 0, "f8"), (1e8, 0, "u4"), (20, 4e9, "u4"), (20, 1e12, "f8")]
)
def test_float32_keeps_the_noise_of_huge_counts_and_offsets(rng, peak, offset, dtype):
    image = expose(scene("cells", (263, 342)) * peak, rng, offset=offset + 100).astype(dtype)
    assert noise(image) == pytest.approx(reference.noise_variance(image - float(offset)), rel=1e-4)


def test_strong_stripes_do_not_swamp_the_columns_that_are_never_transformed(rng):
    image = rng.normal(size=(200, 200)) + rng.normal(0, 3000, 200)
    assert noise(image) == pytest.approx(reference.noise_variance(image), rel=1e-4)


def test_tile_statistics(rng):
    image = expose(scene("cells", (100, 131)) * 500, rng)
    parts = [image[a:b, c:d] for a, b in [(0, 50), (50, 100)] for c, d in [(0, 43), (43, 87), (87, 131)]]
    expected = [(part.mean(), reference.noise_variance(part), part.var()) for part in [*parts, image]]
    np.testing.assert_allclose(table(planned(image.shape, tiles=(2, 3)), image).T, expected, rtol=1e-5)


def test_a_frame_with_nan_leaves_nothing_behind(rng):
    image = rng.normal(size=(131, 67))
    method = planned(image.shape)
    before = table(method, image)
    with pytest.raises(ValueError, match=r'NaN.*method="auto"'):
        method.summarise(np.full(image.shape, np.nan))
    assert np.array_equal(table(method, image), before)


def test_thread_count_changes_no_bit(rng):
    image = rng.poisson(100, (601, 500)).astype("u2")
    first, *others = (table(planned(image.shape, threads=threads), image) for threads in (1, 2, 3, 16))
    assert all(np.array_equal(first, other) for other in others)


def test_one_plan_serves_several_python_threads(rng):
    images = [rng.normal(size=(200, 257)) for _ in range(24)]
    method = planned((200, 257), threads=2)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(method.noise_variance, images))
    assert together == [method.noise_variance(image) for image in images]


def test_pyfftw_may_plan_in_the_same_process_meanwhile(rng):
    fft = pytest.importorskip("pyfftw.interfaces.numpy_fft", reason="pyFFTW has no wheel for this Python")
    images = [rng.normal(size=(60 + n, 70)) for n in range(20)]
    with ThreadPoolExecutor(1) as pool:
        ours = pool.map(noise, images)
        for image in images:
            np.testing.assert_allclose(fft.fft2(image.astype("f4")), np.fft.fft2(image), atol=1e-3)
        assert list(ours) == list(map(noise, images))


@not_on_windows("fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_in_mid_call_can_use_the_plan_and_make_new_ones(rng):
    image = rng.normal(size=(400, 400))
    method = planned(image.shape, threads=2)
    expected = method.noise_variance(image)
    stop = threading.Event()

    def keep_busy():
        while not stop.is_set():
            method.noise_variance(image)

    def check():
        assert method.noise_variance(image) == noise(image, threads=2) == expected

    busy = threading.Thread(target=keep_busy)
    busy.start()
    child = multiprocessing.get_context("fork").Process(target=check)
    child.start()
    stop.set()
    busy.join()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
