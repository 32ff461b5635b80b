"""A report as HTML. It sets no text or background colour, so it suits light and dark themes."""

from __future__ import annotations

from collections.abc import Container
from functools import partial
from html import escape

import numpy as np

from cuttlefish_dask.reporting import overview, wording
from cuttlefish_dask.reporting.summary import Summary
from cuttlefish_dask.reporting.timeline import colour, shares, winners
from cuttlefish_dask.statistics.moments import Floats

# Styles are inline because notebook viewers strip style sheets.
_CELL = "padding:3px 10px;border-bottom:1px solid rgba(128,128,128,.35);text-align:"


def tables(summaries: list[Summary], rest: str = "") -> str:
    """The details of each tuner."""
    terms = " ".join(f"<b>{term}</b>: {escape(text)}." for term, text in wording.TERMS.items())
    return _page("".join(map(_table, summaries)), rest, terms * bool(summaries))


def lines(summaries: list[Summary], rest: str = "") -> str:
    """A row for each tuner."""
    if not summaries:
        return _page("", rest, "")
    head, *rows = ([escape(cell) for cell in row] for row in overview.rows(summaries))
    body = [_row("td", row, overview.FIGURES) for row in rows]
    return _page(_grid(_row("th", head, overview.FIGURES), body), rest, escape(overview.KEY))


def _page(body: str, rest: str, small_print: str) -> str:
    closing = f"<p>{escape(rest)}</p>" if rest else ""
    if small_print:
        style = "margin-top:14px;font-size:85%;opacity:.75;max-width:760px"
        closing += f'<p style="{style}">{small_print}</p>'
    return f'<div class="cuttlefish tex2jax_ignore mathjax_ignore">{body}{closing}</div>'


def _grid(head: str, rows: list[str]) -> str:
    return (
        '<table style="border-collapse:collapse;margin:0;table-layout:auto">'
        f"<thead>{head}</thead><tbody>{''.join(rows)}</tbody></table>"
    )


def _row(tag: str, cells: list[str], figures: Container[int]) -> str:
    sides = ["right" if at in figures else "left" for at in range(len(cells))]
    sides[1:-1] = [f"{side};white-space:nowrap" for side in sides[1:-1]]
    return f"<tr>{''.join(map(partial(_cell, tag), cells, sides))}</tr>"


def _cell(tag: str, content: str, side: str) -> str:
    return f'<{tag} style="{_CELL}{side}">{content}</{tag}>'


def _bar(width: float, fill: str) -> str:
    style = f"display:inline-block;height:10px;width:{width:.0f}px;background:{fill}"
    return f'<span style="{style}"></span>'


def _term(word: str) -> str:
    meaning = wording.TERMS.get(word)
    return f'<abbr title="{escape(meaning)}">{word}</abbr>' if meaning else word


def _table(summary: Summary) -> str:
    header, body = wording.header(summary), []
    figures = range(1, len(header) - 1)
    for index, variant in enumerate(summary.variants):
        if variant.ran:
            cells = [escape(cell) for cell in wording.cells(summary, variant)]
            cells[0] = f"{_bar(10, colour(index))}&nbsp;{cells[0]}"
            cells[2] = f"{_bar(70 * variant.share, colour(index))}&nbsp;{cells[2]}"
            body.append(_row("td", cells, figures))
    table = _grid(_row("th", list(map(_term, header)), figures), body)
    footer = "<br>".join(map(escape, wording.footer(summary)))
    return (
        f'<p style="margin:16px 0 4px"><b>{escape(summary.title)}</b> '
        f'<span style="opacity:.75">{escape(wording.subtitle(summary))}</span><br>'
        f"{escape(wording.verdict(summary))}</p>{table * bool(body)}{_pictures(summary)}"
        f'<p style="margin:4px 0;opacity:.85;max-width:760px">{footer}</p>'
    )


def _pictures(summary: Summary) -> str:
    if len(summary.history) < 2 or max(v.share for v in summary.variants) == 1:
        return ""
    pictures = _strip("choice, first round to latest", *shares(summary))
    if summary.key.features:
        contexts, best, telling = winners(summary)
        values = contexts[:, telling[0]]
        caption = f"best variant by feature {telling[0]}, {values.min():.3g} to {values.max():.3g}"
        ordered = best[np.argsort(values)]
        won = np.array([ordered == variant for variant in range(len(summary.variants))], float)
        pictures += _strip(caption, np.linspace(0, 1, len(ordered) + 1), won)
    return pictures


def _strip(caption: str, edges: Floats, share: Floats) -> str:
    """Columns of stacked colours."""
    columns = []
    for left, right, column in zip(edges[:-1], edges[1:], share.T, strict=True):
        parts = "".join(
            f'<div style="height:{part:.1%};background:{colour(variant)}"></div>'
            for variant, part in reversed(list(enumerate(column)))
            if part
        )
        columns.append(f'<div style="width:{right - left:.2%}">{parts}</div>')
    return (
        f'<div style="margin-top:6px;font-size:85%;opacity:.75">{caption}</div>'
        f'<div style="display:flex;height:26px;max-width:560px">{"".join(columns)}</div>'
    )
