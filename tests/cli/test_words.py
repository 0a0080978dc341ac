"""What the command line does with its words before a command runs, and with messages afterwards."""

import argparse

import pytest

from etafast.cli.abbreviations import spelled_out
from etafast.cli.messages import with_flags


@pytest.fixture
def command():
    parser = argparse.ArgumentParser()
    for flag in ("--length-column", "--length-of-tomorrow", "--level", "--decimal"):
        parser.add_argument(flag)
    parser.add_argument("--skip-bad-rows", action="store_true")
    parser.add_argument("trips")
    return parser


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--length m --len=a=b", "--length-column m --length-column=a=b"),
        ("--le 1 --length-of 2", "--le 1 --length-of 2"),
        ("- -- --length", "- -- --length"),
    ],
)
def test_only_a_beginning_of_one_old_flag_is_spelled_out(command, words, expected):
    assert spelled_out(words.split(), command) == expected.split()


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("pass `decimal=','` or `skip_bad_rows=True`", "pass --decimal , or --skip-bad-rows"),
        ("pass `length_column=''`", "pass --length-column ''"),
        ("`trips` and `unknown=1` have no flag", "`trips` and `unknown=1` have no flag"),
    ],
)
def test_keywords_become_flags(command, message, expected):
    assert with_flags(message, command) == expected
