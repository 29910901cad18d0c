import pytest

from fesctl_ext import simd


@pytest.fixture(params=simd.supported())
def instruction_set(request):
    """Runs the test once on each instruction set that this CPU has."""
    simd.select(request.param)
    yield request.param
    simd.select(simd.supported()[0])
