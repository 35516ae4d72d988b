"""What `word` prints."""

from collections import Counter

from stochexp_cli.algebra.words import Word
from stochexp_cli.reporting import say
from stochexp_cli.results.formats.json import dumps
from stochexp_cli.results.formats.trees import weighted
from stochexp_cli.results.notes import letters_of
from stochexp_cli.symbolic.expr import Expr, number
from stochexp_cli.symbolic.printing import Printer, show, signed_sum


def sum_line(counts: Counter[Word], format_name: str) -> str:
    ordered = sorted(counts.items())
    if format_name == "json":
        terms = [{"word": word, "coefficient": str(count)} for word, count in ordered]
        return dumps({"kind": "words", "terms": terms})
    return signed_sum(weighted(number(n), f"J[{letters_of(w)}]") for w, n in ordered)


def mean_line(word: Word, mean: Expr, format_name: str) -> str:
    if format_name == "json":
        fields = {"word": word, "value": Printer("**")(mean), "driver_law": "brownian"}
        return dumps({"kind": "word-expectation", **fields})
    say("The drivers are taken as independent Brownian motions.")
    return show(mean)
