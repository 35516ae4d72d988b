"""What `word` prints."""

from collections import Counter

from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.algebra.words import Word
from stochexp_cli.process.drivers import DriverLaw
from stochexp_cli.reporting import say
from stochexp_cli.results.base import dumps
from stochexp_cli.results.formats.trees import weighted
from stochexp_cli.results.notes import letters_of
from stochexp_cli.symbolic.expr import number
from stochexp_cli.symbolic.printing import show, signed_sum


def sum_line(counts: Counter[Word], format_name: str) -> str:
    ordered = sorted(counts.items())
    if format_name == "json":
        terms = [{"word": word, "coefficient": str(count)} for word, count in ordered]
        return dumps({"kind": "words", "terms": terms})
    return signed_sum(weighted(number(n), f"J[{letters_of(w)}]") for w, n in ordered)


def mean_line(word: Word, law: DriverLaw, format_name: str) -> str:
    mean = law.word_mean(word, Basis.STRATONOVICH)
    if format_name == "json":
        return dumps(
            {"kind": "word-expectation", "word": word, "value": mean, "driver_law": law.name}
        )
    say(f"{law.note} They are independent.")
    return show(mean)
