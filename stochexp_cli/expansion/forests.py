"""Products of X-monomials as a system to walk: the last letter is that of one of the roots."""

from stochexp_cli.expansion.trees import Tree
from stochexp_cli.expansion.walk import Step

Forest = tuple[int, ...]


class Forests:
    """A forest is the sorted numbers of its trees."""

    def __init__(self) -> None:
        self._numbers: dict[Tree, int] = {}
        self._roots: list[tuple[int, Forest]] = []
        self._sizes: list[int] = []

    def number(self, tree: Tree) -> int:
        number = self._numbers.get(tree)
        if number is None:
            children = tuple(sorted(map(self.number, tree[1:])))
            number = self._numbers[tree] = len(self._roots)
            self._roots.append((tree[0], children))
            self._sizes.append(1 + self.fewest_letters(children))
        return number

    def fewest_letters(self, node: Forest) -> int:
        return sum(map(self._sizes.__getitem__, node))

    def steps(self, node: Forest) -> list[Step]:
        # d(u1 ... un) = sum over k of (children of uk) (the other trees) dX^(root of uk)
        steps: list[Step] = []
        previous = -1
        for place, tree in enumerate(node):
            if tree != previous:
                letter, children = self._roots[tree]
                rest = node[:place] + node[place + 1 :]
                target = tuple(sorted(rest + children)) if rest and children else rest or children
                steps.append((letter, node.count(tree), target))
                previous = tree
        return steps
