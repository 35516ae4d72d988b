"""What `plan` prints."""

from collections.abc import Iterator

from stochexp_cli.algebra.counting import UNCOUNTABLE
from stochexp_cli.errors import TooLargeError
from stochexp_cli.pipeline.planning import Plan, amount, roughly
from stochexp_cli.render.json import dumps


def _size(count: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        count /= 1000
        if count < 995:
            return f"about {float(f'{max(count, 1):.2g}'):g} {unit}"
    return "more than 1000 TB"


def _refusal(plan: Plan, staged: bool) -> str | None:
    try:
        plan.check(staged)
    except TooLargeError as error:
        return str(error)
    return None


def forecast_lines(plan: Plan, staged: bool, format_name: str) -> Iterator[str]:
    expansion, trees = plan.expansion_bytes, plan.tree_bytes
    estimate = plan.estimated_words if plan.estimate.finished else None
    counts = {
        "q_monomials": plan.q_monomials,
        "x_monomials": plan.x_monomials,
        "word_bound": plan.word_bound,
    }
    if format_name == "json":
        yield dumps(
            {
                "kind": "plan",
                "iterations": plan.truncation.iterations,
                **{key: count if count < UNCOUNTABLE else None for key, count in counts.items()},
                "word_estimate": estimate,
                "disk_bytes": round(expansion + trees * staged),
                "final": plan.is_final,
                "refusal": _refusal(plan, staged),
            }
        )
        return
    words = amount(plan.word_bound)
    if plan.word_bound < UNCOUNTABLE:
        words = f"at most {words}" + ("" if estimate is None else f"; about {roughly(estimate)}")
    row = "{:<14}{}".format
    yield row("Job", f"{plan.truncation.describe()}; {plan.basis} basis")
    yield row("Q-monomials", amount(plan.q_monomials))
    yield row("X-monomials", amount(plan.x_monomials))
    yield row("Words", words)
    yield row("Coefficients", "all final" if plan.is_final else "some change with more iterations")
    for method, size in (("staged", expansion + trees), ("direct", expansion)):
        verdict = "past the limit" if _refusal(plan, method == "staged") else "within the limit"
        yield row(method.capitalize(), f"{_size(size)} on disk; {verdict}")
    if refusal := _refusal(plan, staged):
        yield f"'run' would refuse: {refusal}"
