"""Systems of equations in sympy: seeded random ones, and the operators of their Taylor series."""

import random
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import factorial, prod

import sympy

from tests.support import picard
from tests.support.commands import write

RING, *_, T = sympy.ring("a,b,rho,t", sympy.QQ)
_A, _B, _RHO, _T = RING.symbols


@dataclass
class System:
    states: list
    initial: list
    # fields[state][letter], as written in `calculus`
    fields: list
    calculus: str
    correlation: list

    @property
    def letters(self):
        return range(len(self.fields[0]))

    def file(self):
        drivers = [f"W{letter}" for letter in self.letters[1:]]
        lines = [f"calculus: {self.calculus}", "initial:"]
        lines += [f"  {s}: {value}" for s, value in zip(self.states, self.initial, strict=True)]
        if drivers:
            lines += [f"drivers: [{', '.join(drivers)}]", f"correlation: {self.correlation}"]
        lines.append("equations:")
        for state, row in zip(self.states, self.fields, strict=True):
            terms = (f"({field})*d{name}" for field, name in zip(row, ["t", *drivers], strict=True))
            lines.append(f"  d{state}: {' + '.join(terms)}")
        return write("\n".join(lines))

    def _along(self, letter, f):
        pairs = zip(self.states, self.fields, strict=True)
        return sum(row[letter] * sympy.diff(f, state) for state, row in pairs)

    def _correlated(self):
        pairs = product(self.letters[1:], repeat=2)
        return [(i, j, self.correlation[i - 1][j - 1]) for i, j in pairs]

    def drift(self, calculus):
        sign = (calculus == "ito") - (self.calculus == "ito")
        return [
            row[0]
            + sign * sum(rho * self._along(i, row[j]) / 2 for i, j, rho in self._correlated())
            for row in self.fields
        ]

    def operator(self, letter, f, calculus):
        """L0 and Lj of the Itô-Taylor or Stratonovich-Taylor expansion."""
        if letter:
            return self._along(letter, f)
        drifts = zip(self.states, self.drift(calculus), strict=True)
        result = sympy.diff(f, _T) + sum(drift * sympy.diff(f, state) for state, drift in drifts)
        if calculus == "ito":
            rows = list(zip(self.states, self.fields, strict=True))
            for (x, u), (y, v) in product(rows, repeat=2):
                covariance = sum(rho * u[i] * v[j] for i, j, rho in self._correlated())
                result += covariance * sympy.diff(f, x, y) / 2
        return result

    def at_start(self, f):
        return sympy.S(f).subs({**dict(zip(self.states, self.initial, strict=True)), _T: 0})

    def taylor(self, calculus, most_order):
        """The true coefficients L_w1 ... L_wk y, zeros included."""
        pending, terms = [(str(state), (), state) for state in self.states], {}
        while pending:
            name, word, f = pending.pop()
            for letter in self.letters:
                if picard.order(longer := (letter, *word)) <= most_order:
                    pending.append((name, longer, self.operator(letter, f, calculus)))
                    terms[name, longer] = self.at_start(pending[-1][2])
        return terms

    def true_mean(self, f, order):
        series = self.at_start(f)
        for power in range(1, order + 1):
            f = sympy.expand(self.operator(0, f, "ito"))
            series += self.at_start(f) * _T**power / factorial(power)
        return series

    @cached_property
    def ring_correlation(self):
        return [list(map(RING, row)) for row in self.correlation]

    def iterate(self, iterations, longest):
        drifts = self.drift("stratonovich")
        fields = [[drift, *row[1:]] for drift, row in zip(drifts, self.fields, strict=True)]
        return picard.picard(self.states, self.initial, fields, iterations, RING, longest)


def random_system(seed):
    """One to three states, degree up to three, and up to two correlated drivers."""
    chance = random.Random(seed)
    states = sympy.symbols("x y z")[: 1 + seed % 3]
    degree, drivers = 1 + seed // 3 % 3, chance.choice([0, 1, 1, 1, 2, 2])
    scalars = [1, -1, 2, sympy.Rational(-3, 2), _A, _B, _A + 1]

    def field(most_terms):
        return sum(
            chance.choice(scalars) * prod(chance.choices(states, k=chance.randint(0, degree)))
            for _ in range(chance.randint(most_terms - 2, most_terms))
        )

    rho = chance.choice([sympy.S(0), sympy.Rational(-1, 3), _RHO])
    return System(
        states,
        [chance.choice([0, 0, 1, _A, sympy.Rational(1, 2)]) for _ in states],
        [[field(3), *(field(2) for _ in range(drivers))] for _ in states],
        chance.choice(["ito", "stratonovich"]),
        [[sympy.S(1) if i == j else rho for j in range(drivers)] for i in range(drivers)],
    )
