"""The fuzzers' targets still run on their seeds, and what they once found stays refused."""

import json
from contextlib import suppress

import pytest

from assurance.fuzz_targets import TARGETS
from certify import Invalid
from tubecert.read import load_problem


@pytest.mark.parametrize("name", TARGETS)
def test_seeds(name):
    target, seeds = TARGETS[name]
    accepted = 0
    for seed in seeds:
        with suppress(Invalid):
            target(seed)
            accepted += 1
    assert accepted > len(seeds) // 4


@pytest.mark.parametrize(("states", "inputs"), [(0, 0), (321, 0), (1, 33)])
def test_inline_samples_have_a_possible_number_of_names(states, inputs):
    data = {"states": ["x"] * states, "inputs": ["u"] * inputs, "samples": [[["10"], ["5"]]]}
    with pytest.raises(Invalid, match="name 1 to 320 states"):
        TARGETS["problem"][0](json.dumps({"data": data, "noise": {"measurement": {"box": "1"}}}).encode())


@pytest.mark.parametrize("text", [b"/**/22", b"// a note\nnull", b'/* a list */ ["statement"]', b'/**/ "model"'])
def test_a_comment_before_a_bare_value_is_no_problem_file(text):
    with pytest.raises(Invalid, match="expected a table of sections"):
        TARGETS["problem"][0](text)


def test_facets_beyond_the_floats_are_read_beside_their_vertices():
    limit = {"G": [["1e400"], [-1]], "h": [1, 1], "vertices": [[-1], [0]]}
    problem = {"model": {"A": 0, "B": 1}, "noise": {"process": {"box": 1}}, "constraints": {"input": limit}}
    assert any("too large to compare" in note for note in load_problem(problem).notes)
