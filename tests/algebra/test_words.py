from collections import Counter
from math import comb

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stochexp_cli.algebra.words import half_shuffle, shuffle
from tests.support.commands import as_json, ok, refused
from tests.support.picard import recursive_shuffle

words = st.lists(st.integers(0, 11), max_size=4).map(tuple)
non_empty = words.filter(bool)


def linear(operation, left, right):
    result = Counter()
    for u, a in left.items():
        for v, b in right.items():
            result += Counter({w: a * b * n for w, n in operation(u, v).items()})
    return result


@given(words, words)
def test_shuffle_is_the_recursive_one_and_commutes(u, v):
    assert shuffle(u, v) == recursive_shuffle(u, v) == shuffle(v, u)
    assert shuffle(u, v).total() == comb(len(u) + len(v), len(u))


@given(words, words, words)
def test_shuffle_is_associative(u, v, w):
    assert linear(shuffle, shuffle(u, v), {w: 1}) == linear(shuffle, {u: 1}, shuffle(v, w))


@given(non_empty, non_empty)
def test_integration_by_parts(u, v):
    assert half_shuffle(u, v) + half_shuffle(v, u) == shuffle(u, v)


@given(words, words, non_empty)
def test_zinbiel_law(u, v, w):
    nested = linear(half_shuffle, {u: 1}, half_shuffle(v, w))
    assert nested == linear(half_shuffle, shuffle(u, v), {w: 1})


@pytest.mark.parametrize(
    ("u", "v", "expected"),
    [
        # Ladroue and Papavasiliou, section 1.3; the first with its misprint mended
        ("1,3", "4,2", "1342 1432 1423 4132 4123 4213"),
        ("1", "2,3", "123 213 231"),
        ("0,1,0", "1,1", "01011 01101 01101 01110 01110 01110 10101 10110 10110 11010"),
        # bb ⧢ ca in the documentation of Sage's ShuffleAlgebra
        ("2,2", "3,1", "2231 2312 2321 3122 3212 3221"),
    ],
)
def test_published_shuffles(u, v, expected):
    terms = as_json("word", "shuffle", u, v)["terms"]
    found = {"".join(map(str, term["word"])): int(term["coefficient"]) for term in terms}
    assert found == Counter(expected.split())


@pytest.mark.parametrize(
    ("word", "mean"),
    [  # Ladroue and Papavasiliou, section 4
        ("0,1,1,0,0", "t^4/48"),
        ("0,1,1,0,0,1", "0"),
        ("2,2,1,1,3,3", "t^3/48"),
        ("2,2,0,1,1,3,3,0,0,0", "t^7/40320"),
        ("1,2", "0"),
    ],
)
def test_published_means(word, mean):
    assert ok("word", "expect", word) == f"{mean}\n"


def test_half_shuffle_fixes_the_last_letter():
    assert ok("word", "half-shuffle", "10", "0,1") == "J[0,10,1] + J[10,0,1]\n"


def test_bad_and_huge_words_are_refused():
    assert "commas" in refused("word", "expect", "010")
    assert "--no-limit" in refused("word", "shuffle", "1," * 30, "2," * 30)
