"""A circuit as machine code that makes a list of attempts. It needs no C compiler.

The *circuit* (`ca_reference.sliced.circuit`) is one attempt as Boolean operations on *words*, which
have a bit for each replica. A word is an LLVM vector of 64-bit *limbs*, which LLVM splits to fit
the registers of any processor. The results do not depend on that.

The code is a function of (attempts, count, lines, cases, state, plane, masks). It makes the first
`count` of the `attempts`, in which it reads and writes words at the addresses that
`ca_reference.sliced.memory` describes. It is written straight into LLVM, and not through numba,
since that takes a hundredth of the time and each rule has code of its own.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from ca_reference.sliced.circuit import Below, Circuit, Holds
from ca_reference.sliced.gates import ONE, Gate
from ca_reference.sliced.memory import ADDRESS_BITS

_NAME = "make_attempts"
_BYTE = ir.IntType(8)
_ENTRY = ir.IntType(32)
_INTEGER = ir.IntType(64)
_ADDRESS = _BYTE.as_pointer()
_SIGNATURE = ir.FunctionType(
    ir.VoidType(), [_ADDRESS, _INTEGER, _ADDRESS, _ADDRESS, _ADDRESS, _INTEGER, _ADDRESS]
)
#: LLVM's time to order instructions and choose registers grows faster than their number. So a long
#: circuit is cut into blocks of so many gates, and beyond the second number it is not optimised.
_BLOCK_GATES = 500
_MOST_OPTIMISED = 20_000


class MachineCode(NamedTuple):
    """The function at `address` lives as long as its `engine`."""

    address: int
    engine: Any


def processor() -> tuple[str, str]:
    """LLVM's name for this processor, and the list of its features."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    return binding.get_host_cpu_name(), features


@lru_cache(maxsize=32)
def compile_circuit(circuit: Circuit, limbs: int, target: tuple[str, str]) -> MachineCode:
    """The code for words of so many limbs, on the `target`, which is given like `processor()`."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = target
    level = 3 if len(circuit.gates) <= _MOST_OPTIMISED else 0
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=name, features=features, opt=level, jit=True
    )
    module = binding.parse_assembly(str(_Writer(circuit, limbs).module))
    module.verify()
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return MachineCode(engine.get_function_address(_NAME), engine)


class _Writer:
    """Writes the function into its `module`. Its methods return LLVM's values, not numbers."""

    def __init__(self, circuit: Circuit, limbs: int) -> None:
        self.module = ir.Module()
        self.module.triple = binding.get_process_triple()
        function = ir.Function(self.module, _SIGNATURE, _NAME)
        attempts, count, lines, cases, state, self._plane, masks = function.args
        self._word = ir.VectorType(_INTEGER, limbs)
        self._builder = builder = ir.IRBuilder(function.append_basic_block())

        # for (k = 0; k < count; k++), where count is at least 1.
        entry = builder.block
        loop = self._next_block()
        k = builder.phi(_INTEGER)
        k.add_incoming(_INTEGER(0), entry)

        attempt = builder.load(builder.gep(builder.bitcast(attempts, _INTEGER.as_pointer()), [k]))
        low_bits = builder.and_(attempt, _INTEGER(2**ADDRESS_BITS - 1))
        self._first_site = builder.gep(state, [low_bits])
        self._line = builder.gep(lines, [builder.lshr(attempt, _INTEGER(ADDRESS_BITS))])
        case_entry = circuit.read_count + circuit.written_count
        self._case = builder.gep(cases, [self._entry(self._line, case_entry)])
        self._masks = builder.gep(masks, [k])
        self._attempt(circuit)

        following = builder.add(k, _INTEGER(1))
        k.add_incoming(following, builder.block)
        end = function.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, count), loop, end)
        builder.position_at_end(end)
        builder.ret_void()

    def _next_block(self) -> Any:
        """Go on in a new block of instructions."""
        block = self._builder.append_basic_block()
        self._builder.branch(block)
        self._builder.position_at_end(block)
        return block

    def _attempt(self, circuit: Circuit) -> None:
        """Each input is loaded just before its first use, which keeps few words in registers."""
        gates = dict(circuit.gates)
        values: dict[int, Any] = {}

        def value(wire: int) -> Any:
            if wire not in values:
                values[wire] = self._input(gates[wire])
            return values[wire]

        for number, (wire, gate) in enumerate(circuit.gates, start=1):
            if gate.operands:
                values[wire] = self._operation(gate.operation, *map(value, gate.operands))
            if number % _BLOCK_GATES == 0:
                self._next_block()
        new_words = [(word, value(wire)) for word, wire in circuit.outputs]
        addresses = [self._site(word, circuit.read_count + word.site) for word, _ in new_words]
        for address, (_, new_word) in zip(addresses, new_words, strict=True):
            self._builder.store(new_word, address, align=1)

    def _operation(self, operation: str, left: Any, right: Any) -> Any:
        builder = self._builder
        if operation == "and_not":
            return builder.and_(left, builder.not_(right))
        return {"and": builder.and_, "or": builder.or_, "xor": builder.xor}[operation](left, right)

    def _input(self, gate: Gate) -> Any:
        builder = self._builder
        label = gate.left
        if isinstance(label, Holds):
            return builder.load(self._site(label, label.site), align=1)
        if isinstance(label, Below):
            mask = builder.gep(self._masks, [self._entry(self._case, label.threshold)])
            return builder.load(builder.bitcast(mask, self._word.as_pointer()), align=1)
        return self._word([-1 if label == ONE else 0] * self._word.count)

    def _site(self, word: Holds, entry: int) -> Any:
        """The address of a site's word, whose offset is this entry of the attempt's line."""
        builder = self._builder
        in_plane = builder.gep(self._first_site, [builder.mul(self._plane, _INTEGER(word.species))])
        address = builder.gep(in_plane, [self._entry(self._line, entry)])
        return builder.bitcast(address, self._word.as_pointer())

    def _entry(self, table: Any, index: int) -> Any:
        """`table[index]` of 32-bit integers."""
        builder = self._builder
        address = builder.gep(builder.bitcast(table, _ENTRY.as_pointer()), [_INTEGER(index)])
        return builder.sext(builder.load(address), _INTEGER)


def _run(typing: Any, address: Any, arguments: Any) -> Any:
    """`run(address, arguments)` calls the code at this address, from a function of numba's.

    The arguments are a tuple of contiguous arrays and integers. This is an intrinsic: it gets their
    types, and returns the signature and a function that writes the LLVM instructions. The address
    is a plain number to the caller, which can therefore be compiled once and kept on disk.
    """

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        passed = []
        for number, kind in enumerate(arguments):
            value = builder.extract_value(given[1], number)
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                passed.append(builder.bitcast(data, _ADDRESS))
            else:
                passed.append(context.cast(builder, value, kind, types.int64))
        builder.call(builder.inttoptr(given[0], _SIGNATURE.as_pointer()), passed)
        return context.get_dummy_value()

    return types.none(types.uint64, arguments), emit


run: Any = intrinsic(_run)
