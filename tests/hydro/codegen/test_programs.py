"""Programs and their kernels, against numpy and finite differences."""

import numpy as np
import pytest

from hydro.codegen import interpreter
from hydro.codegen.lanes import LANES, aligned_zeros
from hydro.codegen.program import MINUS, ONE, PLUS, Builder, LocalMap

PARAMETERS = np.array([1.0, 0.7, -2.5])
#: One block of items [input, item]. The values keep the denominator of `formulas` away from zero.
INPUTS = np.random.default_rng(0).uniform(0.2, 1, (3, LANES))


def formulas(x, y, z):
    _, a, b = PARAMETERS
    return np.array([3 * a * x + b + y * z, (x - y) / (1 + x * z), x * x * y, z, 0 * x])


def written():
    """A builder, and its rows for the `formulas`."""
    builder = Builder(3)
    x, y, z = builder.inputs
    builder.multiply(y, y)  # which no output needs
    quotient = builder.add([(PLUS, ONE)], [(x, z)], reciprocal=True)
    return builder, [
        builder.add([((1, 3.0), x), ((2, 1.0), ONE)], [(y, z)]),
        builder.multiply(builder.subtract(x, y), quotient),
        builder.product([x, x, y]),
        z,
        builder.zero,
    ]


def bound(program):
    """The first arguments of the interpreter's kernels."""
    rows = aligned_zeros(program.registers, LANES)
    return program.code, program.operands, program.constants(PARAMETERS), program.outputs, rows


def in_order(count):
    """The indices [block, column, lane] of one block whose values lie as [column, lane]."""
    return np.arange(count * LANES, dtype=np.uint32).reshape(1, count, LANES)


def run(program, inputs):
    total = np.zeros((len(program.outputs), LANES))
    indices = in_order(len(inputs)), in_order(len(total))
    interpreter.add_values(*bound(program), *indices, inputs.ravel(), 1.0, total.ravel())
    return total


def central_differences(column):
    """∂formulas/∂input as [output, item]. With this step, the error is about 1e-10."""
    step = 1e-5 * np.eye(3)[column, :, None]
    return (formulas(*INPUTS + step) - formulas(*INPUTS - step)) / 2e-5


@pytest.mark.parametrize("packing", [Builder.finish, Builder.as_written])
def test_a_program_computes_its_formulas(packing):
    program = packing(*written())
    np.testing.assert_allclose(run(program, INPUTS), formulas(*INPUTS), atol=1e-14)


def test_outputs_are_added_with_their_factor_and_none_past_the_unknowns():
    builder, outputs = written()
    memory = np.ones((len(outputs), LANES))
    unknowns = memory[:2].ravel()
    indices = in_order(3), in_order(len(outputs))
    interpreter.add_values(*bound(builder.finish(outputs)), *indices, INPUTS.ravel(), 0.5, unknowns)
    np.testing.assert_allclose(memory[:2], 1 + 0.5 * formulas(*INPUTS)[:2], atol=1e-14)
    assert (memory[2:] == 1).all()


def test_complex_inputs_give_the_complex_values():
    builder, outputs = written()
    program = builder.finish(outputs)
    inputs = np.array([0.3 + 0.2j, 0.5 - 1j, 0.9 + 0.1j])
    values = interpreter.evaluate_complex(*bound(program)[:4], program.registers, inputs)
    np.testing.assert_allclose(values, formulas(*inputs), atol=1e-14)


def test_the_derivative_is_that_of_finite_differences_and_leaves_out_the_data():
    program, pairs = LocalMap(*written(), state=2).derivative()
    jacobian = np.zeros((5, 2, LANES))
    jacobian[pairs[:, 0], pairs[:, 1]] = run(program, INPUTS)
    for column in range(2):
        np.testing.assert_allclose(jacobian[:, column], central_differences(column), atol=1e-8)
    assert set(pairs[:, 0]) == {0, 1, 2}  # the others do not depend on x or y


@pytest.mark.parametrize("banded", [False, True])
def test_the_jacobian_is_the_same_as_a_list_and_as_a_band(banded):
    builder, outputs = written()
    program, pairs = LocalMap(builder, outputs[:3], state=3).derivative()
    size = 3 * LANES
    band = 2 * LANES  # an item's unknowns lie LANES apart
    where = np.zeros((2, len(pairs) * LANES), np.int32)
    entries = np.zeros(size * (2 * band + 1))
    items = INPUTS.ravel(), in_order(3), in_order(3), pairs
    count = interpreter.add_derivatives(
        *bound(program), *items, size, band if banded else -1, where, entries
    )

    J = np.zeros((size, size))
    if banded:
        i, j = np.nonzero(np.abs(np.subtract.outer(range(size), range(size))) <= band)
        J[i, j] = entries.reshape(size, -1)[i, j - i + band]
    else:
        J[where[0, :count], where[1, :count]] = entries[:count]
    blocks = [[np.diag(central_differences(j)[i]) for j in range(3)] for i in range(3)]
    np.testing.assert_allclose(J, np.block(blocks), atol=1e-8)


@pytest.mark.parametrize("inner", [[], [1], [1, 2, 3]])
def test_horners_scheme_keeps_a_polynomials_value(inner):
    generator = np.random.default_rng(1)
    builder = Builder(3)
    terms = {}
    for degree in generator.integers(0, 5, 30):
        rows = tuple(sorted(generator.choice(builder.inputs, degree).tolist()))
        terms[rows] = (1, generator.normal())
    expected = sum(
        factor * PARAMETERS[slot] * INPUTS[[row - 1 for row in rows]].prod(axis=0)
        for rows, (slot, factor) in terms.items()
    )
    program = builder.finish([builder.polynomial(terms, inner)])
    np.testing.assert_allclose(run(program, INPUTS)[0], expected, atol=1e-13)


def test_equal_instructions_share_a_row_however_they_are_asked_for():
    builder = Builder(3)
    x, y, z = builder.inputs
    assert builder.add(products=[(x, y), (z, x)]) == builder.add(products=[(x, z), (y, x)])
    assert builder.multiply(y, x) == builder.add(products=[(x, y), (builder.zero, z)])
    assert builder.subtract(x, y) == builder.add([(PLUS, x), (MINUS, y)])
    assert builder.multiply(ONE, x) == builder.subtract(x, builder.zero) == x


def test_a_long_chain_reuses_its_registers():
    builder = Builder(1)
    program = builder.finish([builder.product(builder.inputs * 50)])
    assert program.registers <= 3  # the ones, x, and the power so far
    np.testing.assert_allclose(run(program, INPUTS[:1]), INPUTS[:1] ** 50, rtol=1e-13)


@pytest.mark.parametrize("packing", [Builder.finish, Builder.as_written])
def test_inputs_may_be_added_between_instructions(packing):
    builder = Builder(1)
    square = builder.product(builder.inputs * 2)
    program = packing(builder, [builder.subtract(square, builder.new_input())])
    x, y, _ = INPUTS
    np.testing.assert_allclose(run(program, INPUTS[:2])[0], x * x - y, atol=1e-15)


def test_values_too_small_for_fast_arithmetic_are_read_as_zero():
    values = np.full(4, 7.0)
    interpreter.copy_flushed(np.array([1e-30, -1e-40, 1e-300]), values)
    assert values.tolist() == [1e-30, 0, 0, 7]
