"""Turns the keywords that a message names into the flags of the command being run.

Messages are written for a Python caller, with each keyword in backticks, and perhaps with a value:
`time_column`, `decimal=','` or `skip_bad_rows=True`.
"""

import argparse
import re
import shlex

_KEYWORD = re.compile(r"`(\w+)(?:=([^`]*))?`")


def with_flags(message: str, command: argparse.ArgumentParser) -> str:
    """The message with the command's flag in place of each keyword that has one.

    >>> command = argparse.ArgumentParser()
    >>> _ = command.add_argument("--time-column")
    >>> _ = command.add_argument("--month-first", dest="day_first", action="store_const", const=False)
    >>> with_flags("give `time_column`, `time_column='in s'` or `day_first=False`", command)
    "give --time-column, --time-column 'in s' or --month-first"
    """

    def flag(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        for action in command._actions:
            if action.dest != keyword or not action.option_strings:
                continue
            if value is None or (action.nargs == 0 and repr(action.const) == value):
                return action.option_strings[-1]
            if action.nargs != 0:
                return f"{action.option_strings[-1]} {shlex.quote(_unquoted(value))}"
        return match[0]

    return _KEYWORD.sub(flag, message)


def _unquoted(value: str) -> str:
    return value[1:-1] if value.startswith(("'", '"')) else value
