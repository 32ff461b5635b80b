"""The Cuttlefish page of Dask's dashboard: the notebook's report, refreshed every second."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from html import escape
from itertools import islice
from weakref import WeakSet

from distributed import Scheduler
from tornado import web

from cuttlefish_dask.reporting.report import Report

from . import internals
from .store.model import ModelStore

logger = logging.getLogger("cuttlefish_dask")

ENTRY = {"url": "cuttlefish", "name": "Cuttlefish"}
#: The most recently used tuners that the page shows.
SHOWN = 30

_routed: WeakSet[Scheduler] = WeakSet()

_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>Dask: Cuttlefish</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
  :root {{ color-scheme: light dark; font: 14px/1.4 system-ui, sans-serif; }}
  body {{ margin: 16px 24px; }}
  header {{ display: flex; flex-wrap: wrap; gap: 16px; align-items: baseline; }}
  h1 {{ font-size: 20px; margin: 0; }}
</style></head><body>
<header><h1>Cuttlefish</h1>
<select id="worker" aria-label="Cluster or worker">{options}</select>
<select id="tuner" aria-label="Tuner">{tuners}</select>
<a href="status">Dask status</a><span id="trouble" role="status"></span></header>
<main id="report">{report}</main>
<script>
const part = (id) => document.getElementById(id);
const menus = {{worker: "options", tuner: "tuners"}}, shown = {{}};
const field = (id) => `&${{id}}=${{encodeURIComponent(part(id).value)}}`;
const asked = () => Object.keys(menus).map(field).join("");
async function refresh() {{
  const query = asked();
  try {{
    const data = await (await fetch("cuttlefish?json=1" + query)).json();
    if (query !== asked()) return;
    part("report").innerHTML = data.report;
    for (const [id, key] of Object.entries(menus)) {{
      if (data[key] !== shown[id]) part(id).innerHTML = shown[id] = data[key];
    }}
    part("trouble").textContent = "";
  }} catch (error) {{
    part("trouble").textContent = "The model store does not answer.";
  }}
}}
part("worker").onchange = part("tuner").onchange = refresh;
(async function loop() {{
  if (!document.hidden) await refresh();
  setTimeout(loop, 1000);
}})();
</script></body></html>
"""


class Page(web.RequestHandler):
    def initialize(self, store: Callable[[], ModelStore | None]) -> None:
        self._store = store

    async def get(self) -> None:
        store = self._store()
        if store is None:
            raise web.HTTPError(404)
        worker, tuner = self.get_argument("worker", ""), self.get_argument("tuner", "", strip=False)
        titles, pictures = store.titles(), []
        names = {tuner} & titles.keys()
        for picture in islice(store.pictures(names or None, worker or None), SHOWN):
            pictures.append(picture)
            await asyncio.sleep(0)
        report = await asyncio.to_thread(
            lambda: Report(pictures, detailed=bool(names))._repr_html_()
        )
        # In an order that stays put while a job runs.
        listed = sorted({*islice(titles, SHOWN), *names}, key=lambda name: (titles[name], name))
        parts = {
            "options": _menu("Whole cluster", {each: each for each in store.addresses()}, worker),
            "tuners": _menu("All tuners", {name: titles[name] for name in listed}, tuner),
            "report": report,
        }
        self.write(parts if self.get_argument("json", "") else _PAGE.format(**parts))


def _menu(everything: str, entries: dict[str, str], chosen: str) -> str:
    return "".join(
        f'<option value="{escape(value)}"{" selected" * (value == chosen)}>{escape(text)}</option>'
        for value, text in {"": everything, **entries}.items()
    )


def install(scheduler: Scheduler, store: Callable[[], ModelStore | None]) -> None:
    """Add the page and its menu entry. Tuning goes on if that fails."""
    try:
        if scheduler not in _routed:
            internals.add_route(scheduler, ENTRY["url"], Page, store=store)
            _routed.add(scheduler)
        menu = internals.menu(scheduler)
        if ENTRY not in menu:
            menu.append(ENTRY)
            menu.sort(key=lambda entry: entry["name"])
    except Exception as error:
        logger.warning("The dashboard has no Cuttlefish page: %r", error)


def uninstall(scheduler: Scheduler) -> None:
    """Tornado cannot drop a route, so the page stays and answers 404."""
    menu = internals.menu(scheduler)
    if ENTRY in menu:
        menu.remove(ENTRY)
