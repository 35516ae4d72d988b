"""`evaluate`: an expansion's value along a sampled path."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stochexp_cli.api.expansions import Expansion
from stochexp_cli.api.files import FileName, open_input
from stochexp_cli.api.models import as_values
from stochexp_cli.errors import as_own_errors
from stochexp_cli.simulation import evaluation


@as_own_errors
def evaluate(
    expansion: Expansion | FileName, data: Any, *, set: Mapping[Any, Any] | None = None
) -> evaluation.Evaluation:
    """Each state's increment along the path in `data`, whose samples are joined linearly."""
    if isinstance(expansion, Expansion):
        values = {**expansion._values, **as_values(set)}
        return evaluation.evaluate(expansion._view.artifact, Path(data), values)
    with open_input(expansion) as artifact:
        return evaluation.evaluate(artifact, Path(data), as_values(set))
