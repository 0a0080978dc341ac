"""Keeps a shortened flag working when a newer flag comes to begin the same way.

argparse takes any unique beginning of a flag, so a script may say --length for --length-column.
"""

import argparse
from collections.abc import Sequence

_FIRST_FLAGS = """
    alpha covariance day-first decimal divisor encoding entry-column exponent help histories json
    length-column level month-first mu noise out p pairs paper plot queries redraw scheduler seed
    segment-column sequence-column sheet skip-bad-rows solver sumo-network tau2 test-trips thorough
    time-column timezone tol trip-column trips u undirected v workers
"""


def spelled_out(words: Sequence[str], command: argparse.ArgumentParser) -> list[str]:
    """The command's words, with each beginning of just one of its first release's flags written in full."""
    flags = {flag for action in command._actions for flag in action.option_strings}
    first = flags & {f"--{name}" for name in _FIRST_FLAGS.split()}
    end = words.index("--") if "--" in words else len(words)

    def in_full(word: str) -> str:
        start, equals, value = word.partition("=")
        matches = [flag for flag in first if flag.startswith(start)]
        shortened = len(start) > 2 and start not in flags and len(matches) == 1
        return matches[0] + equals + value if shortened else word

    return [*map(in_full, words[:end]), *words[end:]]
