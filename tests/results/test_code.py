"""Generated Python is imported and generated C is compiled; both must give the JSON's values."""

import ctypes
import math
import os
import random
import runpy
import subprocess

import numpy as np
import pytest

from tests.support.commands import EXPANSION, EXPECTATION, as_json, bundled, ok, settings, write


def point_for(result):
    chance = random.Random(1)
    return {name: chance.randint(20, 90) / 100 for name in result["parameters"]}


def number(text, point):
    for place, name in enumerate(names := list(point)):
        if name == "lambda":
            text, names[place] = text.replace(name, "lambda_"), "lambda_"
    return eval(text, {**vars(math), **dict(zip(names, point.values(), strict=True))})


def integral(word):
    return math.sin(sum(i * (letter + 1) ** 2 + letter for i, letter in enumerate(word, 1)))


def expected_expansion(file):
    result = as_json("show", file)
    point, totals = point_for(result), dict.fromkeys(result["states"], 0)
    for term in result["terms"]:
        totals[term["state"]] += number(term["coefficient"], point) * integral(term["word"])
    return list(point.values()), totals


def in_python(*command):
    return runpy.run_path(write(ok(*command, "--format", "python"), "generated.py"))


def in_c(*command):
    source = write(ok(*command, "--format", "c"), "generated.c")
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", "generated.so", "-lm"], check=True)
    return ctypes.CDLL(os.path.abspath("generated.so"))


def called(function, scalars, *arrays, results):
    out = (ctypes.c_double * results)()
    function(*map(ctypes.c_double, scalars), *((ctypes.c_double * len(a))(*a) for a in arrays), out)
    return list(out)


def check_expansion(file):
    arguments, expected = expected_expansion(file)
    module = in_python("show", file)
    values = module["expansion"](*arguments, {word: integral(word) for word in module["WORDS"]})
    assert values == pytest.approx(expected, rel=1e-9)

    library = in_c("show", file)
    count = ctypes.c_int.in_dll(library, "expansion_word_count").value
    words = (ctypes.c_char_p * count).in_dll(library, "expansion_words")
    integrals = [integral(list(map(int, word.split(b",")))) for word in words]
    values = called(library.expansion, arguments, integrals, results=len(expected))
    assert values == pytest.approx(list(expected.values()), rel=1e-9)


def check_series(*command):
    result = as_json(*command)
    point, times = point_for(result), [0.0, 0.3]
    expected = [
        [number(text, {**point, "t": t}) for text in result["values"].values()] for t in times
    ]
    values = in_python(*command)[result["kind"]](*point.values(), np.array(times))
    assert list(values) == list(result["values"])
    assert pytest.approx(np.array(expected), rel=1e-9) == np.array(list(values.values())).T
    function = getattr(in_c(*command), result["kind"])
    found = called(function, [*point.values(), times[1]], results=len(values))
    assert found == pytest.approx(expected[1], rel=1e-9)


def test_ten_thousand_words(symbolic_run):
    check_expansion(symbolic_run / "expansion.msgpack")


def test_the_papers_mean(symbolic_run):
    check_series("show", symbolic_run / "expectation.msgpack")


def test_moments():
    check_series("moments", bundled("sabr"), "--of", "var(F)", "--of", "F*alpha", "--order", 3)


@pytest.mark.parametrize("run", ["awkward", "zero"])
def test_expansions_at_the_edges(request, run):
    request.getfixturevalue(run)
    check_expansion(EXPANSION)


@pytest.mark.parametrize("run", ["awkward", "zero"])
def test_means_at_the_edges(request, run):
    request.getfixturevalue(run)
    check_series("show", EXPECTATION)


def test_a_function_of_nothing():
    command = (
        "moments",
        bundled("gbm"),
        "--of=y",
        "--order=1",
        *settings(mu=1, sigma=1, y0=2, t=3),
    )
    assert in_python(*command)["moments"]() == {"y": 8}
    assert called(in_c(*command).moments, [], results=1) == [8]
