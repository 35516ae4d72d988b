"""The released Python names, and what they return, as data."""

import inspect
import json
import random
from collections.abc import Iterator, Mapping
from math import exp, isfinite, sqrt
from statistics import NormalDist

import numpy as np
import sympy

import stochexp_cli as sx


def _normals(seed):
    """From the one stream that Python promises never to change."""
    source = random.Random(seed)
    while True:
        yield NormalDist().inv_cdf(source.random())


def _rates():
    rows, rate = ["t,y"], 0.05
    for month, normal in zip(range(900), _normals(1), strict=False):
        rows.append(f"{month / 12},{rate:.8f}")
        rate += (0.05 - rate) / 24 + 0.04 * sqrt(rate / 12) * normal
    return "\n".join(rows)


def _many_paths():
    ends = (exp(0.08 + 0.2 * normal) for normal in _normals(2))
    return "path,t,y\n" + "".join(f"{i},0,1\n{i},1,{next(ends):.8f}\n" for i in range(300))


RATES, MANY_PATHS = _rates(), _many_paths()

_NAMES = """
cir, gbm = sx.example_model("cir"), sx.load_model("gbm.yaml")
numbers = cir.set({"k": 0.5, "theta": "1/25"}, sigma=0.1, y0=0.03)
y = sx.expand(gbm, max_order=1, basis="ito")["y"]
"""
CALLS = [
    "cir",
    "numbers",
    "sx.parse_model(open('generic.yaml').read())",
    "sx.expand(gbm, iterations=2)",
    "sx.expand(gbm, max_length=2, basis='ito', method='staged', out='python', jobs=1)",
    "sx.read('out/expectation.msgpack', set={'a': 1})",
    "sx.read('closed')",
    "y",
    "[y * y, y**2 - y, 2 * y / 3 + 1, y.half_shuffle(y)]",
    "[y[1, 1], y[()], len(y), (y * y).expect()]",
    "sx.moments(cir, 'y', 'var(y)', order=1)",
    "sx.moments(gbm, 'y^2', closed_form=True, set={'y0': 1})",
    "sx.moments(numbers, 'var(y)', 'log(y)', at=[1, 'inf'])",
    "sx.scheme(gbm, strong=1)",
    "sx.scheme(numbers, weak=1, digits=3)",
    "sx.density(gbm.set(mu=0), order=1)",
    "sx.fit(cir.set(theta=0.05), 'rates.csv', start={'k': 1}, bound={'k': (0, None)})",
    "sx.simulate(gbm.set(mu=1, sigma=0, y0=1), until=1, steps=4, paths=2, every=2, weak=1)",
    "list(sx.simulate(numbers, until=1, steps=2, out='python.npz').columns())",
    "sx.evaluate(sx.expand(numbers, max_length=2), {'t': [0, 1], 'W': [0, 2]})",
    "sx.evaluate('out/expansion.msgpack', 'path.csv', set={'a': 1, 'b': 2}, every=1)",
    "[issubclass(sx.StochexpError, Exception), issubclass(sx.StochexpWarning, UserWarning)]",
]


def _signature(function):
    return {
        name: {
            "kind": parameter.kind.name,
            **({} if parameter.kind is parameter.KEYWORD_ONLY else {"place": place}),
            **({} if parameter.default is parameter.empty else {"default": _of(parameter.default)}),
        }
        for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items())
    }


def signatures():
    members = {name: getattr(sx, name) for name in sx.__all__}
    return {name: _signature(m) if inspect.isfunction(m) else {} for name, m in members.items()}


def _of(value):
    """Each container and expression under the name of its sort, so that a change of sort shows."""
    if isinstance(value, np.ndarray):
        return {"array": [_of(item) for item in value.tolist()]}
    if isinstance(value, sympy.Basic):
        return {"sympy": str(value)}
    if isinstance(value, float):
        return float(value) if isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, dict):
        return {"dict": {str(key): _of(item) for key, item in value.items()}}
    if isinstance(value, list | tuple | Iterator):
        return {"tuple" if isinstance(value, tuple) else "list": list(map(_of, value))}
    return _result(value)


def _result(result):
    found = {"class": type(result).__name__}
    for name in dir(result):
        if not name.startswith("_") or name == "_repr_latex_":
            member = getattr(result, name)
            found[name] = _signature(member) if inspect.ismethod(member) else _of(member)
    if hasattr(result, "__iter__"):
        found["by key"] = {str(key): _of(result[key]) for key in result}
    if hasattr(result, "__len__"):
        found["length"] = len(result)
    return found | ({"is a mapping": True} if isinstance(result, Mapping) else {})


def returned(code):
    exec(_NAMES, names := {"sx": sx})
    return json.loads(json.dumps(_of(eval(code, names))))
