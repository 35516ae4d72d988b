"""The equations that are timed, in the forms that stochexp and its peers read."""

from dataclasses import dataclass
from typing import Any

import sympy


@dataclass(frozen=True)
class Workload:
    name: str
    # Each state's Stratonovich fields, time first. State y starts at the symbol y0.
    fields: dict[str, tuple[str, ...]]
    iterations: int
    # The longest word. If `truncated` is false, it is there only for peers that need a depth.
    length: int
    truncated: bool = True

    @property
    def size_options(self) -> list[str]:
        return [
            f"--iterations={self.iterations}",
            *[f"--max-length={self.length}"] * self.truncated,
        ]

    def as_model(self) -> str:
        initial = ", ".join(f"{state}: {state}0" for state in self.fields)
        lines = ["calculus: stratonovich", f"initial: {{{initial}}}", "equations:"]
        for state, (drift, *noises) in self.fields.items():
            terms = [f"({drift})*dt", *(f"({f})*dW{i}" for i, f in enumerate(noises, start=1))]
            lines.append(f"  d{state}: {' + '.join(terms)}")
        return "\n".join(lines)

    def as_rules(self) -> dict[str, Any]:
        """For each state, its terms: (coefficient, the increments it multiplies, letter)."""
        states = [sympy.Symbol(name) for name in self.fields]
        shift = {state: state + sympy.Symbol(f"{state}0") for state in states}
        rules: dict[str, list[tuple[str, list[str], int]]] = {name: [] for name in self.fields}
        parameters: set[str] = set()
        for name, row in self.fields.items():
            for letter, field in enumerate(row):
                shifted = sympy.Poly(sympy.parse_expr(field).xreplace(shift), *states)
                for powers, coefficient in shifted.terms() if shifted else ():
                    factors = [
                        s for s, k in zip(self.fields, powers, strict=True) for _ in range(k)
                    ]
                    rules[name].append((str(coefficient), factors, letter))
                    parameters |= set(map(str, coefficient.free_symbols))
        return {
            "parameters": sorted(parameters),
            "rules": rules,
            "letters": max(map(len, self.fields.values())),
            "iterations": self.iterations,
            "length": self.length,
        }


_PAPER = {"y": ("a*(1 - y)", "b*y**2")}
_LORENZ = {"x": ("s*(y - x)", "0"), "y": ("x*(r - z) - y", "e*y"), "z": ("x*y - b*z", "e")}


def deep(length: int) -> Workload:
    return Workload(f"deep-{length}", _PAPER, 5, length)


def three_state(length: int) -> Workload:
    return Workload(f"three-state-{length}", _LORENZ, 5, length)


PAPER = Workload("paper", _PAPER, 4, 15, truncated=False)
CUBIC = Workload("cubic", {"y": ("a*y - b*y**3", "c*y")}, 4, 13)
