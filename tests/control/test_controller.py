import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fesctl.control.chain import Chain
from fesctl.control.controller import TRANSITIONS, Controller, Input, State
from fesctl.control.fit import check_amplitudes
from fesctl.control.rig import ChannelSettings, LimitSettings, Rig
from fesctl.support.errors import Fault, InputError


def channel(threshold_ua, maximum_ua, up_ms, down_ms):
    return ChannelSettings(
        threshold_ua=threshold_ua,
        maximum_ua=maximum_ua,
        ceiling_ua=600,
        contact_area_mm2=1,
        ramp_up_ms=up_ms,
        ramp_down_ms=down_ms,
    )


RIG = Rig(peroneal=channel(100, 400, 100, 50), tibial=channel(50, 250, 1000 / 15, 1000 / 30))


def play(*inputs, rig=RIG):
    controller = Controller(rig, 60)
    controller.step(Input.ARM)
    return np.array([controller.step(given) for given in inputs]).T


def test_the_table_is_complete_and_stopping_is_final():
    assert set(TRANSITIONS) == set(State)
    assert all(len(row) == len(Input) and row[Input.STOP] == State.STOPPED for row in TRANSITIONS.values())
    assert set(TRANSITIONS[State.STOPPED]) == {State.STOPPED}


def test_nothing_is_asked_for_until_armed():
    controller = Controller(RIG, 60)
    assert {controller.step(given) for given in (Input.STANCE, Input.SWING, Input.WITHHOLD) * 3} == {(0, 0)}


def test_the_channels_mirror_each_other_with_the_rigs_ramp_times():
    peroneal, tibial = play(*[Input.STANCE] * 6, *[Input.SWING] * 7, *[Input.STANCE] * 5)
    assert peroneal == pytest.approx([100] * 6 + [150, 200, 250, 300, 350, 400, 400] + [300, 200, 100, 100, 100])
    assert tibial == pytest.approx([50, 100, 150, 200, 250, 250] + [150] + [50] * 6 + [100, 150, 200, 250, 250])


def test_a_reversal_in_mid_ramp_continues_from_the_present_amplitude():
    peroneal, _ = play(Input.STANCE, *[Input.SWING] * 5, Input.STANCE, Input.SWING)
    assert peroneal[-3:] == pytest.approx([350, 250, 300])


def test_withholding_ramps_to_zero_and_resumes_from_threshold():
    peroneal, tibial = play(*[Input.SWING] * 7, *[Input.WITHHOLD] * 5, Input.SWING, Input.SWING)
    assert peroneal[6:] == pytest.approx([400, 300, 200, 100, 0, 0, 100, 150])
    assert tibial[7:12] == pytest.approx([0] * 5)


def test_withholding_reaches_zero_where_threshold_is_maximum():
    rig = Rig(peroneal=channel(100, 100, 50, 50), tibial=channel(0, 0, 0, 0))
    assert play(Input.SWING, Input.WITHHOLD, rig=rig).tolist() == [[100, 0], [0, 0]]


@pytest.mark.parametrize(("given", "after"), [(Input.NO_DECISION, 100), (Input.STOP, 0)])
def test_losing_the_decision_or_stopping_gives_zero_at_once(given, after):
    peroneal, tibial = play(*[Input.SWING] * 7, given, Input.SWING)
    assert (peroneal[-2], tibial[-2], peroneal[-1]) == (0, 0, after)


def test_a_decision_that_is_no_probability_is_a_fault():
    with pytest.raises(Fault, match="bad_decision"):
        Chain(RIG, 60, 1.0, print).step(math.nan)


@given(
    threshold_ua=st.floats(0, 200),
    range_ua=st.floats(0, 400),
    ramps_ms=st.tuples(st.floats(0, 300), st.floats(0, 300)),
    max_step_ua=st.floats(20, 400),
    step_ua=st.sampled_from([0.0305, 1.0, 7.0]),
    frames=st.lists(st.tuples(st.sampled_from([0.0, 0.0, 1.0, 1.0, None]), st.sampled_from([True] * 5 + [False]))),
)
def test_a_rig_that_passes_its_check_never_trips_the_gate(
    threshold_ua, range_ua, ramps_ms, max_step_ua, step_ua, frames
):
    settings = channel(threshold_ua, threshold_ua + range_ua, *ramps_ms)
    rig = Rig(peroneal=settings, tibial=settings, limits=LimitSettings(max_step_ua=max_step_ua))
    try:
        check_amplitudes(rig, 60, step_ua)
    except InputError as error:
        assert "step" in str(error)
        return
    chain = Chain(rig, 60, step_ua, print)
    chain.arm()
    for p_stance, allowed in frames:
        assert max(chain.step(p_stance, allowed)) <= settings.maximum_ua + 1e-6
