"""Straight-line programs: derived polynomials in the form that the compiled kernel runs.

A program is data, so neither a new rule nor a new closure compiles anything. Each instruction is

    row = Σ constant·row + Σ row·row,    or the reciprocal of such a sum.

A constant is (slot, factor): a number times one of the parameters that are set at run time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Row = int
Constant = tuple[int, float]

ONE: Row = 0
#: Slot 0 always holds 1.
PLUS: Constant = (0, 1.0)
MINUS: Constant = (0, -1.0)


class Instruction(NamedTuple):
    linear: tuple[tuple[Constant, Row], ...]
    products: tuple[tuple[Row, Row], ...]
    reciprocal: bool = False

    def operands(self) -> list[Row]:
        return [row for _, row in self.linear] + [row for pair in self.products for row in pair]


@dataclass(frozen=True)
class Program:
    """`code` has a line (register, linear terms, products, reciprocal) for each instruction.

    `operands` lists the registers that they read, in order. Register 0 holds ones and the next
    ones hold the inputs.
    """

    code: np.ndarray
    operands: np.ndarray
    slots: np.ndarray
    factors: np.ndarray
    outputs: np.ndarray
    registers: int

    def constants(self, parameters: np.ndarray) -> np.ndarray:
        return self.factors * parameters[self.slots]

    @property
    def signs(self) -> np.ndarray:
        """±1 for the constants that are so whatever the parameters, and 0 for the others."""
        return np.where((self.slots == 0) & (np.abs(self.factors) == 1), self.factors, 0.0)


class Builder:
    """Collects instructions, sharing equal ones. Rows 1 to `inputs` are the inputs."""

    def __init__(self, inputs: int) -> None:
        self.inputs = list(range(1, inputs + 1))
        self._instructions: dict[Row, Instruction] = {}
        self._rows: dict[Instruction, Row] = {}
        self.zero: Row = -1
        self.zero = self.add()  # the empty sum. Terms that it multiplies are dropped.

    def add(
        self,
        linear: Iterable[tuple[Constant, Row]] = (),
        products: Iterable[tuple[Row, Row]] = (),
        reciprocal: bool = False,
    ) -> Row:
        terms = [term for term in linear if term[0][1] and term[1] != self.zero]
        pairs = []
        for a, b in products:
            if self.zero in (a, b):
                continue
            if ONE in (a, b):
                terms.append((PLUS, a + b))
            else:
                pairs.append((min(a, b), max(a, b)))
        if len(terms) == 1 and terms[0][0] == PLUS and not pairs and not reciprocal:
            return terms[0][1]
        instruction = Instruction(tuple(sorted(terms)), tuple(sorted(pairs)), reciprocal)
        if instruction not in self._rows:
            row = self._rows[instruction] = 1 + len(self.inputs) + len(self._rows)
            self._instructions[row] = instruction
        return self._rows[instruction]

    def product(self, rows: Sequence[Row]) -> Row:
        """Built from the left, so that products with the same first factors share them."""
        result = ONE
        for row in rows:
            result = self.add(products=[(result, row)])
        return result

    def polynomial(self, terms: Mapping[tuple[Row, ...], Constant], inner: Iterable[Row]) -> Row:
        """Horner's scheme over all rows but the `inner` ones, whose monomials are formed once."""
        inner = frozenset(inner)
        linear: list[tuple[Constant, Row]] = []
        outer: dict[Row, dict[tuple[Row, ...], Constant]] = defaultdict(dict)
        for rows, constant in terms.items():
            lead = max((row for row in rows if row not in inner), default=None)
            if lead is None:
                linear.append((constant, self.product(sorted(rows))))
            else:
                at = rows.index(lead)
                outer[lead][rows[:at] + rows[at + 1 :]] = constant
        products = [(lead, self.polynomial(rest, inner)) for lead, rest in outer.items()]
        return self.add([(PLUS, self.add(linear))] if linear else [], products)

    def gradient(self, output: Row, inputs: int) -> dict[int, Row]:
        """∂output/∂input for the first so many inputs, by the chain rule from the output down."""
        order = self._order([output])
        varying = set(self.inputs[:inputs])
        for row in order:
            if not varying.isdisjoint(self._instructions[row].operands()):
                varying.add(row)
        linear: dict[Row, list[tuple[Constant, Row]]] = defaultdict(list, {output: [(PLUS, ONE)]})
        products: dict[Row, list[tuple[Row, Row]]] = defaultdict(list)
        for row in reversed(order):
            if row not in varying:
                continue
            instruction = self._instructions[row]
            slope = self.add(linear[row], products[row])
            if instruction.reciprocal:
                slope = self.add([(MINUS, self.product([row, row, slope]))])
            for constant, operand in instruction.linear:
                linear[operand].append((constant, slope))
            for a, b in instruction.products:
                products[a].append((slope, b))
                products[b].append((slope, a))
        return {
            index: self.add(linear[row], products[row])
            for index, row in enumerate(self.inputs[:inputs])
            if linear[row] or products[row]
        }

    def _order(self, outputs: Iterable[Row]) -> list[Row]:
        """The instructions that the outputs need, depth first, which keeps few rows alive."""
        order: dict[Row, None] = {}

        def visit(row: Row) -> None:
            if row not in order and row in self._instructions:
                for operand in self._instructions[row].operands():
                    visit(operand)
                order[row] = None

        for row in outputs:
            visit(row)
        return list(order)

    def finish(self, outputs: Sequence[Row]) -> Program:
        """Give each row a register, reusing those whose last reader has run."""
        order = self._order(outputs)
        reads = [self._instructions[row].operands() for row in order]
        last_read = {operand: i for i, operands in enumerate(reads) for operand in operands}
        last_read |= dict.fromkeys([ONE, *outputs], len(order))
        register = {row: row for row in [ONE, *self.inputs]}
        count = len(register)
        free = []
        code = []
        operands = []
        constants = []
        for i, row in enumerate(order):
            instruction = self._instructions[row]
            operands += [register[operand] for operand in reads[i]]
            constants += [constant for constant, _ in instruction.linear]
            free += [register[operand] for operand in set(reads[i]) if last_read[operand] == i]
            register[row] = free.pop() if free else count
            count = max(count, register[row] + 1)
            sizes = len(instruction.linear), len(instruction.products)
            code.append((register[row], *sizes, instruction.reciprocal))
        slots, factors = np.array(constants).reshape(-1, 2).T
        return Program(
            np.array(code, dtype=np.uint32).reshape(-1, 4),
            np.array(operands, dtype=np.uint32),
            slots.astype(int),
            factors,
            np.array([register[row] for row in outputs], dtype=np.uint32),
            count,
        )


class LocalMap:
    """A function of a few gathered values, with its derivative by the first `state` of them."""

    def __init__(self, builder: Builder, outputs: Sequence[Row], state: int) -> None:
        self._builder = builder
        self._outputs = outputs
        self._state = state
        self.value = builder.finish(outputs)
        self._derivative: tuple[Program, np.ndarray] | None = None

    def derivative(self) -> tuple[Program, np.ndarray]:
        """A program for the entries that can be non-zero, and the (output, input) of each."""
        if self._derivative is None:
            entries = {
                (output, index): row
                for output, top in enumerate(self._outputs)
                for index, row in self._builder.gradient(top, self._state).items()
            }
            pairs = np.array(list(entries), dtype=np.uint32).reshape(-1, 2)
            self._derivative = self._builder.finish(list(entries.values())), pairs
        return self._derivative
