"""The choice among the builds of the core."""

import importlib.util
import os
import pickle
import subprocess
import sys

import pytest

from photoncal import _core
from photoncal._core import loops

AVX2 = {"AVX2": True, "FMA3": True}
AVX512 = dict.fromkeys(loops.FEATURES_NEEDED["avx512"], True)


@pytest.mark.parametrize(
    ("features", "at_most", "best"),
    [
        ({}, None, "baseline"),
        (AVX2 | {"FMA3": False}, None, "baseline"),
        (AVX2, None, "avx2"),
        (AVX2, "avx512", "avx2"),
        (AVX512 | {"AVX512BW": False}, None, "avx2"),
        (AVX512, "", "avx512"),
        (AVX512, "avx2", "avx2"),
    ],
)
def test_no_processor_gets_instructions_that_it_lacks(features, at_most, best):
    assert loops.candidates(features, at_most)[0] == best


def test_a_wrong_name_is_refused():
    with pytest.raises(ImportError, match="avx512, avx2, baseline, not 'fast'"):
        loops.candidates(AVX2, "fast")


def test_numpy_still_tells_the_features():
    assert loops.processor_features().keys() >= AVX512.keys()


@pytest.mark.parametrize(
    ("name", "compiled_for"), [("avx512", "AVX-512"), ("avx2", "AVX2"), ("baseline", "SSE2 NEON")]
)
def test_each_build_has_its_loops_and_gives_the_same_result(name, compiled_for, tmp_path):
    if importlib.util.find_spec(f"photoncal._core.{name}") is None:
        pytest.skip("this build is not installed")
    if name not in loops.candidates(loops.processor_features(), None):
        pytest.skip("this processor cannot run this build")
    code = """
import pickle, sys, numpy as np, photoncal
from photoncal import _core, simulate
frame = simulate.expose(1000 * simulate.scene("cells", 300), np.random.default_rng(0))
gains = [photoncal.calibrate(frame, method=method).gain for method in ("auto", "paper")]
summary = _core.PatchKernel(300, 300, None, np.nan, 1, False).summarise(frame, None)
"""
    command = [
        sys.executable,
        "-c",
        code + "sys.stdout.buffer.write(pickle.dumps((_core.LOOPS, gains, summary)))",
    ]
    found, gains, summary = pickle.loads(
        subprocess.check_output(command, env=os.environ | {"PHOTONCAL_LOOPS": name})
    )
    exec(code, here := {})
    assert found in compiled_for.split()
    assert gains == pytest.approx(here["gains"], rel=1e-5)
    assert isinstance(summary, _core.PatchSummary)  # as from a Dask worker with another processor
