"""What a user may say about a table, beyond what the table shows."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DataOptions:
    # (name, expression in the table's columns)
    columns: tuple[tuple[str, str], ...] = ()
    time: str | None = None
    dt: float | None = None
    # As typed, since the time column decides whether they are numbers or dates.
    first: str | None = None
    last: str | None = None
    dates: str | None = None
