"""What a job will take, and the refusal of one that is too large."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from stochexp_cli import limits
from stochexp_cli.algebra.counting import (
    UNCOUNTABLE,
    count_trees,
    labelled_slots,
    longest_word,
    word_bound,
)
from stochexp_cli.algebra.exactness import final_grade
from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.artifacts.container import pack_records
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.errors import InputError, TooLargeError
from stochexp_cli.expansion.direct import compiled
from stochexp_cli.expansion.direct import words as direct
from stochexp_cli.expansion.direct.support import Support, WordEstimate
from stochexp_cli.expansion.q_rules import q_table
from stochexp_cli.kernel.library import Declined
from stochexp_cli.model.model import Model

_LIFT = "--no-limit lifts the limit."
# Below this the bound serves as the estimate, which takes a moment to make.
_WORDS_WORTH_ESTIMATING = 4_000_000
_SAMPLED_WORDS = 32
_LONGEST_SAMPLE_EXPANDED = 32
_BYTES_PER_NODE = 2
_WORDS_PER_SHARD, _BYTES_PER_SHARD = 8192, 800_000
_AMPLE_SHARDS = 8
# With the kernel or without, an X-monomial takes about as long as this much of the direct method's
# output. Fewer X-monomials than the second figure take seconds at most.
_BYTES_PER_X_MONOMIAL, _SLOW_X_MONOMIALS = 1000, 200_000
_FAR_FASTER = 4


@dataclass(frozen=True)
class Size:
    """The size options, as given."""

    iterations: int | None = None
    max_length: int | None = None
    max_grade: int | None = None

    @staticmethod
    def covered_by(stored: Truncation, basis: Basis, noisy: bool) -> "Size":
        """The largest job that trees stored with this truncation serve."""
        kept = stored.in_basis(basis, noisy)
        return Size(kept.iterations, kept.max_length, kept.max_grade)

    def truncation(self, basis: Basis = Basis.STRATONOVICH, noisy: bool = True) -> Truncation:
        bounds = Truncation(1, self.max_length, self.max_grade).stratonovich_source(basis, noisy)
        iterations = self.iterations or bounds.longest
        if iterations is None:
            raise InputError("say how far to go: give --iterations, --max-length or --max-order.")
        if iterations > limits.ITERATIONS:
            raise TooLargeError(
                f"that needs {iterations} iterations, and the limit is {limits.ITERATIONS}."
            )
        return Truncation(iterations, self.max_length, self.max_grade)


def amount(count: float) -> str:
    if count >= UNCOUNTABLE:
        return "more than 1e100"
    return f"{count:,.0f}" if count < 10**12 else f"{count:.1e}".replace("+", "")


def roughly(count: float) -> str:
    return amount(float(f"{min(count, 2 * UNCOUNTABLE):.2g}"))


def size_on_disk(count: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        count /= 1000
        if count < 995:
            return f"about {float(f'{max(count, 1):.2g}'):g} {unit}"
    return "more than 1000 TB"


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
        return final_grade(self.table, self.truncation, self.basis) is None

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
        chosen = self.estimate.typical(_SAMPLED_WORDS)
        if not chosen:
            return 0, 0
        length = sum(len(word) for _, word in chosen) / len(chosen)
        per_monomial = len(self.table.ring.generators) + 6
        per_word = length + per_monomial * length / 2
        if self.estimate.finished and length <= _LONGEST_SAMPLE_EXPANDED:
            shards = Counter(direct.Shard(state, word, len(word)) for state, word in chosen)
            per_word = sum(self._bytes_of(shard) * n for shard, n in shards.items()) / len(chosen)
        return length, per_word

    def _bytes_of(self, shard: direct.Shard) -> int:
        try:
            blocks = compiled.words(self.header, shard)
            return sum(len(block.records) for block in blocks if not block.is_aside)
        except Declined:
            return sum(len(pack_records(block)) for block in direct.words(self.header, shard))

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

    def disk_bytes(self, staged: bool) -> float:
        return self.expansion_bytes + (self.tree_bytes if staged else 0)

    @property
    def advice(self) -> str | None:
        """For one who has chosen the staged method."""
        if self.x_monomials < _SLOW_X_MONOMIALS or self.expected_words > limits.WORDS:
            return None
        if self.x_monomials * _BYTES_PER_X_MONOMIAL < _FAR_FASTER * self.expansion_bytes:
            return None
        return (
            "--method direct gives the same expansion far faster, without the"
            f" {amount(self.x_monomials)} X-monomials."
        )

    def is_large(self, staged: bool) -> bool:
        """Whether the job is long enough that a second spent on estimates is not missed."""
        many_trees = staged and self.x_monomials >= _SLOW_X_MONOMIALS
        return many_trees or self.expected_words > _WORDS_WORTH_ESTIMATING
