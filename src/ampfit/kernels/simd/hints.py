"""Hints that stop LLVM from optimising short inner loops in ways that make them slower."""

from collections.abc import Iterable, Iterator
from typing import Any

from llvmlite import binding, ir

from ampfit.kernels.simd.values import FLOAT, INDEX, INT32, VECTOR, Memory, Value, builder, convert

binding.initialize_native_asmparser()  # even an empty piece of assembly needs it


def _unknown(llvm: Any) -> Any:
    return builder().asm(ir.FunctionType(llvm.type, [llvm.type]), "", "=r,0", [llvm], side_effect=False)


def pinned(memory: Memory) -> Memory:
    """One address in one register. LLVM would keep a counter for each of its uses, most of them in memory."""
    return Memory(_unknown(memory.llvm), memory.element)


def held(number: float) -> Value:
    """A vector that stays in a register, or on the stack. A constant would be rebuilt for each use."""
    bits = _unknown(builder().bitcast(FLOAT(number), INT32))
    return Value(convert(Value(builder().bitcast(bits, FLOAT)), VECTOR))


def turns(stop: Value, step: Value | int = 1) -> Iterator[Value]:
    """A run-time loop from 0 that runs at least once, and is never unrolled."""
    before, module = builder().block, builder().module
    body = builder().append_basic_block("turn")
    builder().branch(body)
    builder().position_at_end(body)
    index = builder().phi(INDEX)
    index.add_incoming(INDEX(0), before)
    yield Value(index)
    following, after = Value(index) + step, builder().append_basic_block("turned")
    index.add_incoming(following.llvm, builder().block)
    back = builder().cbranch((following < stop).llvm, body, after)
    # LLVM requires a loop's metadata to list itself first.
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    hints = ir.MDValue(module, [], name=str(len(module.metadata)))
    hints.operands = (hints, hint)
    back.set_metadata("llvm.loop", hints)
    builder().position_at_end(after)


def cases(chosen: Value, known: Iterable[int]) -> Iterator[int]:
    """A run-time switch. The loop's body is traced once for each of `known`."""
    after = builder().append_basic_block("chosen")
    switch = builder().switch(chosen.llvm, after)
    for case in known:
        block = builder().append_basic_block("case")
        switch.add_case(INDEX(case), block)
        builder().position_at_end(block)
        yield case
        builder().branch(after)
    builder().position_at_end(after)
