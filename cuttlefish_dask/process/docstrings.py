"""Parameters that many functions share are described once."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

F = TypeVar("F", bound=Callable[..., object])

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def _sections(text: str) -> tuple[str, dict[str, str]]:
    summary, *rest = (part.strip("\n") for part in _HEADING.split(inspect.cleandoc(text)))
    return summary, dict(zip(rest[::2], rest[1::2], strict=True))


def _entries(parameters: str) -> dict[str, str]:
    """By name, the entry that describes a parameter, perhaps among others."""
    found = re.findall(r"^\S.*(?:\n    .*)+", parameters, re.MULTILINE)
    return {name.strip("* "): each for each in found for name in each.split("\n")[0].split(",")}


def completed(*shared: str) -> Callable[[F], F]:
    """A decorator that fills in what a NumPy-style docstring lacks, from the last that has it."""

    def complete(function: F) -> F:
        if function.__doc__ is None:  # Python has dropped it.
            return function
        summary, own = _sections(function.__doc__)
        sections, entries = {"Parameters": ""}, dict[str, str]()
        for each in (*(_sections(text)[1] for text in shared), own):
            entries |= _entries(each.get("Parameters", ""))
            sections |= each
        described = (entries[name] for name in inspect.signature(function).parameters)
        sections["Parameters"] = "\n".join(dict.fromkeys(described))
        parts = (f"{title}\n{'-' * len(title)}\n{text}" for title, text in sections.items())
        function.__doc__ = "\n\n".join([summary, *parts]) + "\n"
        return function

    return complete
