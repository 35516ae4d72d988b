"""How a scheme's integrals are made from independent standard normals.

A step is cut into equal parts. On each, a driver is known through its first few Legendre
coefficients x_k = int P_k dW, and an integral is its conditional mean given those. That is the
integral itself for a word with one noise letter or one letter alone, and for the sum over the
orderings of any word. What is left of a Lévy area is a normal with the right variance. Chen's
identity joins the parts. See Kloeden and Platen (1992, section 5.8) for the series, and
Wiktorsson (2001) for the remainder. docs/simulation.md says how many parts an order needs.

The recipe is polynomials in names of its own, from which numpy, Python and C all draw.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from itertools import combinations, pairwise
from math import ceil, factorial, prod
from typing import TypeAlias

from flint import fmpq, fmpq_poly

from stochexp_cli.algebra.words import TIME, Word, word_grade, word_order
from stochexp_cli.errors import InputError
from stochexp_cli.process.drivers import Brownian
from stochexp_cli.simulation.schemes import Scheme, Term
from stochexp_cli.symbolic.expr import (
    ONE,
    ZERO,
    Expr,
    number,
    symbol,
    symbols_in,
    total,
    whole_power,
)
from stochexp_cli.symbolic.functions import sqrt

# Assignments that take effect all at once.
Stage: TypeAlias = dict[str, Expr]
# A Legendre coefficient: its degree and its driver's letter.
_Variate: TypeAlias = tuple[int, int]

# The parts of a step are max(FEWEST_PARTS, (1/h)^exponent / THINNING), rounded up. An area's error
# is then about the size of the terms that the scheme leaves out.
FEWEST_PARTS = 3
THINNING = 4
# The time before the part in hand. A part lasts one unit, and the integrals are scaled afterwards.
ELAPSED = "elapsed"


@dataclass(frozen=True)
class Entry:
    """On the diagonal, the root of `rest`. Elsewhere rest/pivot, or 0 if the pivot vanishes."""

    name: str
    letters: tuple[int, int]
    rest: Expr
    pivot: Expr | None


@dataclass(frozen=True)
class Recipe:
    words: tuple[Word, ...]
    # Zero if a step is drawn whole.
    exponent: Fraction
    # Whether the words have exactly their joint law.
    is_exact: bool
    # The entries of the correlation, by name, that are neither 0 nor on the diagonal.
    correlations: Stage
    # The entries of its Cholesky factor that may be other than 0 or 1, in the order of solving.
    factor: tuple[Entry, ...]
    normals: tuple[str, ...]
    # From the normals to the integrals over one part, and then to those over all parts so far.
    stages: tuple[Stage, ...]

    @property
    def running(self) -> tuple[str, ...]:
        """The names that start at 0 and are carried from part to part."""
        return tuple(self.stages[-1]) if self.exponent else ()

    def parts(self, resolution: float) -> int:
        """The parts of a step, where `resolution` stands for 1/h."""
        if not self.exponent:
            return 1
        return max(FEWEST_PARTS, ceil(resolution ** float(self.exponent) / THINNING))

    def result(self, word: Word) -> str:
        return _name("i" if self.exponent else "s", *word)


def _name(kind: str, *indices: int) -> str:
    return "_".join([kind, *map(str, indices)])


def _wick(variates: Sequence[Expr], covariance: Callable[[int, int], Expr]) -> Expr:
    """The product of jointly normal variables, less its projection on lower degrees."""

    @cache
    def of(places: tuple[int, ...]) -> Expr:
        if not places:
            return ONE
        first, rest = places[0], places[1:]
        return variates[first] * of(rest) - total(
            weight * of((*rest[:at], *rest[at + 1 :]))
            for at, other in enumerate(rest)
            if (weight := covariance(first, other))
        )

    return of(tuple(range(len(variates))))


def multiplier(term: Term, step: Expr, integral: Callable[[Word], Expr], law: Brownian) -> Expr:
    """What a term's coefficient multiplies, in the step and the scheme's `words`."""
    if any(term.word) and not term.merged:
        return integral(term.word)
    noises = [letter for letter in term.word if letter != TIME]
    product = _wick(
        [integral((letter,)) for letter in noises],
        lambda a, b: law.covariation.get((noises[a], noises[b]), ZERO) * step,
    )
    repeats = prod(map(factorial, Counter(term.word).values()))
    return (product * whole_power(step, term.word.count(TIME))).scaled(fmpq(1, repeats))


def _is_exact(word: Word) -> bool:
    return len(word) - word.count(TIME) == 1 or len(set(word)) == 1


def _exponent(scheme: Scheme) -> Fraction:
    """The power of 1/h that the number of parts must grow with, for the order to hold."""
    order, rough = scheme.order.value, [word for word in scheme.words if not _is_exact(word)]
    if scheme.order.sense == "weak":
        # Moments of the drawn integrals are right below order 3 in h with areas, and 4 without.
        if scheme.areas:
            return max(Fraction(0), (order - 2) / 2)
        is_whole = all(_is_exact(word) and word.count(TIME) <= 1 for word in scheme.words)
        return Fraction(0) if is_whole else max(Fraction(0), (order - 3) / 3)
    # A word's mean square error must be h^(2K + 1). With n parts it is h^grade/n^3; with an area
    # in it, h^grade/n; for an area alone, whose normal remainder can be coupled to it, h^2/n^2.
    needs = [(2 * order + 1 - word_grade(word)) / 3 for word in rough]
    needs += [(2 * order + 1 - word_grade(w)) / (2 if len(w) == 2 else 1) for w in scheme.areas]
    return max(needs, default=Fraction(0))


def _degree(scheme: Scheme) -> int:
    if scheme.order.sense == "weak":
        return int(scheme.order.value > 2)
    return max((max(w.count(TIME), not _is_exact(w)) for w in scheme.words), default=0)


def obstacle(scheme: Scheme) -> str | None:
    """Why the scheme's integrals are not drawn, if they are not."""
    exponent = _exponent(scheme)
    if exponent <= 1:
        return None
    cause = "these noises do not commute, so " * bool(scheme.areas)
    return (
        f"the integrals of {scheme.order} cannot be drawn for this model: {cause}each step would "
        f"need (1/h)^{float(exponent):.2g} parts or more. Take a lower order."
    )


