"""Straight-line programs: derived formulas in the form that the compiled kernels run.

The formulas are the right-hand sides of the equations at one site, and they depend on the cells'
rule and on which correlations are kept. A program is a list of instructions without loops or
branches. It is data for the *kernels*, a few functions that numba compiles once, so a new formula
compiles nothing. Each instruction computes one value, called a *row* because the kernels hold it
for many sites side by side:

    row = Σ constant·row + Σ row·row,    or the reciprocal of such a sum.

A *constant* is (slot, factor), and stands for `factor * parameters[slot]`. The parameters are given
when the program is run, so one program serves all their values. A `Row` is a row's number.

A `Builder` writes instructions and differentiates them. It then packs them into the arrays of a
`Program`, which `hydro.codegen.interpreter` runs.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

Row = int
Constant = tuple[int, float]

#: The row that holds 1.
ONE: Row = 0
#: The constants +1 and −1. The parameter in slot 0 is always 1.
PLUS: Constant = (0, 1.0)
MINUS: Constant = (0, -1.0)

#: The columns of `Program.code`.
TARGET, LINEAR_COUNT, PRODUCT_COUNT, IS_RECIPROCAL = range(4)

#: An instruction is (constants, operands, reciprocal). Each constant multiplies one of the first
#: operands, and the remaining operands are multiplied in pairs. It is a plain tuple, which Python's
#: garbage collector learns to ignore. Going over objects of a class made long programs slow.
_Instruction = tuple[tuple[Constant, ...], tuple[Row, ...], bool]


@dataclass(frozen=True)
class Program:
    """Instructions as arrays. Each row is kept in a numbered *register* while it is needed.

    Register 0 holds ones, and the next ones hold the inputs.

    Attributes
    ----------
    code : [instruction, column]
        The register that gets the result, the number of linear terms, the number of products, and
        whether the reciprocal is taken.
    operands : array
        The registers that the instructions read, one instruction after another.
    slots, factors : array
        The constants of the linear terms, one instruction after another.
    outputs : array
        The registers that hold the results at the end.
    registers : int
        How many are needed.
    """

    code: np.ndarray
    operands: np.ndarray
    slots: np.ndarray
    factors: np.ndarray
    outputs: np.ndarray
    registers: int

    def constants(self, parameters: np.ndarray) -> np.ndarray:
        """The value of each linear term's constant."""
        return self.factors * parameters[self.slots]

    @property
    def signs(self) -> np.ndarray:
        """Each constant's value if it is +1 or −1 whatever the parameters, and otherwise 0.

        `hydro.codegen.native` writes these signs into its machine code, and loads the other
        constants when it runs.
        """
        is_sign = (self.slots == 0) & (np.abs(self.factors) == 1)
        return np.where(is_sign, self.factors, 0.0)


