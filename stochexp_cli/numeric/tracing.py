"""Recording what a function of arrays does, by calling it with stand-ins for them.

A traced function may use arithmetic, comparisons, `&`, `|`, `~`, numpy's elementwise functions,
`np.where` and `rarely`, also on small arrays of objects. It cannot branch on a value. Called with
arrays, it works as it reads.
"""

from collections.abc import Callable, Hashable, Sequence
from operator import add, mul, sub, truediv
from typing import Any, NamedTuple, NoReturn

import numpy as np


class Node(NamedTuple):
    """The operation is the name of a function of numpy, or one of these.

    input, constant
    rarely     its operands are a test, the results where that fails, and those where it holds
    picked     one of those results. They follow their `rarely` in order.
    """

    operation: str
    operands: tuple[int, ...] = ()


def erfc(value: Any) -> Any:
    if isinstance(value, Value):
        return value.tape.apply("erfc", value)
    from scipy import special

    return special.erfc(value)


def _where(test: Any, then: Any, otherwise: Any) -> Any:
    chosen = np.where(test, then, otherwise)
    return chosen if isinstance(chosen, Value) else chosen[()]


# On single numbers, the operators are several times as fast as numpy's functions.
_OWN: dict[str, Callable[..., Any]] = {
    "add": add,
    "subtract": sub,
    "multiply": mul,
    "divide": truediv,
    "erfc": erfc,
    "where": _where,
}
_SAME = {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"}
_MIRRORED = {"greater": "less", "greater_equal": "less_equal"}
_NEUTRAL = {"multiply": 1, "add": 0, "logical_and": 1, "logical_or": 0}


def function_of(operation: str) -> Callable[..., Any]:
    return _OWN.get(operation) or getattr(np, operation)


class Tape:
    """The inputs come first. Whatever is asked for twice is recorded once."""

    def __init__(self, inputs: int) -> None:
        self.nodes = [Node("input")] * inputs
        self.constants: dict[int, float] = {}
        self.inputs = [Value(self, slot) for slot in range(inputs)]
        self._slots: dict[Hashable, int] = {}

    def slot(self, value: Any) -> int:
        if type(value) is Value:
            return value.slot
        key = float(value).hex()
        if key not in self._slots:
            self._slots[key] = len(self.nodes)
            self.constants[len(self.nodes)] = float(value)
            self.nodes.append(Node("constant"))
        return self._slots[key]

    def apply(self, operation: str, *operands: Any) -> Any:
        if np.ndarray in map(type, operands):
            held = (a if type(a) is np.ndarray else np.array(a, object) for a in operands)
            return np.frompyfunc(function_of(operation), len(operands), 1)(*held)
        if operation in _NEUTRAL:
            for one, other in (operands, operands[::-1]):
                if type(one) is not Value and one == _NEUTRAL[operation]:
                    return other
        node = Node(operation, tuple(map(self.slot, operands)))
        if node not in self._slots:
            self._slots[node] = len(self.nodes)
            self.nodes.append(node)
        return Value(self, self._slots[node])


def _operator(operation: str, is_reflected: bool = False) -> Callable[..., Any]:
    if is_reflected:
        return lambda self, other: self.tape.apply(operation, other, self)
    return lambda self, *others: self.tape.apply(operation, self, *others)


class Value:
    __slots__ = ("slot", "tape")

    def __init__(self, tape: Tape, slot: int) -> None:
        self.tape, self.slot = tape, slot

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __lt__, __gt__ = _operator("less"), _operator("less", True)
    __le__, __ge__ = _operator("less_equal"), _operator("less_equal", True)
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")
    __neg__, __abs__ = _operator("negative"), _operator("absolute")
    __invert__, __ne__ = _operator("logical_not"), _operator("not_equal")

    def __pow__(self, exponent: Any) -> Any:
        if type(exponent) is not Value and exponent in (0.5, 1, 2):
            return self if exponent == 1 else self * self if exponent == 2 else np.sqrt(self)
        return self.tape.apply("power", self, exponent)

    def log(self) -> Any:
        """What `np.log` calls on each entry of an array of objects."""
        return np.log(self)

    def __bool__(self) -> NoReturn:
        raise TypeError("a traced function cannot branch on a value")

    def __array_ufunc__(self, function: np.ufunc, _method: str, *operands: Any) -> Any:
        name = function.__name__
        if name == "isnan":
            return self != self
        if name in _MIRRORED:
            return self.tape.apply(_MIRRORED[name], *operands[::-1])
        return self.tape.apply(_SAME.get(name, name), *operands)

    def __array_function__(self, function: Any, _types: Any, operands: Any, _options: Any) -> Any:
        if function is np.where and type(operands[0]) is not Value:
            return operands[1] if operands[0] else operands[2]
        if function in (np.where, np.real):
            return self.tape.apply(function.__name__, *operands)
        return NotImplemented


def rarely(test: Any, then: Sequence[Any], otherwise: Sequence[Any]) -> list[Any]:
    """`np.where` of each pair. A program works out what only `then` needs where the test holds."""
    if type(test) is not Value:
        return [np.where(test, *pair) for pair in zip(then, otherwise, strict=True)]
    tape = test.tape
    tape.nodes.append(Node("rarely", tuple(map(tape.slot, (test, *otherwise, *then)))))
    first = len(tape.nodes)
    tape.nodes += [Node("picked", (first - 1,))] * len(then)
    return [Value(tape, slot) for slot in range(first, len(tape.nodes))]
