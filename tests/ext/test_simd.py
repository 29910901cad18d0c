import platform
from pathlib import Path

import numpy as np
import pytest

from fesctl_ext import simd


def test_the_fastest_instruction_set_is_in_use_and_plain_c_is_always_there():
    assert simd.instruction_set() == simd.supported()[0]
    assert simd.supported()[-1] == "portable"


@pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="reads x86 Linux's CPU flags"
)
def test_the_choice_agrees_with_the_operating_system():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    needs = {"avx512": {"avx512f", "avx2", "fma"}, "avx2": {"avx2", "fma"}, "sse2": {"sse2"}, "portable": set()}
    assert simd.supported() == [name for name, wanted in needs.items() if wanted <= flags]


def test_selecting_changes_the_set_in_use(instruction_set):
    assert simd.instruction_set() == instruction_set


def test_a_set_that_the_cpu_lacks_is_refused():
    with pytest.raises(ValueError, match="portable"):
        simd.select("altivec")


def test_exp_matches_numpy_and_stops_above_the_denormals(instruction_set):
    values = np.linspace(-80, 0, 20_001, dtype=np.float32)
    np.testing.assert_allclose(simd.exp(values), np.exp(values.astype(float)), rtol=4e-7)
    np.testing.assert_allclose(simd.exp([0, -81, -1e30, -np.inf]), np.exp([0, -80, -80, -80]), rtol=4e-7)


def test_log_matches_numpy_and_is_finite_at_zero(instruction_set):
    values = np.concatenate([np.geomspace(2e-38, 3e38, 10_001), np.linspace(0.5, 2, 10_000)]).astype(np.float32)
    np.testing.assert_allclose(simd.log(values), np.log(values.astype(float)), rtol=4e-7)
    np.testing.assert_allclose(simd.log([0, 1e-42]), np.log(np.finfo(np.float32).tiny), rtol=4e-7)


def test_dense_matches_numpy_at_every_remainder(instruction_set):
    rng = np.random.default_rng(0)
    for n_out in range(1, 36):
        matrix, bias = rng.standard_normal((n_out, 1 + n_out % 11)), rng.standard_normal(n_out)
        x = rng.standard_normal(matrix.shape[1])
        np.testing.assert_allclose(simd.Dense(matrix, bias)(x), matrix @ x + bias, atol=3e-6)
