"""From a list of operations on numbered values to the kernel's instructions on registers."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

# In the order of c/programs.h. Those of arithmetic have numpy's names.
_NAMES = """
    end copy load store enter gather scatter leave call call_with_two
    add subtract multiply divide multiply_add multiply_subtract negative absolute sqrt
    maximum minimum fmax less less_equal not_equal logical_and logical_or logical_not where
"""
OPERATIONS = {name: code for code, name in enumerate(_NAMES.split())} | {"real": 1}
# A uniform register that always exists, for an operand that is not used.
_UNUSED = -1


class Step(NamedTuple):
    target: int
    operation: str
    operands: tuple[int, ...]

    @property
    def targets(self) -> tuple[int]:
        return (self.target,)


class Branch(NamedTuple):
    """The targets are `otherwise`, but where the test holds they are the `results` of `body`."""

    targets: tuple[int, ...]
    test: int
    otherwise: tuple[int, ...]
    # What the body reads from outside.
    captured: tuple[int, ...]
    body: "Body"

    @property
    def operands(self) -> tuple[int, ...]:
        return (self.test, *self.otherwise, *self.captured)


@dataclass(frozen=True)
class Body:
    steps: Sequence[Step | Branch]
    results: tuple[int, ...]

    def with_last_uses(self) -> Iterator[tuple[Step | Branch, list[int]]]:
        """Each step, and the values that nothing needs after it."""
        last = {slot: at for at, step in enumerate(self.steps) for slot in step.operands}
        freed = defaultdict(list)
        for slot in last.keys() - set(self.results):
            freed[last[slot]].append(slot)
        return ((step, freed[at]) for at, step in enumerate(self.steps))


def _fused(body: Body) -> Body:
    """A product that only one sum reads becomes part of that sum's instruction."""
    uses = Counter([*(slot for step in body.steps for slot in step.operands), *body.results])
    products: dict[int, tuple[int, ...]] = {}
    steps: dict[int, Step | Branch] = {}
    for step in body.steps:
        if isinstance(step, Step) and step.operation == "multiply" and uses[step.target] == 1:
            products[step.target] = step.operands
        elif isinstance(step, Step) and step.operation in ("add", "subtract"):
            rest, product = step.operands
            if step.operation == "add" and product not in products:
                rest, product = product, rest
            if product in products:
                del steps[product]
                step = Step(step.target, f"multiply_{step.operation}", (*products[product], rest))
        steps[step.targets[0]] = step
    return Body(list(steps.values()), body.results)


@dataclass(frozen=True)
class Layout:
    """Where a program's inputs come from, by their slots. Ports are numbered in this order."""

    # Each has a port, read before the first row and written after the last. The first results
    # are their next values, and the other results have the last ports.
    carried: tuple[int, ...]
    # Each has a port, read at every row.
    loaded: tuple[int, ...]
    # Those of the loaded that are one number for all lanes.
    uniform: frozenset[int]
    # Numbers that are passed with the call.
    given: tuple[int, ...]


