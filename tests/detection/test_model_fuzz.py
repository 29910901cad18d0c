"""However a model is damaged, it is refused with a cause or it works. `.ci/checked_kernels.sh` adds bounds checks."""

import json
from contextlib import suppress
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fesctl import Detector, InputError
from fesctl.detection.model import Model
from fesctl.support.documents import parse_model
from tests.detection.models import KINDS, trained, unseen_windows

pytestmark = [pytest.mark.parametrize("kind", KINDS), pytest.mark.filterwarnings("error")]

NUMBERS = [0, -1, 1, 2, 0.5, 1000, 2**31, 2**64, 1e-320, 1e-30, 1e17, -1e30, 1e308, float("nan")]
OTHERS = [None, True, "", "d", "\ud800", [], [[]], {}]


def is_refused(text):
    """Or else runs the model, which may refuse a window but must give nothing other than probabilities."""
    try:
        model = parse_model(text, Model, "model.json")
    except InputError as error:
        assert str(error).startswith("model.json: ") and len(str(error)) < 1500
        return True
    windows = np.resize(unseen_windows(), (17, len(model.channels), model.timing.window_samples))
    detectors = [Detector(model)]
    with suppress(InputError):
        detectors.append(Detector(model, anticipate_ms=30))
    for detector in detectors:
        with suppress(InputError):
            p_stance = detector.run(windows)
            assert np.all((p_stance >= 0) & (p_stance <= 1))
    return False


def places(value, place=()):
    """The path of every value in a document, taking only the last item of each list."""
    keys = list(value) if isinstance(value, dict) else range(len(value))[-1:] if isinstance(value, list) else []
    for key in keys:
        yield (*place, key)
        yield from places(value[key], (*place, key))


def scaled(value, factor):
    if isinstance(value, list):
        return [scaled(item, factor) for item in value]
    return value * factor if isinstance(value, float) else value


def replacements(value):
    if isinstance(value, list):
        resized = [value[:-1], value[:1], value + value[-1:], value * 2, value[::-1]]
        return [*resized, *(scaled(value, factor) for factor in (0, -1, 1e-30, 1e15, 1e300)), None, []]
    return [*NUMBERS, None, True, "1"] if isinstance(value, int | float) else OTHERS


def test_every_wrong_value_in_every_place(kind):
    document = trained(kind, 2, every=8).model_dump(mode="json")
    outcomes = []
    for *parents, key in list(places(document)):
        parent = reduce(getitem, parents, document)
        original = parent[key]
        for parent[key] in replacements(original):
            outcomes.append(is_refused(json.dumps(document)))
        parent[key] = original
    assert 0.5 < np.mean(outcomes) < 0.95  # some reach the kernels


def test_no_key_can_be_lost_unnoticed(kind):
    document = trained(kind, 2, every=8).model_dump(mode="json")
    for *parents, key in [place for place in places(document) if isinstance(place[-1], str)]:
        parent = reduce(getitem, parents, document)
        original = parent.pop(key)
        assert is_refused(json.dumps(document)), key
        parent[key] = original


@given(random=st.randoms(use_true_random=True))
def test_several_wrong_values_at_once(kind, random):
    """Damage piles up for as long as the model loads, which reaches states that no single change does."""
    text = trained(kind, 2, every=8).model_dump_json()
    for _ in range(5):
        document = json.loads(text)
        *parents, key = random.choice(list(places(document)))
        parent = reduce(getitem, parents, document)
        key = random.randrange(len(parent)) if isinstance(parent, list) else key
        parent[key] = random.choice(replacements(parent[key]))
        if not is_refused(json.dumps(document)):
            text = json.dumps(document)


@given(random=st.randoms(use_true_random=True))
def test_damaged_bytes(kind, random):
    text = trained(kind).model_dump_json()
    start = random.randrange(len(text))
    assert is_refused(text[:start])
    for patch in ("", random.choice('0-e.,"[]{}\0'), text[random.randrange(len(text)) :][:40]):
        is_refused(text[:start] + patch + text[start + random.choice([0, 1, 20, 512]) :])
