"""The pages that Help opens, made from the manual that comes in the ZIP."""

from __future__ import annotations

import html
import re
from functools import lru_cache
from pathlib import Path

from qgis.core import QgsProcessingUtils
from qgis.PyQt.QtGui import QTextDocument

from ..engine.location import PLUGIN_FOLDER

_MANUAL = PLUGIN_FOLDER / "manual"
_LOOK = "<style>body {max-width: 56em; margin: 2em auto; font-size: 11pt !important} img {max-width: 100%}</style>"


def help_page(algorithm_id: str, title: str, help_html: str, topic: str) -> str:
    """Its address. It leads on to the manual's page `topic`."""
    paragraphs = "".join(f"<p>{line}</p>" for line in help_html.splitlines())
    links = f'<p>Read on in <a href="{topic}.html">the manual</a>, or see <a href="qgis.html">GeoKrige in QGIS</a>.</p>'
    page = _manual_as_html() / f"tool_{algorithm_id}.html"
    _write(page, f"<title>{html.escape(title)}</title><h1>{html.escape(title)}</h1>{links}{paragraphs}")
    return page.as_uri()


@lru_cache(maxsize=1)
def _manual_as_html() -> Path:
    folder = Path(QgsProcessingUtils.tempFolder(), "geokrige-manual").absolute()
    folder.mkdir(exist_ok=True)
    for source in _MANUAL.glob("*.md"):
        document = QTextDocument()
        document.setMarkdown(source.read_text(encoding="utf-8"))
        page = re.sub(r'href="(\w+)\.md[^"]*"', r'href="\1.html"', document.toHtml())
        _write(folder / f"{source.stem}.html", page.replace('src="images/', f'src="{(_MANUAL / "images").as_uri()}/'))
    return folder


def _write(page: Path, body: str) -> None:
    page.write_text(f'<!doctype html><meta charset="utf-8">{_LOOK}{body}', encoding="utf-8")
