"""A program's own machine code, against numpy."""

import numpy as np
import pytest

from hydro.codegen.lanes import LANES, aligned_zeros
from hydro.codegen.native import native_kernel
from hydro.codegen.program import MINUS, ONE, PLUS, Builder


def test_machine_code_computes_three_fields_of_a_stencil_of_two_nodes():
    builder = Builder(6)
    u, u_next, v, v_next, w, w_next = builder.inputs
    outputs = [
        builder.add([((1, 2.0), u_next), (MINUS, u)]),
        builder.add([(PLUS, ONE)], [(v, w_next)], reciprocal=True),
        builder.add(products=[(w, v_next), (u, u)]),
    ]
    kernel = native_kernel(builder.finish(outputs), np.array([1.0, 0.3]), places=2)

    # The last node is only read. Fields are loaded in pairs, so a value must follow the last one.
    values = np.random.default_rng(0).uniform(0.2, 1, (LANES + 2, 3))
    first_slots = 3 * np.arange(LANES, dtype=np.uint32)
    gather = np.array([[first_slots, first_slots + 3]])
    memory = np.ones((LANES, 3))
    solved = LANES - 5
    kernel(gather, gather[:, :1].copy(), values.ravel(), 0.5, memory[:solved].ravel())

    u, v, w = values[:solved].T
    u_next, v_next, w_next = values[1 : solved + 1].T
    expected = np.column_stack([0.6 * u_next - u, 1 / (1 + v * w_next), w * v_next + u * u])
    np.testing.assert_allclose(memory[:solved], 1 + 0.5 * expected, atol=1e-14)
    assert (memory[solved:] == 1).all()


@pytest.mark.parametrize("rows", [1, 3, 100])
def test_aligned_arrays_start_on_a_cache_line(rows):
    array = aligned_zeros(rows, LANES)
    assert array.shape == (rows, LANES)
    assert array.ctypes.data % 64 == 0