class Builder:
    """Collects instructions. Asking twice for the same one gives the same row.

    `inputs` lists the rows that the caller of the program fills. `zero` is the row that holds 0,
    and any term that it multiplies is dropped.
    """

    def __init__(self, inputs: int) -> None:
        self.inputs = list(range(1, inputs + 1))
        self.zero: Row = inputs + 1
        empty_sum: _Instruction = ((), (), False)
        self._instructions = {self.zero: empty_sum}
        self._rows = {empty_sum: self.zero}
        self._next_row = self.zero + 1

    def new_input(self) -> Row:
        """One more input, for a caller who learns only while writing how many are needed."""
        self.inputs.append(self._next_row)
        self._next_row += 1
        return self.inputs[-1]

    def add(
        self,
        linear: Iterable[tuple[Constant, Row]] = (),
        products: Iterable[tuple[Row, Row]] = (),
        reciprocal: bool = False,
    ) -> Row:
        """The row that holds Σ constant·row + Σ row·row, or its reciprocal."""
        zero = self.zero
        terms = []
        for constant, row in linear:
            _, factor = constant
            if factor and row != zero:
                terms.append((constant, row))
        pairs = []
        for a, b in products:
            if a == zero or b == zero:
                continue
            if a > b:
                a, b = b, a
            if a == ONE:
                terms.append((PLUS, b))
            else:
                pairs.append((a, b))

        # Sorting makes equal sums equal instructions.
        pairs.sort()
        # The operands of the products, as a₁, b₁, a₂, b₂, ... A single pair is that already.
        in_pairs = pairs[0] if len(pairs) == 1 else tuple(chain.from_iterable(pairs))
        if not terms:
            return self._row_of(((), in_pairs, reciprocal))
        terms.sort()
        constants, rows = zip(*terms, strict=True)
        if constants == (PLUS,) and not pairs and not reciprocal:
            return rows[0]
        return self._row_of((constants, rows + in_pairs, reciprocal))

    def multiply(self, a: Row, b: Row) -> Row:
        """`add` of the one product a·b, in less time."""
        if a > b:
            a, b = b, a
        if a == ONE:
            return b
        if self.zero in (a, b):
            return self.zero
        return self._row_of(((), (a, b), False))

    def subtract(self, a: Row, b: Row) -> Row:
        """`add` of the terms a and −b, in less time."""
        if self.zero in (a, b):
            return self.add([(PLUS, a), (MINUS, b)])
        return self._row_of(((MINUS, PLUS), (b, a), False))

    def product(self, rows: Sequence[Row]) -> Row:
        """Built from the left, so that products with the same first factors share them."""
        result = ONE
        for row in rows:
            result = self.multiply(result, row)
        return result

    def polynomial(self, terms: Mapping[tuple[Row, ...], Constant], inner: Iterable[Row]) -> Row:
        """The row that holds a polynomial. `terms` gives each monomial's factors and coefficient.

        Horner's scheme takes common factors out of the sum, as in a·x + b·x·y = x·(a + b·y). The
        `inner` rows are never taken out. Their monomials are formed once, and shared by all sums.
        """
        inner = frozenset(inner)
        inner_terms: list[tuple[Constant, Row]] = []
        # For each factor that is taken out, the polynomial that it multiplies.
        quotients: dict[Row, dict[tuple[Row, ...], Constant]] = defaultdict(dict)
        for factors, constant in terms.items():
            taken_out = max((row for row in factors if row not in inner), default=None)
            if taken_out is None:
                inner_terms.append((constant, self.product(sorted(factors))))
            else:
                others = list(factors)
                others.remove(taken_out)
                quotients[taken_out][tuple(others)] = constant
        products = [(row, self.polynomial(quotient, inner)) for row, quotient in quotients.items()]
        return self.add([(PLUS, self.add(inner_terms))], products)

    def gradient(self, output: Row, inputs: int) -> dict[int, Row]:
        """The row of ∂output/∂input, by the input's number, for the first so many inputs.

        An input that the output does not depend on is left out. This is reverse-mode
        differentiation: going from the output back to the inputs, each instruction passes
        ∂output/∂(its own row) on to its operands by the chain rule.
        """
        order = self._needed_for([output])
        varying = set(self.inputs[:inputs])
        for row in order:
            if not varying.isdisjoint(self._operands(row)):
                varying.add(row)

        # The terms of ∂output/∂row that have been passed on to each row so far.
        linear: dict[Row, list[tuple[Constant, Row]]] = defaultdict(list)
        products: dict[Row, list[tuple[Row, Row]]] = defaultdict(list)
        linear[output].append((PLUS, ONE))
        for row in reversed(order):
            if row not in varying:
                continue
            constants, operands, reciprocal = self._instructions[row]
            slope = self.add(linear[row], products[row])
            if reciprocal:  # d(1/s) = −(1/s)² ds
                slope = self.add([(MINUS, self.product([row, row, slope]))])
            for constant, operand in zip(constants, operands, strict=False):
                linear[operand].append((constant, slope))
            in_pairs = operands[len(constants) :]
            for a, b in zip(in_pairs[::2], in_pairs[1::2], strict=True):
                products[a].append((slope, b))
                products[b].append((slope, a))
        return {
            number: self.add(linear[row], products[row])
            for number, row in enumerate(self.inputs[:inputs])
            if linear[row] or products[row]
        }

    def finish(self, outputs: Sequence[Row]) -> Program:
        """The program of these rows, without needless instructions and with few registers."""
        order = self._needed_for(outputs)
        return self._packed(order, self._reused_registers(order, outputs), outputs)

    def as_written(self, outputs: Sequence[Row]) -> Program:
        """Like `finish`, but with every instruction in its turn and a register for each row.

        That is far quicker to make. It suits a long program in which most rows are outputs, since
        `finish` could spare little there.
        """
        order = list(self._instructions)
        register = np.empty(self._next_row, dtype=np.uint32)
        register[np.array([ONE, *self.inputs, *order])] = np.arange(self._next_row)
        return self._packed(order, register, outputs)

    def _row_of(self, instruction: _Instruction) -> Row:
        """The instruction's row: a new one, unless it has been written before."""
        row = self._rows.setdefault(instruction, self._next_row)
        if row == self._next_row:
            self._instructions[row] = instruction
            self._next_row += 1
        return row

    def _operands(self, row: Row) -> tuple[Row, ...]:
        _, operands, _ = self._instructions[row]
        return operands

    def _needed_for(self, outputs: Iterable[Row]) -> list[Row]:
        """The instructions that the outputs need, depth first, which keeps few rows alive."""
        order: dict[Row, None] = {}  # a set that keeps its order

        def visit(row: Row) -> None:
            if row not in order and row in self._instructions:
                for operand in self._operands(row):
                    visit(operand)
                order[row] = None

        for row in outputs:
            visit(row)
        return list(order)

    def _reused_registers(self, order: list[Row], outputs: Sequence[Row]) -> np.ndarray:
        """A register for each row, as [row]. One is free again when its last reader has run."""
        reads = [self._operands(row) for row in order]
        last_reader = {operand: turn for turn, operands in enumerate(reads) for operand in operands}
        for row in (ONE, *outputs):
            last_reader[row] = len(order)

        register = [0] * self._next_row
        for number, row in enumerate(self.inputs, start=1):
            register[row] = number
        unused = 1 + len(self.inputs)
        freed: list[int] = []
        for turn, row in enumerate(order):
            # The result may take the register of one of its own operands, since it is stored only
            # after they have all been read.
            freed += [register[read] for read in set(reads[turn]) if last_reader[read] == turn]
            if freed:
                register[row] = freed.pop()
            else:
                register[row] = unused
                unused += 1
        return np.array(register, dtype=np.uint32)

    def _packed(self, order: list[Row], register: np.ndarray, outputs: Sequence[Row]) -> Program:
        """The arrays of the instructions in this `order`, with each row in its `register`."""
        instructions = [self._instructions[row] for row in order]
        constants = [its_constants for its_constants, _, _ in instructions]
        operands = [its_operands for _, its_operands, _ in instructions]
        linear_counts = np.fromiter(map(len, constants), np.uint32)
        operand_counts = np.fromiter(map(len, operands), np.uint32)
        code = np.empty((len(order), 4), dtype=np.uint32)
        code[:, TARGET] = register[np.array(order, dtype=int)]
        code[:, LINEAR_COUNT] = linear_counts
        code[:, PRODUCT_COUNT] = (operand_counts - linear_counts) // 2
        code[:, IS_RECIPROCAL] = [reciprocal for _, _, reciprocal in instructions]

        slots_and_factors = chain.from_iterable(chain.from_iterable(constants))
        slots, factors = np.fromiter(slots_and_factors, float).reshape(-1, 2).T
        return Program(
            code=code,
            operands=register[np.fromiter(chain.from_iterable(operands), int)],
            slots=slots.astype(int),
            factors=factors,
            outputs=register[list(outputs)],
            registers=int(register.max()) + 1,
        )


class LocalMap:
    """A function of a few values near one site, with its derivative by the first `state` of them.

    Those first inputs are unknowns of the equations. The others are fixed data, such as a site's
    coordinates. `value` is the function's program, whose results are the rows `outputs`.
    """

    def __init__(self, builder: Builder, outputs: Sequence[Row], state: int) -> None:
        self._builder = builder
        self._outputs = outputs
        self._state = state
        self.value = builder.finish(outputs)
        self._derivative: tuple[Program, np.ndarray] | None = None

    def derivative(self) -> tuple[Program, np.ndarray]:
        """A program for the Jacobian's entries that can be non-zero, and where each belongs.

        The second is an array [entry, 2] with the numbers of the entry's output and input.
        """
        if self._derivative is None:
            entries = {}
            for output, row in enumerate(self._outputs):
                for number, slope in self._builder.gradient(row, self._state).items():
                    entries[output, number] = slope
            pairs = np.array(list(entries), dtype=np.uint32).reshape(-1, 2)
            self._derivative = self._builder.finish(list(entries.values())), pairs
        return self._derivative
