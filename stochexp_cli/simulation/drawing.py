"""Drawing a recipe's integrals with numpy."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from stochexp_cli.algebra.words import word_grade
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.drivers import Brownian
from stochexp_cli.simulation.integrals import ELAPSED, Recipe
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import symbols_in

# Few paths draw for many steps at once, to hide numpy's overhead.
_VALUES_AT_ONCE = 4096


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Streams with different numbers are independent."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


class Draw:
    """Gives lists that follow `Recipe.words`. It can be pickled."""

    def __init__(self, recipe: Recipe, law: Brownian) -> None:
        self.normals = recipe.normals
        self._known = {name: to_float(rho) for name, rho in recipe.correlations.items()}
        self._known |= {entry.name: law.cholesky.get(entry.letters, 0.0) for entry in recipe.factor}
        self._known |= dict.fromkeys(recipe.running, 0.0)
        self._results = [(recipe.result(word), word_grade(word) / 2) for word in recipe.words]
        self._stages = []
        for stage in recipe.stages:
            inputs = sorted(symbols_in(stage.values()))
            self._stages.append((list(stage), Numeric(list(stage.values()), inputs), inputs))

    def from_normals(self, h: float, parts: Iterable[Array]) -> list[Any]:
        """Each of `parts` has a row for each of `normals`."""
        values: dict[str, Any] = {**self._known, ELAPSED: 0.0}
        for normals in parts:
            values.update(zip(self.normals, normals, strict=True))
            for names, function, inputs in self._stages:
                values.update(zip(names, function(*(values[i] for i in inputs)), strict=True))
            values[ELAPSED] += 1
        return [values[name] * (h / values[ELAPSED]) ** power for name, power in self._results]

    def steps(
        self, random: np.random.Generator, h: float, parts: int, paths: int
    ) -> Iterator[list[Any]]:
        """The integrals of one step after another, without end."""
        together = max(1, _VALUES_AT_ONCE // paths)
        shape = (len(self.normals), together, paths)
        while True:
            drawn = self.from_normals(h, (random.standard_normal(shape) for _ in range(parts)))
            for step in range(together):
                yield [values[step] for values in drawn]
