"""Choosing the view and the format for an artifact."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.header import READER, Kind
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.errors import InputError
from stochexp_cli.results.formats import long_mean
from stochexp_cli.results.formats.trees import TreeView
from stochexp_cli.symbolic.expr import Expr


def series_lines(view: SeriesView, format_name: str) -> Iterator[str]:
    yield from import_module(f"{__package__}.{format_name}").series(view)


def render(
    artifact: Artifact, format_name: str, values: Mapping[str, Expr], digits: int | None = None
) -> Iterator[str]:
    """The output's lines, one or more at a time."""
    module, kind = import_module(f"{__package__}.{format_name}"), artifact.header.kind
    if kind is Kind.EXPANSION:
        from stochexp_cli.results.formats import bulk

        view = ExpansionView(artifact, values, digits)
        yield from (None if values else bulk.expansion(view, format_name)) or module.expansion(view)
    elif artifact.header.summary is not None:
        is_plain = kind is Kind.EXPECTATION and format_name == "text" and not (values or digits)
        lines = long_mean.lines(artifact) if is_plain else None
        yield from lines or series_lines(SeriesView(artifact, values, digits), format_name)
    elif hasattr(module, "trees"):
        yield from module.trees(TreeView(artifact, values))
    else:
        raise InputError(
            f"{artifact.name}: ▷ is still a placeholder in {kind}, so the formats are text and "
            f"json. For {format_name}, go on with 'stochexp {READER[kind]}' to the expansion."
        )
