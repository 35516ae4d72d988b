"""What a job will take, and the refusal of one that is too large."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from stochexp_cli import limits
from stochexp_cli.algebra.counting import (
    UNCOUNTABLE,
    count_trees,
    labelled_slots,
    longest_word,
    word_bound,
)
from stochexp_cli.algebra.exactness import final_cost
from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.artifacts.container import pack_records
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.direct import words as direct
from stochexp_cli.direct.support import Support, WordEstimate
from stochexp_cli.errors import InputError, TooLargeError
from stochexp_cli.model.model import Model
from stochexp_cli.model.table import q_table

_LIFT = "--no-limit lifts the limit."
# Below this the bound serves as the estimate, which takes a moment to make.
_WORDS_WORTH_ESTIMATING = 4_000_000
_SAMPLED_WORDS = 12
_LONGEST_SAMPLE_EXPANDED = 32
_BYTES_PER_NODE = 2
_WORDS_PER_SHARD, _BYTES_PER_SHARD = 8192, 800_000
_AMPLE_SHARDS = 8


@dataclass(frozen=True)
class Size:
    """The size options, as given."""

    iterations: int | None = None
    max_length: int | None = None
    max_cost: int | None = None

    @staticmethod
    def covered_by(stored: Truncation, basis: Basis, noisy: bool) -> "Size":
        """The largest job that trees stored with this truncation serve."""
        kept = stored.in_basis(basis, noisy)
        return Size(kept.iterations, kept.max_length, kept.max_cost)

    def truncation(self, basis: Basis = Basis.STRATONOVICH, noisy: bool = True) -> Truncation:
        bounds = Truncation(1, self.max_length, self.max_cost).stratonovich_source(basis, noisy)
        iterations = self.iterations or bounds.longest
        if iterations is None:
            raise InputError("say how far to go: give --iterations, --max-length or --max-order.")
        if iterations > limits.ITERATIONS:
            raise TooLargeError(
                f"that needs {iterations} iterations, and the limit is {limits.ITERATIONS}."
            )
        return Truncation(iterations, self.max_length, self.max_cost)


def amount(count: float) -> str:
    if count >= UNCOUNTABLE:
        return "more than 1e100"
    return f"{count:,.0f}" if count < 10**12 else f"{count:.1e}".replace("+", "")


def roughly(count: float) -> str:
    return amount(float(f"{min(count, 2 * UNCOUNTABLE):.2g}"))


def check_monomials(count: int, name: str, advice: str) -> None:
    if count > limits.MONOMIALS:
        raise TooLargeError(
            f"this job has {amount(count)} {name}, and the limit is {limits.MONOMIALS:,}. {advice}"
            f" {_LIFT}"
        )


TRUNCATE = "Give a lower --max-length, --max-order or --iterations."
TRUNCATE_OR_AVOID_TREES = (
    f"{TRUNCATE} 'run --method direct' needs no monomials, and 'moments --iterations' gives the "
    "mean without any words."
)


@dataclass(frozen=True)
class Plan:
    table: QTable
    truncation: Truncation
    basis: Basis

    @staticmethod
    def of(model: Model, size: Size, basis: Basis) -> "Plan":
        noisy = bool(model.drivers)
        truncation = size.truncation(basis, noisy)
        return Plan(
            q_table(model, truncation.stratonovich_source(basis, noisy).longest), truncation, basis
        )

    @property
    def source(self) -> Truncation:
        """The truncation of the trees."""
        return self.truncation.stratonovich_source(self.basis, bool(self.table.drivers))

    @cached_property
    def header(self) -> Header:
        return Header(Kind.EXPANSION, self.truncation, self.table, self.basis)

    @cached_property
    def q_monomials(self) -> int:
        return count_trees(self.table.slots, len(self.table.states), self.source)

    @cached_property
    def x_monomials(self) -> int:
        return count_trees(labelled_slots(self.table), len(self.table.states), self.source)

    @cached_property
    def word_bound(self) -> int:
        return word_bound(self.table, self.truncation, self.basis)

    @cached_property
    def estimate(self) -> WordEstimate:
        return Support(self.table, self.truncation, self.basis).estimate(20 * limits.WORDS)

    @property
    def estimated_words(self) -> int:
        """The estimate within the bound, or the bound if the estimate stopped early."""
        if self.estimate.finished:
            return min(self.word_bound, self.estimate.words)
        return self.word_bound

    @property
    def expected_words(self) -> int:
        if self.word_bound > _WORDS_WORTH_ESTIMATING:
            return self.estimated_words
        return self.word_bound

    @property
    def shard_count(self) -> int:
        count = self.expected_words // _WORDS_PER_SHARD
        if count >= _AMPLE_SHARDS:
            return count
        # Few words can still be much work, where each has a long coefficient.
        return max(count, int(self.expansion_bytes // _BYTES_PER_SHARD))

    @property
    def is_final(self) -> bool:
        return final_cost(self.table, self.truncation, self.basis) is None

    def check_words(self) -> None:
        if self.expected_words > limits.WORDS:
            size = "about" if self.estimate.finished else "up to"
            raise TooLargeError(
                f"this job has {size} {roughly(self.expected_words)} words, and the limit is "
                f"{limits.WORDS:,}. {TRUNCATE} Once truncated, 'run --method direct' goes deepest. "
                f"'moments' gives the mean without any words. {_LIFT}"
            )
        if self.truncation.longest is None:
            longest = longest_word(self.table, self.truncation)
            if longest > limits.WORD_LENGTH:
                raise TooLargeError(
                    f"this job has words of {amount(longest)} letters, and the limit is "
                    f"{limits.WORD_LENGTH}. {TRUNCATE} {_LIFT}"
                )

    def check(self, staged: bool) -> None:
        self.check_words()  # first, so that the direct method is advised only where it would start
        if staged:
            check_monomials(self.x_monomials, "X-monomials", TRUNCATE_OR_AVOID_TREES)

    @cached_property
    def _typical_word(self) -> tuple[float, float]:
        """Its letters, and the bytes of its record."""
        samples = self.estimate.samples
        if not samples:
            return 0, 0
        totals = list(accumulate(weight for *_, weight in samples))
        shares = [totals[-1] * (k + 0.5) / _SAMPLED_WORDS for k in range(_SAMPLED_WORDS)]
        chosen = [
            next(s for s, upto in zip(samples, totals, strict=True) if upto >= share)
            for share in shares
        ]
        length = sum(len(word) for _, word, _ in chosen) / len(chosen)
        per_monomial = len(self.table.ring.generators) + 6
        per_word = length + per_monomial * length / 2
        if self.estimate.finished and length <= _LONGEST_SAMPLE_EXPANDED:
            blocks = (
                block
                for state, word, _ in chosen
                for block in direct.words(self.header, direct.Shard(state, word, len(word)))
            )
            per_word = sum(len(pack_records(block)) for block in blocks) / len(chosen)
        return length, per_word

    @property
    def expansion_bytes(self) -> float:
        _, per_word = self._typical_word
        return self.estimated_words * per_word

    @property
    def tree_bytes(self) -> float:
        """The rough size of what the staged method writes beside the expansion."""
        length, per_word = self._typical_word
        trees = (2 * self.q_monomials + self.x_monomials) * _BYTES_PER_NODE * length
        return trees + self.x_monomials * (per_word - length) / 2
