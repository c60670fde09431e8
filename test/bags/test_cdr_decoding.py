import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dmpc_ros.bags import cdr, messages

TYPES = messages.known_types()
WANTED = ["header.stamp", "header.frame_id", "vector"]
SAMPLES = st.tuples(
    st.integers(-(2**31), 2**31 - 1),
    st.text(st.characters(codec="utf-8"), max_size=12),
    st.tuples(*[st.floats()] * 3),
    st.booleans(),
)


def serialise(seconds, frame, vector, little_endian):
    make = TYPES.types
    header = make["std_msgs/msg/Header"](make["builtin_interfaces/msg/Time"](seconds, 7), frame)
    message = make[messages.VECTOR](header, make["geometry_msgs/msg/Vector3"](*vector))
    return bytes(TYPES.serialize_cdr(message, messages.VECTOR, little_endian=little_endian))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(SAMPLES, min_size=1, max_size=6))
def test_messages_of_any_length_and_byte_order_decode_as_they_were_written(samples):
    fields, whole = cdr.decode(TYPES, messages.VECTOR, [serialise(*sample) for sample in samples], WANTED)
    seconds, frames, vectors, _ = zip(*samples)
    assert whole.all()
    assert fields["header.stamp"].tolist() == [[second, 7] for second in seconds]
    assert tuple(fields["header.frame_id"]) == frames
    np.testing.assert_array_equal(fields["vector"], vectors)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(SAMPLES, st.integers(1, 80), st.binary(max_size=40))
def test_a_short_or_random_message_is_marked_and_leaves_its_neighbours_alone(sample, cut, noise):
    good = serialise(*sample)
    fields, whole = cdr.decode(TYPES, messages.VECTOR, [good[:-cut], good, noise, good, b""], WANTED)
    assert whole.tolist() == [False, True, False, True, False]
    np.testing.assert_array_equal(fields["vector"][whole], [sample[2]] * 2)


def test_xcdr2_aligns_doubles_to_four_bytes():
    header = bytes(8) + (5).to_bytes(4, "little") + b"body\0" + bytes(3)
    data = b"\0\x07\0\0" + header + np.array([1.0, 2.0, 3.0], "<f8").tobytes()
    fields, whole = cdr.decode(TYPES, messages.VECTOR, [data], WANTED)
    assert whole.all()
    assert fields["vector"].tolist() == [[1, 2, 3]]


NAMES = st.lists(st.text(st.characters(codec="utf-8"), max_size=5), max_size=4)
NUMBERS = st.lists(st.floats(), max_size=4)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(NAMES, NUMBERS, NUMBERS, st.booleans()), min_size=1, max_size=5))
def test_sequences_of_any_length_decode_and_the_short_ones_are_filled_up(samples):
    make = TYPES.types
    header = make["std_msgs/msg/Header"](make["builtin_interfaces/msg/Time"](1, 7), "")
    data = [
        TYPES.serialize_cdr(
            make[messages.JOINTS](header, names, np.array(position), np.array(velocity), np.zeros(0)),
            messages.JOINTS,
            little_endian=little_endian,
        )
        for names, position, velocity, little_endian in samples
    ]
    fields, whole = cdr.decode(TYPES, messages.JOINTS, [*data, data[0][:-1]], ["name", "velocity"])
    assert whole.tolist() == [True] * len(samples) + [False]
    for row, (names, _, velocity, _) in enumerate(samples):
        assert fields["name"][row].tolist() == names + [""] * (fields["name"].shape[1] - len(names))
        filled = velocity + [np.nan] * (fields["velocity"].shape[1] - len(velocity))
        np.testing.assert_array_equal(fields["velocity"][row], filled)