def check_drawable(scheme: Scheme) -> None:
    if cause := obstacle(scheme):
        raise InputError(cause)


def _cholesky(rho: Mapping[tuple[int, int], Expr], size: int) -> dict[str, Entry]:
    factor: dict[str, Entry] = {}
    entry = partial(_entry, factor)
    for i in range(1, size + 1):
        for j in range(1, i + 1):
            rest = rho[i, j] - total(entry(i, k) * entry(j, k) for k in range(1, j))
            if rest and rest != ONE:
                name = _name("l", i, j)
                factor[name] = Entry(name, (i, j), rest, None if i == j else entry(j, j))
    return factor


def _entry(factor: Mapping[str, Entry], i: int, j: int) -> Expr:
    name = _name("l", i, j)
    return symbol(name) if name in factor else ONE if i == j else ZERO


def _legendre(degree: int) -> fmpq_poly:
    return fmpq_poly(fmpq_poly.legendre_p(degree)(fmpq_poly([-1, 2])))


def _conditional_mean(word: Word, degree: int, rho: Mapping[tuple[int, int], Expr]) -> Expr:
    """E[I[word] | x_0 ... x_degree] over a unit of time, where x_k has variance 1/(2k + 1)."""
    kernels: dict[tuple[_Variate, ...], fmpq_poly] = {(): fmpq_poly([1])}
    for letter in word:
        following: dict[tuple[_Variate, ...], fmpq_poly] = defaultdict(fmpq_poly)
        for variates, kernel in kernels.items():
            if letter == TIME:
                following[variates] += kernel.integral()
                continue
            for k in range(degree + 1):
                weighted = kernel * _legendre(k) * (2 * k + 1)
                following[tuple(sorted([*variates, (k, letter)]))] += weighted.integral()
        kernels = following

    def covariance(variates: tuple[_Variate, ...], a: int, b: int) -> Expr:
        (k, i), (other, j) = variates[a], variates[b]
        return rho[i, j].scaled(fmpq(1, 2 * k + 1)) if k == other else ZERO

    return total(
        _wick([symbol(_name("x", *v)) for v in variates], partial(covariance, variates)).scaled(c)
        for variates, kernel in kernels.items()
        if (c := kernel(1))
    )


