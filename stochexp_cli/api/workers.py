"""Where a job runs."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from stochexp_cli.checks import whole_number
from stochexp_cli.execution.engine import Engine
from stochexp_cli.execution.executors import Executor, LocalExecutor, usable_cores
from stochexp_cli.expansion.pipeline.steps import Steps


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None
    scheduler: str | None = None
    no_limit: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None:
            object.__setattr__(self, "jobs", whole_number("--jobs", self.jobs, 1))

    def executor(self) -> "closing[Executor]":
        if not self.scheduler:
            return closing(LocalExecutor(self.jobs or usable_cores()))
        from stochexp_cli.execution.cluster import ClusterExecutor

        return closing(ClusterExecutor(self.scheduler))

    @contextmanager
    def steps(self, reuse: bool = False) -> Iterator[Steps]:
        with self.executor() as executor:
            engine = Engine(executor, has_spare_core=(self.jobs or usable_cores()) > 1)
            yield Steps(engine, not self.no_limit, reuse)
