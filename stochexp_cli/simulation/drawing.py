"""Drawing a recipe's integrals."""

from collections.abc import Iterable, Iterator, Sequence
from math import prod, sqrt
from typing import Any

import numpy as np

from stochexp_cli.algebra.words import word_grade
from stochexp_cli.kernel.normals import standard_normals
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.program import Program
from stochexp_cli.process.drivers import Brownian
from stochexp_cli.simulation.integrals import ELAPSED, Recipe
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import symbols_in

# Few paths draw for so many steps and paths together. This fixes which numbers a path gets.
_LANES = 4096
# The normals in hand, and their integrals, stay in the second cache.
_NORMALS_AT_ONCE = 1 << 16


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Streams with different numbers are independent."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


class Draw:
    """Gives lists that follow `Recipe.words`. It can be pickled."""

    def __init__(self, recipe: Recipe, law: Brownian) -> None:
        self.normals = recipe.normals
        self._known = {name: to_float(rho) for name, rho in recipe.correlations.items()}
        self._known |= {entry.name: law.cholesky.get(entry.letters, 0.0) for entry in recipe.factor}
        self.running = recipe.running
        self.results = [(recipe.result(word), word_grade(word)) for word in recipe.words]
        self._stages = []
        for stage in recipe.stages:
            inputs = sorted(symbols_in(stage.values()))
            self._stages.append((list(stage), Numeric(list(stage.values()), inputs), inputs))

    def part(self, running: Sequence[Any], elapsed: Any, normals: Iterable[Any]) -> dict[str, Any]:
        """The value of each of the recipe's names, after one more part."""
        values = self._known | {ELAPSED: elapsed}
        values.update(zip((*self.running, *self.normals), (*running, *normals), strict=True))
        for names, function, inputs in self._stages:
            values.update(zip(names, function(*(values[i] for i in inputs)), strict=True))
        return values

    def from_normals(self, h: Any, parts: Sequence[Any]) -> list[Any]:
        """Each of `parts` has a row for each of `normals`. It can be traced."""
        values: dict[str, Any] = dict.fromkeys(self.running, 0.0)
        for elapsed, normals in enumerate(parts):
            values = self.part([values[name] for name in self.running], elapsed, normals)
        root = np.sqrt(h / len(parts))
        return [values[name] * prod([root] * grade) for name, grade in self.results]


class Integrals:
    """Those of equal steps. It can be pickled."""

    def __init__(self, draw: Draw, h: float, parts: int) -> None:
        names = draw.running
        self._parts, self._normals, self._running = parts, len(draw.normals), len(names)

        def with_part(*inputs: Any) -> list[Any]:
            values = draw.part(inputs[: len(names)], inputs[len(names)], inputs[len(names) + 1 :])
            return [values[name] for name in names]

        if names:
            self._program = Program(with_part, len(names) + 1 + self._normals)
            self._rows = [names.index(name) for name, _ in draw.results]
            self._scales = np.array([sqrt(h / parts) ** grade for _, grade in draw.results])
        else:
            self._program = Program(lambda *normals: draw.from_normals(h, [normals]), self._normals)

    def _in_parts(self, random: np.random.Generator, lanes: int, at_once: int) -> Array:
        running = np.zeros((self._running, lanes))
        for first in range(0, self._parts, at_once):
            elapsed = np.arange(first, min(first + at_once, self._parts), dtype=float)
            normals = standard_normals(random, len(elapsed), self._normals, lanes)
            self._program.scan(running, [elapsed, *normals.swapaxes(0, 1)])
        return np.asarray(running[self._rows] * self._scales[:, None])

    def drawn(self, random: np.random.Generator, steps: int, paths: int) -> Iterator[Array]:
        """A few steps at a time, by word, step and path."""
        together = max(1, _LANES // paths)
        lanes = together * paths
        at_once = max(1, _NORMALS_AT_ONCE // (lanes * max(self._normals, 1)))
        while steps > 0:
            draws = min(at_once, -(-steps // together))
            if self._running:
                found = self._in_parts(random, lanes, at_once).reshape(-1, together, paths)
            elif self._normals:
                normals = standard_normals(random, draws, self._normals, lanes)
                found = self._program.scan(np.empty((0, lanes)), list(normals.swapaxes(0, 1)))
                found = found.reshape(len(found), -1, paths)
            else:
                found = np.empty((0, draws * together, paths))
            yield found[:, :steps]
            steps -= found.shape[1]
