"""Reading printed expressions without the parser under test."""

import re

import sympy

_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "asinh")
_INTEGER = re.compile(r"(?<!\*\*)(?<![\w])\d+")


def in_sympy(text):
    """Python syntax, in which every name but a function's is a plain symbol."""
    names = {name: sympy.Symbol(name) for name in re.findall(r"[^\W\d]\w*", text)}
    names |= {name: getattr(sympy, name) for name in (*_FUNCTIONS, "pi")}
    return _evaluated(text, names, sympy.Integer)


def in_ring(text, ring):
    names = dict(zip(map(str, ring.symbols), ring.gens, strict=True))
    return ring(_evaluated(text, names, sympy.QQ))


def _evaluated(text, names, integer):
    return eval(_INTEGER.sub(r"_integer(\g<0>)", text), {"_integer": integer, **names})


def same(left, right):
    left, right = (in_sympy(side) if isinstance(side, str) else side for side in (left, right))
    return sympy.expand(left - right) == 0 or sympy.simplify(left - right) == 0


def at_a_point(expr):
    """Forty digits of the value where each symbol is a fraction between 0 and 1."""
    point = {s: sympy.Rational(3 + sum(s.name.encode()) % 29, 37) for s in expr.free_symbols}
    return expr.xreplace(point).evalf(40)


def count_monomials(polynomial):
    return len(re.split(" [-+] ", polynomial))
