"""Circuits of gates, evaluated for every value of their inputs."""

from itertools import product

import numpy as np
import pytest

from ca_reference.sliced.gates import ONE, ZERO, Gates

OPERATIONS = {
    "and": np.logical_and,
    "or": np.logical_or,
    "xor": np.logical_xor,
    "and_not": np.greater,
}


def _circuit(size):
    """So many inputs: the gates, the inputs' wires, and their values [input, combination]."""
    gates = Gates(10_000)
    values = np.array(list(product([False, True], repeat=size))).T
    return gates, [gates.input(number) for number in range(size)], values


def _evaluate(gates, outputs, inputs):
    """[output, combination]"""
    values = {}
    for wire, gate in gates.needed_for(outputs).items():
        if gate.operation == "input":
            values[wire] = inputs[gate.left]
        elif gate.operation == "constant":
            values[wire] = np.full(inputs.shape[1], gate.left == ONE)
        else:
            values[wire] = OPERATIONS[gate.operation](values[gate.left], values[gate.right])
    return np.array([values[wire] for wire in outputs])


def test_gates_are_right_for_constants_and_for_an_input_given_twice():
    gates, wires, inputs = _circuit(3)
    meaning = dict(zip([ZERO, ONE, *wires], [[False] * 8, [True] * 8, *inputs], strict=True))
    for operands in product(meaning, repeat=3):
        a, b, c = (np.array(meaning[wire]) for wire in operands)
        methods = gates.both, gates.either, gates.differ, gates.without
        outputs = [*(method(*operands[:2]) for method in methods), gates.choose(*operands)]
        expected = [a & b, a | b, a ^ b, a & ~b, np.where(a, b, c)]
        np.testing.assert_array_equal(_evaluate(gates, outputs, inputs), expected)


@pytest.mark.parametrize("size", range(1, 11))
def test_a_count_is_the_number_of_ones(size):
    gates, wires, inputs = _circuit(size)
    digits = _evaluate(gates, gates.count(wires), inputs)
    assert len(digits) == size.bit_length()
    np.testing.assert_array_equal(2 ** np.arange(len(digits)) @ digits, inputs.sum(axis=0))


@pytest.mark.parametrize("seed", range(10))
def test_a_look_up_finds_the_entry_of_each_number_in_a_table_with_gaps(seed):
    random = np.random.default_rng(seed)
    gates, wires, inputs = _circuit(7)
    numbers = sorted(random.permutation(16)[: 1 + seed].tolist())
    table = {number: int(random.choice([ZERO, *wires[4:]])) for number in numbers}
    [found] = _evaluate(gates, [gates.look_up(wires[:4], numbers, table.get)], inputs)
    spelt = 2 ** np.arange(4) @ inputs[:4]
    for number, wire in table.items():
        [expected] = _evaluate(gates, [wire], inputs)
        np.testing.assert_array_equal(found[spelt == number], expected[spelt == number])


def test_a_selection_is_the_wire_whose_condition_holds():
    gates, wires, inputs = _circuit(6)
    choices = [wires[4], ZERO, wires[5], wires[4]]
    [found] = _evaluate(gates, [gates.select(wires[:4], choices)], inputs)
    for condition, expected in zip(inputs[:4], _evaluate(gates, choices, inputs), strict=True):
        alone = condition & (inputs[:4].sum(axis=0) == 1)
        np.testing.assert_array_equal(found[alone], expected[alone])
