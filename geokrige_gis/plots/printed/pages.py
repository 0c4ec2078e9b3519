"""A printout's pages, as figures and as files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from geokrige_gis.io.staging import PICTURE_SUFFIXES, Outputs
from geokrige_gis.plots.figures import figure_with, panels, save, saving
from geokrige_gis.plots.maps import bands_layout, draw_bands
from geokrige_gis.plots.printed.map_page import MapPage
from geokrige_gis.plots.printed.paper import Paper
from geokrige_gis.plots.printed.table_page import TablePage, columns_of
from geokrige_gis.predict.printout import Printout
from geokrige_gis.runtime.workers import Workers

_DOTS_PER_INCH = 200
_MOST_IN_A_FIGURE = 20
Page = MapPage | TablePage


def map_pages(printout: Printout) -> list[MapPage]:
    spans = range(len(printout.view.labels))
    return [MapPage(printout, number, span) for number in range(len(printout.mapped.topics)) for span in spans]


def all_pages(printout: Printout, *, is_one_file: bool) -> list[Page]:
    """Several maps follow the table of polygons. One map has its means on it, and is followed by any more."""
    maps = map_pages(printout)
    if printout.means is None:
        return [*maps]
    if len(maps) > 1:
        return [*TablePage.all_of(printout), *maps]
    has_more = len(columns_of(printout)) > 3 or len(printout.names) > 12 or maps[0].topic.classes
    return [*maps, *(TablePage.all_of(printout) if is_one_file and has_more else ())]


def figure_of(pages: Sequence[Page], printout: Printout | None = None) -> Figure:
    """One below the other, and last any further bands of this printout."""
    width, height, _ = pages[0].layout
    heights = [height] * len(pages)
    if printout and printout.further:
        heights.append(bands_layout(printout.view, printout.further, width)[2])
    figure = Figure(figsize=(width, sum(heights)), dpi=110)
    parts: Any = figure.subfigures(len(heights), 1, hspace=0, height_ratios=heights) if heights[1:] else [figure]
    for page, part in zip(pages, parts, strict=False):
        page.draw(Paper(part, width, height))
    if printout and printout.further:
        draw_bands(parts[-1], printout.view, printout.further, printout.mapped.lead.samples)
    return figure


def plot_printout(printout: Printout, ax: Any) -> Figure:
    pages = map_pages(printout)
    if ax is None:
        return figure_of(pages[:_MOST_IN_A_FIGURE], printout)
    every = panels([None] * len(pages), ax)  # type: ignore[list-item]
    for page, axes in zip(pages, filter(None, every), strict=False):
        page.draw_on(axes)
    return figure_with(every[0])


def write_pages(printout: Printout, path: Path, outputs: Outputs, workers: Workers) -> None:
    """A PDF holds them all. Further pictures are called NAME_2.png and so on."""
    is_pdf = path.suffix.lower() == ".pdf"
    pages = all_pages(printout, is_one_file=is_pdf)
    workers.begin("Drawing the pages", len(pages))

    def figures() -> Iterator[Figure]:
        for page in pages:
            yield figure_of([page])
            workers.advance(1)

    if is_pdf:
        from matplotlib.backends.backend_pdf import PdfPages

        with outputs.writing(path) as staged, saving(), PdfPages(staged, metadata={"Creator": "geokrige-gis"}) as file:
            for figure in figures():
                file.savefig(figure, dpi=_DOTS_PER_INCH)
        return
    names = (path.with_stem(f"{path.stem}_{number}") for number in range(2, len(pages) + 1))
    paths = [path, *(outputs.claim(name, PICTURE_SUFFIXES, "A page") for name in names)]
    for figure, own in zip(figures(), paths, strict=True):
        with outputs.writing(own) as staged:
            save(figure, staged, dpi=_DOTS_PER_INCH)
