"""Reading a million rows, beside `pandas.read_csv` with dates parsed. Timed after imports."""

import statistics
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import print_heading, print_row
from stochexp_cli.api.data import data_options
from stochexp_cli.data.reading import read_data

_ROWS = 1_000_000


def _tables() -> dict[str, tuple[pd.DataFrame, dict[str, str]]]:
    """Each table, with what pandas must be told in order to read it."""
    prices = np.round(2000 * np.exp(np.random.default_rng(0).normal(size=_ROWS).cumsum() / 3000), 2)
    stamps = pd.date_range("2000-01-01", periods=_ROWS, freq="10min")
    plain = pd.DataFrame({"Date": stamps, "Close": prices})
    wide = plain.assign(Open=prices, High=prices, Low=prices, Adj=prices, Volume=np.arange(_ROWS))
    quoted = pd.DataFrame(
        {"Date": stamps.strftime("%m/%d/%Y %H:%M"), "Close": [f"{p:,.2f}" for p in prices]}
    )
    return {
        "ISO timestamps, 2 columns": (plain, {}),
        "the same, 4% missing": (plain.assign(Close=plain.Close.mask(plain.index % 25 == 7)), {}),
        "ISO timestamps, 7 columns": (wide, {}),
        "month first, newest first, quoted thousands": (quoted[::-1], {"thousands": ","}),
    }


def against_pandas(scratch: Path, repeats: int) -> None:
    print_heading("A million rows", ["file", "pandas", "stochexp", "stochexp / pandas"])
    file = scratch / "table.csv"
    for title, (table, hints) in _tables().items():
        table.to_csv(file, index=False)
        theirs, ours = [], []
        for _ in range(repeats):
            start = time.perf_counter()
            frame = pd.read_csv(file, parse_dates=["Date"], **hints)
            middle = time.perf_counter()
            data = read_data(file, ["y"], data_options(column="y=Close"))
            theirs.append(middle - start)
            ours.append(time.perf_counter() - middle)
        frame = frame.dropna().sort_values("Date")
        years = (frame.Date - frame.Date.min()) / pd.Timedelta(days=365.25)
        if not np.allclose([data.times, data.values["y"]], [years, frame.Close], 1e-13, 0):
            sys.exit(f"{title}: the two readers differ")
        peer, own = statistics.median(theirs), statistics.median(ours)
        print_row(title, f"{peer:.2f} s", f"{own:.2f} s", f"{own / peer:.2f}×")
