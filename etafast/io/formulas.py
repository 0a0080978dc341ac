"""Keeps a spreadsheet from running an id as a formula, in a way that can be undone.

A label that begins with = + - @, a tab or a carriage return gains a leading apostrophe. So does one that
begins with apostrophes and then such a character, or the two could not be told apart on reading.
"""

import pyarrow as pa
import pyarrow.compute as pc

from etafast.io.buffers import mentions

_RISKY = r"'*[=+\-@\t\r]"
_NUMBER = r"^'*[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"


def _replace_unless_number(labels: pa.Array, pattern: str, replacement: str) -> pa.Array:
    changed = pc.replace_substring_regex(labels, pattern, replacement, max_replacements=1)
    return pc.if_else(pc.match_substring_regex(labels, _NUMBER), labels, changed)


def guard(labels: pa.Array) -> pa.Array:
    """
    >>> guard(pa.array(["=A1", "-12", "-12#0", "a"])).to_pylist()
    ["'=A1", '-12', "'-12#0", 'a']
    """
    return _replace_unless_number(labels, f"^({_RISKY})", r"'\1")


def unguard(labels: pa.Array) -> pa.Array:
    """The inverse of `guard`."""
    if not mentions(labels, "'"):
        return labels
    return _replace_unless_number(labels, f"^'({_RISKY})", r"\1")
