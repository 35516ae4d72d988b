"""What `plan` prints."""

from collections.abc import Iterator

from stochexp_cli.algebra.counting import UNCOUNTABLE
from stochexp_cli.errors import TooLargeError
from stochexp_cli.expansion.pipeline.planning import Plan, amount, roughly, size_on_disk
from stochexp_cli.results.base import dumps
from stochexp_cli.results.tables import columns


def _refusal(plan: Plan, staged: bool) -> str | None:
    try:
        plan.check(staged)
    except TooLargeError as error:
        return str(error)
    return None


def forecast_lines(plan: Plan, staged: bool, format_name: str) -> Iterator[str]:
    advice = plan.advice if staged else None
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
                "disk_bytes": round(plan.disk_bytes(staged)),
                "final": plan.is_final,
                "refusal": _refusal(plan, staged),
                "advice": advice,
            }
        )
        return
    words = amount(plan.word_bound)
    if plan.word_bound < UNCOUNTABLE:
        words = f"at most {words}" + ("" if estimate is None else f"; about {roughly(estimate)}")
    rows = [
        ("Job", f"{plan.truncation.describe()}; {plan.basis} basis"),
        ("Q-monomials", amount(plan.q_monomials)),
        ("X-monomials", amount(plan.x_monomials)),
        ("Words", words),
        ("Coefficients", "all final" if plan.is_final else "some change with more iterations"),
    ]
    for method, is_staged in (("Staged", True), ("Direct", False)):
        verdict = "past the limit" if _refusal(plan, is_staged) else "within the limit"
        rows.append((method, f"{size_on_disk(plan.disk_bytes(is_staged))} on disk; {verdict}"))
    refusal = _refusal(plan, staged)
    yield from columns([*rows, ("Advice", advice)] if advice and not refusal else rows)
    if refusal:
        yield f"'run' would refuse: {refusal}"
