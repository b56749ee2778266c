"""Building a Boolean circuit gate by gate, with sums and table look-ups made of gates.

A *wire* is the number of an input, a constant or a gate's output. When the circuit runs, each wire
carries a whole word of bits, on which the gates act bit by bit. A *count* is a whole number in each
bit's position, held as a list of wires with the lowest binary digit first.

A gate that is asked for twice is built once, and one whose output is known is not built at all.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

#: The wires of the two constants.
ZERO = 0
ONE = 1


class Gate(NamedTuple):
    """`operation` is "and", "or", "xor" or "and_not", which is `left` and not `right`.

    It may also be "constant" or "input". Then `left` is the constant, or the input's label.
    """

    operation: str
    left: Any
    right: Any = None

    @property
    def operands(self) -> tuple[int, ...]:
        return () if self.operation in ("constant", "input") else (self.left, self.right)


class TooManyGates(Exception):
    """The circuit has outgrown its limit."""


class Gates:
    """A growing circuit of at most `limit` gates. Its methods take wires and return wires."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._wires = {Gate("constant", ZERO): ZERO, Gate("constant", ONE): ONE}

    def _wire(self, gate: Gate) -> int:
        if len(self._wires) > self._limit:
            raise TooManyGates
        return self._wires.setdefault(gate, len(self._wires))

    def input(self, label: Hashable) -> int:
        return self._wire(Gate("input", label))

    def both(self, one: int, other: int) -> int:
        low, high = sorted((one, other))
        if low == ZERO:
            return ZERO
        return high if low in (ONE, high) else self._wire(Gate("and", low, high))

    def either(self, one: int, other: int) -> int:
        low, high = sorted((one, other))
        return high if low in (ZERO, high) else self._wire(Gate("or", low, high))

    def any_of(self, wires: Iterable[int]) -> int:
        return reduce(self.either, wires, ZERO)

    def differ(self, one: int, other: int) -> int:
        low, high = sorted((one, other))
        if low == high:
            return ZERO
        return high if low == ZERO else self._wire(Gate("xor", low, high))

    def without(self, kept: int, removed: int) -> int:
        """`kept` and not `removed`."""
        if kept in (ZERO, removed):
            return ZERO
        return kept if removed == ZERO else self._wire(Gate("and_not", kept, removed))

    def choose(self, condition: int, if_one: int, if_zero: int) -> int:
        if if_one == if_zero:
            return if_one
        if if_one == ZERO:
            return self.without(if_zero, condition)
        return self.differ(if_zero, self.both(condition, self.differ(if_one, if_zero)))

    def count(self, wires: Sequence[int]) -> list[int]:
        """How many of the wires are 1, by a tree of full and half adders."""
        digits = []
        terms = list(wires)
        while terms:  # the terms of one binary digit, whose carries are the terms of the next
            carries = []
            while len(terms) > 1:
                first = terms.pop()
                second = terms.pop()
                third = terms.pop() if terms else ZERO
                partial = self.differ(first, second)
                terms.append(self.differ(partial, third))
                carries.append(self.either(self.both(first, second), self.both(partial, third)))
            digits.append(terms[0])
            terms = carries
        return digits

    def select(self, conditions: Sequence[int], wires: Sequence[int]) -> int:
        """The wire whose condition is 1. No two conditions are 1 at once; if none is, it is any."""
        by_wire = defaultdict(list)
        for condition, wire in zip(conditions, wires, strict=True):
            by_wire[wire].append(condition)
        selected, *others = by_wire
        for wire in others:
            selected = self.choose(self.any_of(by_wire[wire]), wire, selected)
        return selected

    def look_up(
        self, digits: Sequence[int], numbers: Sequence[int], wire_of: Callable[[int], int]
    ) -> int:
        """`wire_of(k)`, where k is the number with these binary digits, the lowest first.

        k must be one of the `numbers`. The tree of choices is built one branch after the other, so
        that few of its wires are needed at once.
        """
        if len(numbers) == 1:
            return wire_of(numbers[0])
        *lower, highest = digits
        branches = [[k for k in numbers if k >> len(lower) & 1 == bit] for bit in (0, 1)]
        wires = [self.look_up(lower, branch, wire_of) for branch in branches if branch]
        if len(wires) == 1:
            return wires[0]
        if_zero, if_one = wires
        return self.choose(highest, if_one, if_zero)

    def needed_for(self, outputs: Iterable[int]) -> dict[int, Gate]:
        """The gates on which the outputs depend, by wire, with each after its operands."""
        gates = list(self._wires)
        needed = set(outputs)
        for wire in reversed(range(len(gates))):
            if wire in needed:
                needed.update(gates[wire].operands)
        return {wire: gates[wire] for wire in sorted(needed)}