class Assembly:
    """A register from 0 up holds a value for each lane, and one from -1 down is uniform."""

    def __init__(self, body: Body, layout: Layout) -> None:
        self.functions: list[str] = []
        self._code = array("i")
        self._counts = {True: 0, False: len(layout.given) + 1}
        self._free: dict[bool, list[int]] = {True: [], False: []}
        self._depth = 0
        # A carried value's successor takes its register, if that is no longer read.
        self._predecessors = dict(zip(body.results, layout.carried, strict=False))
        self._spent: set[int] = set()
        registers = {slot: ~at for at, slot in enumerate(layout.given)}
        carried = [self._new(True) for _ in layout.carried]
        registers.update(zip(layout.carried, carried, strict=True))
        self._emit_for_ports("load", carried)
        loaded = [self._new(slot not in layout.uniform) for slot in layout.loaded]
        for port, (slot, register) in enumerate(zip(layout.loaded, loaded, strict=True)):
            self._emit("load", register, detail=len(carried) + port)
            registers[slot] = register
        results = self._emit_body(body, registers, {*layout.given, *layout.carried}, 0)
        following, stored = results[: len(carried)], results[len(carried) :]
        self.is_varying = [register >= 0 for register in stored]
        for port, register in enumerate(stored, len(carried) + len(loaded)):
            self._emit("store", _UNUSED, register, detail=port)
        self._emit_moves(dict(zip(carried, following, strict=True)))
        self._emit("end")
        self._emit_for_ports("store", carried)
        counts = self._counts[True], self._counts[False], len(layout.given), self._depth
        self.code = (array("i", [len(self._code) // 6, *counts]) + self._code).tobytes()

    def _emit(self, operation: str, *registers: int, detail: int = 0) -> None:
        padding = [_UNUSED] * (4 - len(registers))
        self._code.extend([OPERATIONS[operation], detail, *registers, *padding])

    def _emit_for_ports(self, operation: str, registers: Sequence[int]) -> None:
        for port, register in enumerate(registers):
            self._emit(operation, register, register, detail=port)
        self._emit("end")

    def _new(self, is_varying: bool) -> int:
        if self._free[is_varying]:
            return self._free[is_varying].pop()
        self._counts[is_varying] += 1
        return self._counts[True] - 1 if is_varying else -self._counts[False]

    def _copied(self, register: int) -> int:
        self._emit("copy", copy := self._new(True), register)
        return copy

    def _release(self, register: int) -> None:
        self._free[register >= 0].append(register)

    def _emit_moves(self, moves: Mapping[int, int]) -> None:
        """As if all at once."""
        moves = {target: source for target, source in moves.items() if target != source}
        saved = {source: self._copied(source) for source in moves.values() if source in moves}
        for target, source in moves.items():
            self._emit("copy", target, saved.get(source, source))

    def _emit_body(
        self, body: Body, registers: dict[int, int], kept: Collection[int], depth: int
    ) -> list[int]:
        """Gives the results' registers. Those of the `kept` values are not used again."""
        self._depth = max(self._depth, depth)
        for step, last_uses in _fused(body).with_last_uses():
            operands = [registers[slot] for slot in step.operands]
            if isinstance(step, Branch):
                self._emit_branch(step, registers, depth)
            for slot in last_uses:
                if slot not in kept:
                    self._release(registers.pop(slot))
                elif not depth:
                    self._spent.add(slot)
            if isinstance(step, Step):
                before = -1 if depth else self._predecessors.get(step.target, -1)
                target = (
                    registers[before] if before in self._spent else self._new(max(operands) >= 0)
                )
                registers[step.target] = target
                self._emit_step(step.operation, target, operands)
        return [registers[slot] for slot in body.results]

    def _emit_step(self, operation: str, target: int, operands: Sequence[int]) -> None:
        if operation in OPERATIONS:
            return self._emit(operation, target, *operands)
        if operation not in self.functions:
            self.functions.append(operation)
        call = "call" if len(operands) == 1 else "call_with_two"
        return self._emit(call, target, *operands, detail=self.functions.index(operation))

    def _emit_branch(self, branch: Branch, registers: dict[int, int], depth: int) -> None:
        """The lanes that take it are gathered, so that it costs in proportion to their number."""
        targets = [self._copied(registers[slot]) for slot in branch.otherwise]
        start = len(self._code)
        self._emit("enter", _UNUSED, registers[branch.test])
        inner = {slot: registers[slot] for slot in branch.captured}
        kept = {slot for slot, register in inner.items() if register < 0}
        for slot in sorted(inner.keys() - kept):
            inner[slot] = self._new(True)
            self._emit("gather", inner[slot], registers[slot])
        results = self._emit_body(branch.body, inner, kept, depth + 1)
        for target, result in zip(targets, results, strict=True):
            self._emit("scatter", target, result)
        self._code[start + 1] = (len(self._code) - start) // 6
        self._emit("leave")
        for slot in inner.keys() - kept:
            self._release(inner[slot])
        registers.update(zip(branch.targets, targets, strict=True))
