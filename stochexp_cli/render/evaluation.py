"""The value of an expansion along a path, as text, JSON or CSV."""

from collections.abc import Iterator

from stochexp_cli.render.csv import table
from stochexp_cli.render.json import dumps
from stochexp_cli.simulation.evaluation import Evaluation


def evaluation_lines(evaluation: Evaluation, format_name: str) -> Iterator[str]:
    values = evaluation.increments
    if format_name == "json":
        span = {"from": evaluation.start, "to": evaluation.stop, "steps": evaluation.steps}
        yield dumps({"kind": "evaluation", "values": values, **span})
    elif format_name == "csv":
        yield from table(("state", "increment"), values.items(), values)
    else:
        yield (
            f"# The increment from t = {evaluation.start:.15g} to t = {evaluation.stop:.15g}, "
            f"along {evaluation.steps + 1:,} samples joined linearly."
        )
        if evaluation.depends_on_time and evaluation.start:
            yield "# The t in the model's coefficients counts from the first sample."
        yield from (f"{state}: {value!r}" for state, value in values.items())
