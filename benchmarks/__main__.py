import shutil
import tempfile
from importlib import import_module
from pathlib import Path

import click

# Imported only when run, since each needs its own peers.
_SECTIONS = {
    "peers": "expansions.against_peers",
    "kernel": "kernel.against_copying",
    "readers": "kernel.readers_against_copying",
    "depth": "expansions.with_depth",
    "cores": "expansions.across_cores",
    "moments": "moments.against_roughpy",
    "horizon": "horizon.against_peers",
    "simulate": "simulation.against_peers",
    "stepping": "stepping.against_normals",
    "series": "series.against_roughpy",
    "fit": "estimation.against_pymle",
    "coverage": "coverage.of_intervals",
    "data": "data.against_pandas",
    "evaluate": "evaluation.against_signature",
    "shuffle": "shuffles.iterative_against_recursive",
}


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(_SECTIONS)))
@click.option("--repeats", type=click.IntRange(min=1), default=3, show_default=True)
def main(sections: tuple[str, ...], repeats: int) -> None:
    """Print the tables of docs/benchmarks.md, or only those named."""
    sections = sections or tuple(_SECTIONS)
    if "peers" in sections and not shutil.which("form"):
        raise click.UsageError("FORM is not installed. On Debian it is the package 'form'.")
    for section in sections:
        with tempfile.TemporaryDirectory() as scratch:
            module, function = _SECTIONS[section].split(".")
            getattr(import_module(f"benchmarks.{module}"), function)(Path(scratch), repeats)


main()
