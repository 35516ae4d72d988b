"""What every picture shares: its frame, its title, and fonts for the names in it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, BinaryIO

from matplotlib import font_manager, rcParams
from matplotlib.figure import Figure
from matplotlib.text import Text

from stochexp_cli import reporting
from stochexp_cli.model.model import Model
from stochexp_cli.results.notes import one_line

_TITLE_CHARACTERS = 80


def framed(
    model: Model, labels: Sequence[str], subtitle: str = "", extra_columns: int = 0
) -> tuple[Figure, Any]:
    """A row of panels for each label. The first of each row is against t, and has the label."""
    size = (8 + 2 * extra_columns, 1.3 + 2.7 * len(labels))
    figure = Figure(figsize=size, layout="constrained")
    ratios = (2, *[1] * extra_columns)
    panels = figure.subplots(len(labels), len(ratios), squeeze=False, width_ratios=ratios)
    for axes in panels.ravel():
        axes.spines[["top", "right"]].set_visible(False)
    for axes, label in zip(panels[:, 0], labels, strict=True):
        axes.set_ylabel(label, parse_math=False)
    panels[-1, 0].set_xlabel("t")
    heading = one_line(model.name or model.description)[:_TITLE_CHARACTERS]
    figure.suptitle("\n".join(filter(None, (heading, subtitle))), parse_math=False)
    return figure, panels if extra_columns else panels[:, 0]


def legend(axes: Any, title: str | None = None) -> None:
    axes.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _installed_families() -> Iterator[tuple[str, set[str]]]:
    """Each with its characters; matplotlib's default first."""
    fonts = sorted(
        # Another weight is taken last, since matplotlib logs its use.
        (font.weight not in (400, "normal"), font.name, font.fname)
        for font in font_manager.fontManager.ttflist
        # That one has only a box for each block of Unicode.
        if font.style == "normal" and "Last Resort" not in font.name
    )
    default = rcParams["font.family"][0], font_manager.findfont(font_manager.FontProperties())
    for name, file in (default, *(font[1:] for font in fonts)):
        with suppress(OSError, RuntimeError):
            yield name, set(map(chr, font_manager.get_font(file).get_charmap()))


def save(figure: Figure, file: BinaryIO, image_format: str) -> None:
    """A character that the default font lacks is taken from another, or drawn as ?."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    missing = {c for text in texts for c in text.get_text() if not c.isascii()}
    families: list[str] = []
    for name, characters in _installed_families() if missing else ():
        if missing & characters or not families:
            families.append(name)
        if not (missing := missing - characters):
            break
    for text in texts:
        text.set_fontfamily(families)
        text.set_text("".join("?" if c in missing else c for c in text.get_text()))
    if missing:
        reporting.warn(
            f"no installed font has {''.join(sorted(missing))[:20]}, so the picture has ? instead."
        )
    figure.savefig(file, format=image_format, dpi=110)
