"""Exact expansions of stochastic differential equations in iterated integrals.

The names in `__all__` are the public interface; docs/python.md describes them. Every module of the
package is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Part of every fingerprint: raise it whenever a result changes, so that none is reused.
__version__ = "1.3.0"

if TYPE_CHECKING:
    from stochexp_cli.api.density import density
    from stochexp_cli.api.evaluation import evaluate
    from stochexp_cli.api.fitting import fit
    from stochexp_cli.api.jobs import expand
    from stochexp_cli.api.models import Model, example_model, load_model, parse_model
    from stochexp_cli.api.moments import moments
    from stochexp_cli.api.reading import read
    from stochexp_cli.api.schemes import scheme
    from stochexp_cli.api.simulation import simulate
    from stochexp_cli.errors import StochexpError, StochexpWarning
    from stochexp_cli.results.density import Density
    from stochexp_cli.results.expansion import Expansion
    from stochexp_cli.results.fit import Fit
    from stochexp_cli.results.moments import Moments
    from stochexp_cli.results.paths import Paths
    from stochexp_cli.results.scheme import Scheme
    from stochexp_cli.results.series import Series
    from stochexp_cli.results.values import MomentValues

# Each name's module, which is imported when the name is first used.
_HOMES = {
    "Density": "results.density",
    "Expansion": "results.expansion",
    "Fit": "results.fit",
    "Model": "api.models",
    "MomentValues": "results.values",
    "Moments": "results.moments",
    "Paths": "results.paths",
    "Scheme": "results.scheme",
    "Series": "results.series",
    "StochexpError": "errors",
    "StochexpWarning": "errors",
    "density": "api.density",
    "evaluate": "api.evaluation",
    "example_model": "api.models",
    "expand": "api.jobs",
    "fit": "api.fitting",
    "load_model": "api.models",
    "moments": "api.moments",
    "parse_model": "api.models",
    "read": "api.reading",
    "scheme": "api.schemes",
    "simulate": "api.simulation",
}
__all__ = [
    "Density",
    "Expansion",
    "Fit",
    "Model",
    "MomentValues",
    "Moments",
    "Paths",
    "Scheme",
    "Series",
    "StochexpError",
    "StochexpWarning",
    "density",
    "evaluate",
    "example_model",
    "expand",
    "fit",
    "load_model",
    "moments",
    "parse_model",
    "read",
    "scheme",
    "simulate",
]

if not TYPE_CHECKING:  # or a checker would take any misspelt name as one of ours

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
