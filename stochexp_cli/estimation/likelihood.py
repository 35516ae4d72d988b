"""The model's own likelihood: which solvers give its transition densities, in which order."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from math import inf

from stochexp_cli.estimation.adaptive import Adaptive
from stochexp_cli.estimation.parameters import HOW_TO_LEAVE_OUT, ParameterSpace
from stochexp_cli.estimation.problem import TOLERANCE, Covariance, Estimator, Request, UnsuitedError
from stochexp_cli.estimation.steps import Likelihood, Steps
from stochexp_cli.estimation.stepwise import SEARCHED_STEPS, least_order
from stochexp_cli.estimation.transition.approximation import Solver
from stochexp_cli.estimation.transition.bridges import Bridges
from stochexp_cli.estimation.transition.coordinates import Coordinates, InCoordinates
from stochexp_cli.estimation.transition.elements import Elements
from stochexp_cli.estimation.transition.expanded import Expanded
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.guiding import Scheme
from stochexp_cli.estimation.transition.halving import Expansion, touching
from stochexp_cli.estimation.transition.known_laws import normal_law, square_root_law
from stochexp_cli.estimation.transition.line import Line
from stochexp_cli.estimation.transition.linear import PARTS, Integrated, MomentEquations
from stochexp_cli.estimation.transition.moves import BySeries, step_moments
from stochexp_cli.estimation.transition.nearly_normal import CHECKING_LEVEL, NearlyNormal
from stochexp_cli.estimation.transition.taylor import NoDensityError, lamperti_noise
from stochexp_cli.estimation.transition.whole_integrals import NODES, WholeIntegrals
from stochexp_cli.estimation.transition.windows import Windows
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.existence import is_linear
from stochexp_cli.process.process import Process

# A plan aims at these shares of the tolerance. With one state, accuracy costs little.
_AIM_ALONE, _AIM = 0.05, 0.7
# Enough to find the way to a maximum, and to see whether the likelihood is flat.
_ROUGHLY, _ROUGH_SOLVERS = 1.0, 2
_BRIDGE_LEVELS = 6
# The forward equation costs the cube of its panels. Many are needed where the noise is small, and
# there bridges do well, so their first levels come between.
_FEW_PANELS, _MOST_PANELS, _BRIDGES_FIRST = 30, 64, 3
# With more states than this, the expansion's order is 1 and not 2.
_FEW_STATES = 3
# Where noise reaches a state only through another, a move's variance starts at the third power.
_THROUGH_ANOTHER, _SERIES_ORDER = 3, 5


class TrueLikelihood:
    def __init__(
        self, request: Request, process: Process, space: ParameterSpace, steps: Steps
    ) -> None:
        self._request, self._space, self._steps = request, space, steps
        self._family = Family(process, space.names)
        self._least_order = least_order(process)
        if self._least_order > _THROUGH_ANOTHER:
            raise UnsuitedError("noise reaches a state only through two others")
        if rows := space.singular_rows():
            raise UnsuitedError(
                f"there is no density where the noise vanishes, as at {rows}", HOW_TO_LEAVE_OUT
            )
        self._logarithms = Coordinates(process, request.data.values, only_logarithms=True)

    @cached_property
    def _coordinates(self) -> Coordinates:
        return Coordinates(self._family.process, self._request.data.values)

    @cached_property
    def _changed(self) -> Family:
        return Family(self._coordinates.process, self._space.names)

    @cached_property
    def _line(self) -> Line:
        (name,) = self._family.process.states
        return Line(self._family, name, self._request.data.values[name])

    @property
    def _is_alone(self) -> bool:
        """One state, and no t: the forward equation serves."""
        return len(self._family.process.states) == 1 and not self._family.process.is_timed

    def known_law(self) -> list[Solver]:
        """Its formula; or else, for a normal law, ever finer integrations of its moments."""
        if found := square_root_law(self._family):
            return [found]
        family = Family(self._logarithms.process, self._space.names)
        if not is_linear(family.process):
            return []
        label = f"from the normal law{' of the logarithms' * bool(self._logarithms)}"
        if formula := normal_law(family, label):
            return [InCoordinates(formula, self._logarithms)]
        equations, label = MomentEquations(family), f"{label} with moments by quadrature"
        return [InCoordinates(Integrated(equations, n, label), self._logarithms) for n in PARTS]

    @property
    def order(self) -> int:
        if self._least_order > 1:
            return _SERIES_ORDER
        states = self._family.process.states
        return self._request.order or (2 if len(states) <= _FEW_STATES else 1)

    def expansions(self) -> list[Solver]:
        family, order = self._family, self.order
        if self._least_order > 1 and not self._request.order:
            series = BySeries.of(self._request.model, self._space.names, order)
            return [NearlyNormal(series.density, order, self._scheme, self._coordinates)]
        label = f"by the expansion to order {order}"
        if (noise := lamperti_noise(family.process)) is not None:
            whole = WholeIntegrals(family, self._line, noise, order)
            label += " in Lamperti's variable"
            chance, counts = touching(family), NODES[len(self._steps) <= SEARCHED_STEPS :]
            return [
                Expansion(label, family, partial(whole, count=n), order, chance, self._line.chart)
                for n in counts
            ]
        try:
            expanded = Expanded(self._changed, order)
        except NoDensityError as error:
            raise UnsuitedError(f"there is no expansion, as {error}") from None
        solver = Expansion(label, self._changed, expanded, order, touching(self._changed))
        return [InCoordinates(solver, self._coordinates)]

    @cached_property
    def _scheme(self) -> Scheme:
        return Scheme(self._changed, self._coordinates.is_inside)

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self._family, self._line)

    def _solvers(self, first: Sequence[Solver]) -> Iterator[Solver]:
        """Each is set up only if those before it fall short."""
        yield from first
        if self._is_alone:
            yield Elements(self._windows, 0, _FEW_PANELS)
        for level in range(
            CHECKING_LEVEL if first and self._least_order > 1 else 0, _BRIDGE_LEVELS
        ):
            if self._is_alone and level == _BRIDGES_FIRST:
                yield from (Elements(self._windows, finer, _MOST_PANELS) for finer in (0, 1))
            bridges = Bridges(self._scheme, level, takes_all=not (first or level))
            yield InCoordinates(bridges, self._coordinates)

    def _surrogates(self) -> tuple[Likelihood, ...]:
        """Euler's scheme, in the logarithms of geometric states."""
        model, names = self._request.model, self._space.names
        if self._least_order > 1:
            moves, _ = step_moments(model, self._family.process, names, self._least_order)
            return (Likelihood(moves, self._steps.thinned(SEARCHED_STEPS)),)
        euler = BySeries.euler(self._logarithms.process, names)
        steps, _ = self._logarithms.changed(self._steps)
        whole = (Likelihood(euler, steps),) * (len(steps) > SEARCHED_STEPS)
        return Likelihood(euler, steps.thinned(SEARCHED_STEPS)), *whole

    def _objective(
        self, first: Sequence[Solver], tolerance: float, patience: float = inf
    ) -> Adaptive:
        solvers = partial(self._solvers, first)
        return Adaptive(solvers, self._steps, self._space, tolerance, patience)

    def _residuals(self, point: Array) -> Array:
        model, process = self._request.model, self._family.process
        moves, _ = step_moments(model, process, self._space.names, self._least_order + 1)
        return moves.residuals(self._steps, point)

    def _estimator(self, objective: Adaptive) -> Estimator:
        return Estimator(
            description="maximum likelihood",
            order=None,
            objective=objective,
            covariance=Covariance.HESSIAN,
            surrogates=self._surrogates(),
            residuals=self._residuals,
            alternative="gaussian",
        )

    def by_known_law(self, solvers: Sequence[Solver]) -> Estimator:
        """A formula has no rival, so it is checked only at the estimates."""
        aim = inf if len(solvers) == 1 else TOLERANCE * _AIM_ALONE
        return self._estimator(Adaptive(lambda: solvers, self._steps, self._space, aim, inf))

    def by_solvers(self, expansions: Sequence[Solver]) -> Estimator:
        aim = TOLERANCE * (_AIM_ALONE if self._is_alone else _AIM)
        return replace(
            self._estimator(self._objective(expansions, aim)),
            order=self.order if expansions else None,
            rough=self._objective(
                expansions, _ROUGHLY, len(expansions) + _ROUGH_SOLVERS + 2 * self._is_alone
            ),
        )