def _cuts(word: Word) -> Iterator[tuple[Word, Word]]:
    return ((word[:at], word[at:]) for at in range(len(word) + 1))


def _integral(kind: str, word: Word, length: Expr) -> Expr:
    if any(word):
        return symbol(_name(kind, *word))
    return whole_power(length, len(word)).scaled(fmpq(1, factorial(len(word))))


def recipe(scheme: Scheme) -> Recipe:
    check_drawable(scheme)
    exponent, degree, law = _exponent(scheme), _degree(scheme), scheme.process.drivers
    letters = range(1, law.count + 1)
    correlations = {_name("r", i, j): rho for (i, j), rho in law.covariation.items() if i < j}
    rho = {(i, j): ONE if i == j else ZERO for i in letters for j in letters}
    for i, j in combinations(letters, 2):
        if _name("r", i, j) in correlations:
            rho[i, j] = rho[j, i] = symbol(_name("r", i, j))
    factor = _cholesky(rho, law.count)
    entry = partial(_entry, factor)

    running = {start for word in scheme.words for start, _ in _cuts(word) if any(start)}
    in_a_part = {end for word in running for _, end in _cuts(word) if any(end)}
    pairs = {
        (min(pair), max(pair))
        for word in scheme.words
        for pair in pairwise(word)
        if TIME not in pair and pair[0] != pair[1]
    }
    variates = {
        _name("x", k, i): sqrt(number(fmpq(1, 2 * k + 1)))
        * total(entry(i, a) * symbol(_name("z", k, a)) for a in letters)
        for k in range(degree + 1)
        for i in letters
    }
    # Of the variance 1/4 of an area, the Legendre coefficients leave 1/(8 degree + 4).
    for i, j in sorted(pairs):
        variates[_name("a", i, j)] = sqrt(number(fmpq(1, 8 * degree + 4))) * total(
            (entry(i, a) * entry(j, b) - entry(i, b) * entry(j, a)) * symbol(_name("g", a, b))
            for a, b in combinations(range(1, j + 1), 2)
        )
    part = {}
    for word in sorted(in_a_part if exponent else scheme.words, key=word_order):
        rest = ZERO
        if tuple(sorted(word)) in pairs:
            rest = symbol(_name("a", *sorted(word))).scaled(1 if word[0] < word[1] else -1)
        part[_name("s", *word)] = _conditional_mean(word, degree, rho) + rest
    joined = {
        _name("i", *word): total(
            _integral("i", start, symbol(ELAPSED)) * _integral("s", end, ONE)
            for start, end in _cuts(word)
        )
        for word in sorted(running, key=word_order)
    }
    stages = _pruned([variates, part, joined] if exponent else [variates, part])
    used = symbols_in(stages[0].values())
    return Recipe(
        scheme.words,
        exponent,
        all(_is_exact(word) and word.count(TIME) <= degree for word in scheme.words),
        correlations,
        tuple(factor.values()),
        tuple(sorted(used - factor.keys(), key=lambda name: (name[0] == "g", name))),
        stages,
    )


def _pruned(stages: list[Stage]) -> tuple[Stage, ...]:
    """Without the assignments that the next stage does not read."""
    for later in range(len(stages) - 1, 0, -1):
        used = symbols_in(stages[later].values())
        stages[later - 1] = {name: e for name, e in stages[later - 1].items() if name in used}
    return tuple(stages)
