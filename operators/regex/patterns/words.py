"""Recognise a list of words in a pattern's text. Parsing a long one takes ``re`` seconds."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from ..text.batch import encodable

#: The longest word, since a search takes a step for each character.
_LONGEST = 256
_BEFORE, _AFTER = r"(\\b|\\A|\^|\(\?<!\\w\)|)", r"(\\b|\\Z|\$|\(\?!\\w\)|)"
_FLAGS = re.compile(r"\(\?[aisu]+\)|")
_GROUPED = re.compile(rf"{_BEFORE}(\((?:\?:|\?P<\w+>)?)(.*?)\){_AFTER}", re.DOTALL)
_ALTERNATIVE = re.compile(r"(?:[^\\|]|\\.)+", re.DOTALL)
_ESCAPED = re.compile(r"\\([^0-9A-Za-z])")
_SPECIAL = re.compile(r"[\\.^$*+?{}\[\]()]")


class WordList(NamedTuple):
    words: list[str]
    #: The assertions on either side of every word, as they were written.
    before: str
    after: str
    #: A short pattern with the same flags and groups.
    outline: re.Pattern[str]


@lru_cache(maxsize=16)
def word_list(pattern: str, flags: int) -> WordList | None:
    """For ``a|b``, ``\\ba\\b|\\bb\\b``, or a group of words with an assertion on either side."""
    if "|" not in pattern or flags & (re.VERBOSE | re.MULTILINE) or not encodable(pattern):
        return None
    head = next(_FLAGS.finditer(pattern))[0]
    body, before, opening, after = pattern[len(head) :], "", "(?:", ""
    if grouped := _GROUPED.fullmatch(body):
        before, opening, body, after = grouped.groups()
    words = _ALTERNATIVE.findall(body)
    if len(words) < 2 or "|".join(words) != body:
        return None
    if not (before or after) and all(word[:2] == word[-2:] == r"\b" for word in words):
        before, after, words = r"\b", r"\b", [word[2:-2] for word in words]
    if not all(words) or any(_SPECIAL.search(_ESCAPED.sub("", word)) for word in words):
        return None
    words = [_ESCAPED.sub(r"\1", word) if "\\" in word else word for word in words]
    outline = re.compile(f"{head}{before}{opening}x){after}", flags)
    # Past 16 bits, how re ignores case hangs on whether it turns the words into a class.
    if max(map(len, words)) > _LONGEST or (
        outline.flags & re.IGNORECASE and _has_astral_case(body)
    ):
        return None
    return WordList(words, before, after, outline)


def _has_astral_case(text: str) -> bool:
    return any(char > "\uffff" and char.lower() != char.upper() for char in set(text))
