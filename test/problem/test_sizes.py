"""Files within the size limits that would take minutes or gigabytes if they were read in full."""

import re

import pytest

from dmpc_ros import Certificate, InputError
from dmpc_ros.problem.spelling import yaml_tree

DOUBLINGS = (
    "a0: &a0 [" + "0," * 200 + "]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(4))
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" + "0," * 2000 + "]", "limit of 1,000 values"),
        (DOUBLINGS, "limit of 1,000 values"),
        ("---\n" * 20_000, "limit of"),
        ("a: " + "x" * 300_000, "longer than the limit"),
        ("%TAG !a! b\n---\na: 1", "%TAG"),
    ],
    ids=["list", "aliases", "documents", "text", "tags"],
)
def test_yaml_stops_at_its_limits(text, message, monkeypatch):
    monkeypatch.setattr(yaml_tree, "MAX_VALUES", 1000)
    with pytest.raises(InputError, match=message):
        yaml_tree.parse_yaml(text)


@pytest.mark.parametrize(
    ("proofs", "blocks", "message"), [(600, 1, "limit of 500"), (1, 21_000, "Gram blocks")]
)
def test_a_certificate_holds_only_so_many_blocks(rate_certificate, proofs, blocks, message):
    lists = ", ".join(f"{key}: {[1] * blocks}" for key in ("squares", "sizes", "bases", "grams"))
    text = rate_certificate.to_text() + "".join(f"        p{i}: {{{lists}}}\n" for i in range(proofs))
    with pytest.raises(InputError, match=f"proof: .*{message}"):
        Certificate.from_text(text)


def test_an_empty_certificate_is_called_so():
    with pytest.raises(InputError, match="is empty"):
        Certificate.from_text("# nothing\n")


def test_input_weights_of_zero_are_refused_rather_than_inverted(rate_certificate):
    text = re.sub("input_weight_factor: .*", "input_weight_factor: 0", rate_certificate.to_text())
    with pytest.raises(InputError, match="input_weight_factor: must be positive"):
        Certificate.from_text(text)


def test_a_matrix_of_a_million_entries_is_not_read_through(attitude_problem):
    with pytest.raises(InputError, match="inertia: is too long"):
        attitude_problem.replace(inertia=[["1"] * 1000] * 1000)


def test_a_short_text_cannot_ask_for_millions_of_terms(load):
    states = [f"x{i}" for i in range(12)]
    keys = "inputs: u\ndisturbances: w\nstate_limits: 1\ninput_limit: 1\n"
    keys += "disturbance_bound: 0\ncontrol_rate_hz: 1"
    with pytest.raises(InputError, match="derivative of x0 is too large to multiply out"):
        load(f"model: custom\nstates: {states}\ndynamics: {['(' + '+'.join(states) + ')^8'] * 12}\n{keys}")


def test_a_dense_constraint_of_the_highest_degree_is_read(attitude_problem):
    terms = " + ".join(f"0.1*{name}" for name in attitude_problem.state_names)
    problem = attitude_problem.replace(state_constraints=[f"(0.1 + {terms})^8 <= 1"])
    assert len(problem.constraints["constraint_1"].coefficients) == 3003
