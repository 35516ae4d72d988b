"""Picard iteration as a FORM program. J(...) is a word, and the power of `len` its length."""

from collections.abc import Iterator
from typing import Any

# Shuffle every J(u)*J(v) by moving one last letter at a time. Sorting after each move merges the
# equal remainders, which is what makes this faster than FORM's own Shuffle statement.
_SHUFFLE = """
id J(?u)*J(?v) = Rest(?u)*Rest(?v)*J;
.sort
#do move = 1, {length}
  id Rest*Rest(?v)*J(?done) = J(?v, ?done);
  id Rest(?u, one?)*Rest(?v, other?)*J(?done) =
      Rest(?u)*Rest(?v, other)*J(one, ?done) + Rest(?u, one)*Rest(?v)*J(other, ?done);
  .sort
#enddo
"""


def _graded_product(left: str, right: str, length: int) -> str:
    """Only pairs of words that leave room for one more letter; a square takes each pair once."""

    def pair(p: int, q: int) -> str:
        if left != right:
            return f"{left}[len^{p}]*{right}[len^{q}]"
        return f"{left}[len^{p}]^2" if p == q else f"2*{left}[len^{p}]*{left}[len^{q}]"

    return " + ".join(
        f"len^{p + q}*{pair(p, q)}"
        for p in range(1, length)
        for q in range(p if left == right else 1, length - p)
    )


def _iteration(job: dict[str, Any], number: int) -> Iterator[str]:
    def name(factors: list[str]) -> str:
        return f"Z{number - 1}{''.join(factors)}"

    terms = [term for terms in job["rules"].values() for term in terms]
    products = {tuple(f[:stop]) for _, f, _ in terms for stop in range(2, len(f) + 1)}
    for *first, last in sorted(products, key=lambda factors: (len(factors), factors)):
        product = _graded_product(name(first), name([last]), job["length"])
        yield f"Local {name([*first, last])} = {product};"
        yield _SHUFFLE.format(length=job["length"])
        yield "Bracket len;\n.sort\nHide;"
    for state, terms in job["rules"].items():
        integrals = (f"({c})*len*{name(f) if f else 'J'}*Against({i})" for c, f, i in terms)
        yield f"Local Z{number}{state} = {' + '.join(integrals)};"
    yield "id J(?u)*Against(one?) = J(?u, one);"
    if number < job["iterations"]:
        yield "Bracket len;\n.sort\nHide;"


def program(job: dict[str, Any]) -> str:
    lines = [
        "Off statistics;",
        f"Symbols one, other, {', '.join(job['parameters'])}, len(:{job['length']});",
        "CFunctions J, Rest, Against;",
        *(f"Local Z0{state} = 0;" for state in job["rules"]),
        "Bracket len;\n.sort\nHide;",
    ]
    for number in range(1, job["iterations"] + 1):
        lines += _iteration(job, number)
    return "\n".join([*lines, "id len = 1;", "Bracket J;", "Print;", ".end\n"])
