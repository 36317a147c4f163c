import json
import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.config import SensorConfig
from agent.ingest.intake import MAX_MESSAGE_BYTES, Intake, to_blocks
from agent.ingest.reading import BadMessage
from agent.logs import Throttle
from tests.agent.streams import structure

SENSOR = SensorConfig(topic="top", channels=("north", "east"), unit="gal")


def test_a_block_in_si_units():
    [block] = to_blocks(b'{"t": 10, "rate": 4, "east": [3, null], "north": [100, 200], "battery": 3.3}', SENSOR)
    assert (block.channels, block.times.tolist(), block.end) == (("north", "east"), [10, 10.25], 10.5)
    np.testing.assert_allclose(block.values, [[1, 2], [0.03, np.nan]])


def test_a_number_is_one_sample_and_needs_no_rate():
    [block] = to_blocks(b'{"t": 10, "east": 50}', SENSOR)
    assert (block.channels, block.values.tolist()) == (("east",), [[0.5]])


def test_the_rate_in_the_message_comes_before_the_nominal_one():
    sensor = SENSOR.model_copy(update={"rate": 100})
    assert to_blocks(b'{"t": 0, "east": [1, 2]}', sensor)[0].step == 0.01
    assert to_blocks(b'{"t": 0, "east": [1, 2], "rate": 50}', sensor)[0].step == 0.02


@pytest.mark.parametrize(
    ("payload", "why"),
    [
        (b"", "not JSON"),
        (b"\xff\xfe\x00", "not JSON"),
        pytest.param(b"[" * 100_000, "not JSON", id="deep"),
        pytest.param(b" " * (MAX_MESSAGE_BYTES + 1), "over the limit", id="large"),
        pytest.param(b'{"t": 1, "east": ' + b"9" * 400 + b"}", "too large", id="huge"),
        (b"[1, 2]", "expected a JSON object"),
        (b'{"t": 1, "x": [1]}', "none of the channels"),
        (b'{"east": [1]}', 'no "t"'),
        (b'{"t": "noon", "east": [1]}', 'a number in "t"'),
        (b'{"t": NaN, "east": [1]}', 'a number in "t"'),
        (b'{"t": 1767225600000, "east": [1]}', "milliseconds"),
        (b'{"t": 1, "east": [1, 2]}', "no rate"),
        (b'{"t": 1, "rate": 0, "east": [1, 2]}', "expected a rate"),
        (b'{"t": 1, "east": ["1.5"]}', "not '1.5'"),
        (b'{"t": 1, "east": [[1]]}', "not a list"),
        (b'{"t": 1, "east": true}', "not True"),
        (b'{"t": 1, "rate": 1, "east": [1, 2], "north": [1]}', "differ in length"),
    ],
)
def test_a_refusal_names_its_cause(payload, why):
    with pytest.raises(BadMessage, match=why):
        to_blocks(payload, SENSOR)


NUMBERS = st.floats() | st.integers() | st.floats(0, 1000)
ANYTHING = st.recursive(NUMBERS | st.none() | st.text(max_size=3), st.lists, max_leaves=6)
MESSAGES = st.fixed_dictionaries(
    {"t": NUMBERS, "east": st.lists(NUMBERS) | ANYTHING}, optional={"rate": NUMBERS | ANYTHING, "north": ANYTHING}
)


@given(MESSAGES.map(lambda message: json.dumps(message).encode()) | st.binary())
def test_any_payload_gives_sound_blocks_or_a_refusal(payload):
    try:
        blocks = to_blocks(payload, SENSOR)
    except BadMessage as refusal:
        assert str(refusal).isprintable()
        return
    for block in blocks:
        assert block.values.shape == (len(block.channels), len(block.times))
        assert np.isfinite(block.end) and (np.diff(block.times) > 0).all() and not np.isinf(block.values).any()


def test_one_topic_can_feed_several_sensors_and_structures():
    air = {"topic": "a", "channels": ["air"], "quantity": "temperature"}
    intake = Intake([structure("a", air), structure("a", name="nave")])
    taken = intake.take("a", b'{"t": 5, "a": 1, "air": 12}')
    assert [(name, *block.channels) for name, block in taken] == [("tower", "air"), ("tower", "a"), ("nave", "a")]
    assert intake.take("unknown", b"{}") == []


def test_bad_messages_are_all_counted_and_seldom_logged(caplog):
    now = [0.0]
    intake = Intake([structure("a")])
    intake.refusals = Throttle(logging.getLogger("test"), 60, lambda: now[0])
    assert not any(intake.take("a", b"junk") for _ in range(100))
    intake.refusals.flush()
    assert len(caplog.messages) == 1
    now[0] = 61
    intake.refusals.flush()
    assert "(100 so far): it is not JSON" in caplog.messages[1]
