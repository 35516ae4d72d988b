"""A traced function of arrays, run by the kernel where there is one, and otherwise by numpy.

Its inputs are numbers, or arrays whose entries are independent *lanes*, such as paths. The two ways
agree to the last bit in arithmetic, and to a few units in the last place in other functions.
"""

from collections.abc import Callable, Sequence, Set
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.kernel import programs
from stochexp_cli.kernel.instructions import Assembly, Body, Branch, Layout, Step
from stochexp_cli.kernel.library import is_available
from stochexp_cli.numeric.tracing import Node, Tape, Value, function_of, rarely

Array: TypeAlias = NDArray[np.float64]

# Passing an array to the kernel costs about as much as this many of numpy's calls.
_STEPS_PER_ARRAY = 2


def _scheduled(nodes: Sequence[Node], results: Sequence[int], known: Set[int]) -> Body:
    """The steps that the results need. What only a rare case needs goes inside its branch."""
    needed, waiting = set[int](), list(results)
    while waiting:
        slot = waiting.pop()
        operation, operands = nodes[slot]
        if operands and slot not in needed and slot not in known:
            needed.add(slot)
            if operation == "rarely":
                needed.update(range(slot + 1, slot + 1 + len(operands) // 2))
                operands = operands[: 1 + len(operands) // 2]
            waiting += operands
    steps: list[Step | Branch] = []
    for slot in sorted(needed):
        operation, operands = nodes[slot]
        if operation == "rarely":
            count = len(operands) // 2
            body = _scheduled(nodes, operands[1 + count :], known | needed)
            read = {*body.results, *(used for step in body.steps for used in step.operands)}
            captured = sorted(read.difference(*(step.targets for step in body.steps)))
            targets = tuple(range(slot + 1, slot + 1 + count))
            steps.append(Branch(targets, operands[0], operands[1 : 1 + count], (*captured,), body))
        elif operation != "picked":
            steps.append(Step(slot, operation, operands))
    return Body(steps, tuple(results))


class _InNumpy:
    def __init__(self, body: Body) -> None:
        self._results = body.results
        self._steps: list[tuple[Any, Any, list[int]]] = [
            (
                step,
                _InNumpy(step.body) if isinstance(step, Branch) else function_of(step.operation),
                free,
            )
            for step, free in body.with_last_uses()
        ]

    def __call__(self, values: dict[int, Any]) -> list[Any]:
        value_in = values.__getitem__
        for step, function, freed in self._steps:
            if type(step) is Step:
                values[step.target] = function(*map(value_in, step.operands))
            else:
                values.update(zip(step.targets, _branched(step, function, values), strict=True))
            for slot in freed:
                del values[slot]
        return [values[slot] for slot in self._results]


def _branched(branch: Branch, body: _InNumpy, values: dict[int, Any]) -> list[Any]:
    inner = {slot: values[slot] for slot in branch.captured}
    test, otherwise = values[branch.test], [values[slot] for slot in branch.otherwise]
    used = [values[slot] for slot in branch.operands]
    if any(type(value) is Value for value in used):
        return rarely(test, body(inner), otherwise)
    shape = np.broadcast_shapes(*{np.shape(value) for value in used})
    if not shape:
        return body(inner) if test else otherwise

    def whole(value: Any) -> Any:
        return value if np.shape(value) == shape else np.broadcast_to(value, shape)

    if not len(taken := np.flatnonzero(whole(test))):
        return list(map(whole, otherwise))
    results = body({s: whole(v).take(taken) if np.ndim(v) else v for s, v in inner.items()})
    merged = []
    for old, new in zip(otherwise, results, strict=True):
        merged.append(np.array(whole(old), np.result_type(old, new), order="C"))
        merged[-1].put(taken, new)
    return merged


def _address(array: Array) -> int:
    return int(array.ctypes.data)


def _ports_of_rows(array: Array, stride: int = 0) -> list[int]:
    first, gap = _address(array), array.strides[0]
    return [number for row in range(len(array)) for number in (first + row * gap, stride)]


class Program:
    """`function` takes so many arguments, and gives a list. A program can be pickled."""

    def __init__(self, function: Callable[..., Sequence[Any]], inputs: int) -> None:
        tape = Tape(inputs)
        with np.errstate(all="ignore"):
            results = list(map(tape.slot, function(*tape.inputs)))
        self._body = body = _scheduled(tape.nodes, results, frozenset())
        read = {*results, *(slot for step in body.steps for slot in step.operands)}
        self._inputs = [slot for slot in range(inputs) if slot in read]
        self._constants = {s: np.float64(c) for s, c in tape.constants.items() if s in read}
        self._assemblies: dict[Layout, Assembly] = {}

    @cached_property
    def _in_numpy(self) -> _InNumpy:
        return _InNumpy(self._body)

    def _by_numpy(self, inputs: Sequence[Any]) -> list[Any]:
        return self._in_numpy(self._constants | {slot: inputs[slot] for slot in self._inputs})

    def _assembled(self, layout: Layout) -> Assembly:
        if layout not in self._assemblies:
            self._assemblies[layout] = Assembly(self._body, layout)
        return self._assemblies[layout]

    def __call__(self, *inputs: Any) -> list[Any]:
        """Inputs are broadcast. A result that no array bears on is a number."""
        arrays = {s: inputs[s] for s in self._inputs if not isinstance(inputs[s], float | int)}
        ports = len(arrays) + 1
        if len(self._body.steps) < _STEPS_PER_ARRAY * ports or not _suit_the_kernel(
            arrays.values()
        ):
            return self._by_numpy(inputs)
        numbers = [slot for slot in self._inputs if slot not in arrays]
        assembly = self._assembled(
            Layout((), (*arrays,), frozenset(), (*numbers, *self._constants))
        )
        lanes = [np.ascontiguousarray(array) for array in arrays.values()]
        results = np.empty((len(self._body.results), *lanes[0].shape))
        programs.run(
            assembly,
            [*(inputs[slot] for slot in numbers), *self._constants.values()],
            [*(n for array in lanes for n in (_address(array), 0)), *_ports_of_rows(results)],
            lanes[0].size,
        )
        pairs = zip(results, assembly.is_varying, strict=True)
        return [result if is_varying else result.flat[0] for result, is_varying in pairs]

    def scan(
        self, carried: Array, streams: Sequence[Array], every: int = 1, unstored: int = 0
    ) -> Array:
        """Calls it for each row of the `streams`, which are by row, and by lane unless uniform.

        Its first inputs are the rows of `carried`, which its first results replace. The other
        results are returned by result, row and lane, for each row that brings a count from
        `unstored` to a multiple of `every`.
        """
        (count, lanes), rows = carried.shape, len(streams[0])
        stored = np.empty((len(self._body.results) - count, (unstored + rows) // every, lanes))
        if not is_available():
            self._scan_by_numpy(carried, streams, stored, every, unstored)
            return stored
        loaded = {s: _in_lanes(streams[s - count], rows, lanes) for s in self._inputs if s >= count}
        uniform = frozenset(slot for slot, stream in loaded.items() if stream.ndim == 1)
        layout = Layout((*range(count),), (*loaded,), uniform, (*self._constants,))
        own = np.ascontiguousarray(carried, float)
        ports = [
            *_ports_of_rows(own),
            *(n for stream in loaded.values() for n in (_address(stream), stream.strides[0])),
            *_ports_of_rows(stored, stored.strides[1]),
        ]
        given = list(self._constants.values())
        programs.run(self._assembled(layout), given, ports, lanes, rows, every, unstored)
        if own is not carried:
            carried[:] = own
        return stored

    def _scan_by_numpy(
        self, carried: Array, streams: Sequence[Array], stored: Array, every: int, unstored: int
    ) -> None:
        values = list(carried.copy())
        for row, own in enumerate(zip(*streams, strict=True), unstored + 1):
            results = self._by_numpy([*values, *own])
            values = results[: len(carried)]
            if not row % every:
                for kept, result in zip(stored, results[len(carried) :], strict=True):
                    kept[row // every - 1] = result
        for kept, value in zip(carried, values, strict=True):
            kept[:] = value


def _in_lanes(stream: Array, rows: int, lanes: int) -> Array:
    if stream.shape not in ((rows,), (rows, lanes)):
        raise ValueError(f"a stream of shape {stream.shape} for {rows} rows of {lanes} lanes")
    is_packed = stream.ndim == 1 or stream.strides[1] == stream.itemsize
    return stream if is_packed and stream.dtype == float else np.ascontiguousarray(stream, float)


def _suit_the_kernel(arrays: Any) -> bool:
    """Whether they are real arrays of one shape, with some lanes."""
    shapes = {type(a) is np.ndarray and a.dtype == float and a.size and a.shape for a in arrays}
    return len(shapes) == 1 and all(shapes) and is_available()
