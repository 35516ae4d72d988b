"""A literal Picard iteration on sums of words, which shares no code with stochexp."""

from collections import Counter, defaultdict
from functools import cache
from math import factorial, inf

import sympy


@cache
def recursive_shuffle(u, v):
    if not u or not v:
        return Counter([u + v])
    return Counter({(*w, u[-1]): n for w, n in recursive_shuffle(u[:-1], v).items()}) + Counter(
        {(*w, v[-1]): n for w, n in recursive_shuffle(u, v[:-1]).items()}
    )


def order(word):
    return (len(word) + word.count(0)) / 2


def multiply(left, right, longest=inf):
    result = defaultdict(int)
    for u, a in left.items():
        for v, b in right.items():
            if len(u) + len(v) <= longest:
                for word, count in recursive_shuffle(u, v).items():
                    result[word] += a * b * count
    return result


def picard(states, initial, fields, iterations, ring, longest=inf):
    """Z(r+1) = sum_i ∫ f_i(y0 + Z(r)) dX^i, as {(state, word): coefficient}."""
    increments = [{} for _ in states]
    for _ in range(iterations):
        values = [{(): ring(y0), **z} for y0, z in zip(initial, increments, strict=True)]
        increments = [defaultdict(int) for _ in states]
        for increment, row in zip(increments, fields, strict=True):
            for letter, field in enumerate(row):
                for powers, coefficient in sympy.Poly(field, *states).terms():
                    term = {(): ring(coefficient)}
                    for value, power in zip(values, powers, strict=True):
                        for _ in range(power):
                            term = multiply(term, value, longest - 1)
                    for word, part in term.items():
                        increment[(*word, letter)] += part
        increments = [{word: c for word, c in z.items() if c} for z in increments]
    return {
        (str(state), word): coefficient
        for state, increment in zip(states, increments, strict=True)
        for word, coefficient in increment.items()
    }


def ito_words(word, correlation):
    """J[word] in Itô integrals, by the recursion on its last letter."""
    if not word:
        return {(): 1}
    result = defaultdict(int)
    for start, weight in ito_words(word[:-1], correlation).items():
        result[(*start, word[-1])] += weight
        if start and start[-1] and word[-1]:
            result[(*start[:-1], 0)] += weight * correlation[start[-1] - 1][word[-1] - 1] / 2
    return result


def in_ito_basis(terms, correlation):
    result = defaultdict(int)
    for (state, word), coefficient in terms.items():
        for ito_word, weight in ito_words(word, correlation).items():
            result[state, ito_word] += coefficient * weight
    return {key: coefficient for key, coefficient in result.items() if coefficient}


def mean(terms, state, correlation, t):
    """Only the Itô integrals against time alone have a mean."""
    return sum(
        (
            coefficient * t ** len(word) / factorial(len(word))
            for (name, word), coefficient in in_ito_basis(terms, correlation).items()
            if name == state and not any(word)
        ),
        start=0 * t,
    )
