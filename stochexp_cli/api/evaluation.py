"""`evaluate`: an expansion's value along a sampled path."""

from collections.abc import Iterable, Mapping
from typing import Any

from stochexp_cli.api.data import data_options
from stochexp_cli.api.files import FileName, open_input
from stochexp_cli.api.models import as_values
from stochexp_cli.checks import whole_number
from stochexp_cli.errors import as_own_errors
from stochexp_cli.expansion import evaluation
from stochexp_cli.results.expansion import Expansion


@as_own_errors
def evaluate(
    expansion: Expansion | FileName,
    data: Any,
    *,
    set: Mapping[Any, Any] | None = None,
    every: int | None = None,
    column: Mapping[Any, Any] | Iterable[str] | None = None,
    time: object = None,
    dt: object = None,
    span: Any = None,
    dates: str | None = None,
) -> evaluation.Evaluation:
    """Each state's increment along the paths in `data`, whose samples are joined linearly.

    `data` is the name of a CSV file, a mapping of columns or a data frame.
    """
    options = data_options(column, time, dt, span, dates)
    every = None if every is None else whole_number("--every", every, 1)
    if isinstance(expansion, Expansion):
        values = {**expansion._values, **as_values(set)}
        return evaluation.evaluate(expansion._view.artifact, data, values, options, every)
    with open_input(expansion) as artifact:
        return evaluation.evaluate(artifact, data, as_values(set), options, every)
