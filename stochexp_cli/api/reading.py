"""Opening and checking stored results."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from stochexp_cli.api.files import FileName, open_input
from stochexp_cli.api.models import as_values
from stochexp_cli.api.moments import stored_moments
from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.header import READER, Kind
from stochexp_cli.artifacts.held import held
from stochexp_cli.artifacts.validation import validate
from stochexp_cli.checks import as_digits
from stochexp_cli.errors import ArtifactError, as_own_errors
from stochexp_cli.results.expansion import Expansion
from stochexp_cli.results.formats.artifact import render
from stochexp_cli.symbolic.expr import Expr


@as_own_errors
def read(file: FileName, *, set: Mapping[Any, Any] | None = None) -> Any:
    """A stored `Expansion`, or the `Moments` in an expectation or moments file.

    `set` gives values to names that the file leaves symbolic, as `show --set` does.
    """
    values = as_values(set)
    with open_input(file) as artifact:
        kind = artifact.header.kind
        if kind is Kind.EXPANSION:
            return Expansion(held(artifact), values, {})
        if artifact.header.summary is not None:
            return stored_moments(artifact, values)
    raise ArtifactError(
        f"{artifact.name}: ▷ is still a placeholder in {kind}. Go on with 'stochexp"
        f" {READER[kind]}' to the expansion."
    )


@contextmanager
def shown(
    file: str, format_name: str, values: Mapping[str, Expr], digits: int | None
) -> Iterator[Iterator[str]]:
    """The lines that `show` prints."""
    with open_input(file) as artifact:
        if artifact.header.summary and artifact.header.series.closed:
            yield stored_moments(artifact, values, as_digits(digits))._lines(format_name, None)
        else:
            yield render(artifact, format_name, values, as_digits(digits))


def verify(file: str) -> Artifact:
    with open_input(file) as artifact:
        validate(artifact)
    return artifact
