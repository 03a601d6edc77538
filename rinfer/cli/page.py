"""Write a check as one web page that needs no other file, no script and no network."""

import argparse
import base64
import hashlib
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import pyplot

from rinfer.common import files
from rinfer.results.report import Report

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
  max-width: 56rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; } h2 { font-size: 1.15rem; margin-top: 2.5rem; }
.scrolls { overflow-x: auto; margin: 1rem 0; }
table { border: 0; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { border: 0; border-bottom: 1px solid #ddd; padding: .25rem .6rem; text-align: right;
  white-space: nowrap; }
tr > :first-child { text-align: left; }
@media (max-width: 30rem) { th, td { font-size: .8rem; padding: .2rem .35rem; } }
img { max-width: 100%; height: auto; }
dt { font-weight: 600; } dd { margin: 0 0 .4rem; }
.warnings { background: #fff6e0; border-left: 4px solid #d89000; padding: .25rem 1rem; }
.warnings h2 { margin-top: .75rem; }
.methods p { font-size: .9rem; margin: .4rem 0; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DPI = 144


class Section(NamedTuple):
    report: Report
    plot: Any
    methods: str


def write_page(
    options: argparse.Namespace, about: list[str], sections: list[Section], warnings: Sequence[str]
) -> None:
    title = escape(f"Check of {options.forest.name}")
    inputs = (options.forest, options.data, options.at)
    parts = [
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<style>{_STYLE}</style></head><body><h1>{title}</h1>{_paragraphs(about)}",
        f'<div class="warnings"><h2>Warnings</h2>{_paragraphs(warnings)}</div>' * bool(warnings),
        *map(_section, sections),
        "<h2>Files, with their SHA-256 checksums</h2>",
        _definitions((path.name, _checksum(path)) for path in inputs if path),
        "</body></html>",
    ]
    files.write_text(options.report, "\n".join(parts) + "\n")


def _section(section: Section) -> str:
    report, image, figure = section.report, io.BytesIO(), section.plot.figure
    figure.savefig(image, dpi=_DPI, format="png")
    source, width = base64.b64encode(image.getvalue()).decode(), round(96 * figure.get_figwidth())
    pyplot.close(figure)
    return (
        f'<h2>{escape(report.title)}</h2><div class="scrolls">{report.table_as_html()}</div>'
        f"{_paragraphs([*report.footnotes(), *report.notes])}"
        f'<img width="{width}" alt="{escape(report.title)}" src="data:image/png;base64,{source}">'
        f"<h3>Settings and versions</h3>{_definitions(report.facts().items())}"
        f'<div class="methods"><h3>Methods</h3>{_paragraphs(section.methods.splitlines())}</div>'
    )


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(each)}</p>" for each in texts if each)


def _definitions(pairs: Iterable[tuple[str, str]]) -> str:
    return f"<dl>{''.join(f'<dt>{escape(a)}</dt><dd>{escape(b)}</dd>' for a, b in pairs)}</dl>"


def _checksum(path: Path) -> str:
    if not path.is_file():
        return "none, since it is not a regular file"
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
