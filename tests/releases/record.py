"""Records what a release offers and saves, for test_promises.py to hold later code to.

Run it once for each release, with that release installed: `python record.py COMMIT`. It writes a folder
of that name beside itself, which must never be written again.
"""

import dataclasses
import inspect
import json
import pickle
import sys
from pathlib import Path

import etafast as ef
from etafast.cli import COMMANDS, _parsers, main
from etafast.io.options import ReadOptions

EXPERIMENT = ["experiment", "--p", "4", "6", "--exponent", "2", "--alpha", "0.3", "--queries", "5"]
SPECIAL_METHODS = {"__call__", "__getitem__", "__iter__", "__len__"}


def parameters(function):
    """[name, kind, default] for each parameter. The default is its repr, or None where there is none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The parameters of each public method, and None for each other public attribute."""
    found = {field.name: None for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    for name, member in inspect.getmembers(kind):
        if name in SPECIAL_METHODS or not name.startswith("_"):
            found[name] = parameters(member) if inspect.isroutine(member) else None
    return found


def python_interface():
    """The parameters of each function, class and method, by its dotted name. An error has its bases."""
    found = {}
    for name in ef.__all__:
        thing = getattr(ef, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            found[name] = {"bases": [base.__name__ for base in thing.__mro__]}
            continue
        found[name] = parameters(thing)
        if inspect.isclass(thing):
            found |= {f"{name}.{member}": given for member, given in members(thing).items()}
    return found


def command_parser(command):
    return _parsers([command])[1]


def command_interface(command):
    """The command's positional arguments in order, and what each flag takes."""
    actions = command_parser(command)._actions
    return {
        "positionals": [action.metavar for action in actions if not action.option_strings],
        "flags": {
            flag: {
                "values": action.nargs,
                "choices": action.choices and list(action.choices),
                "required": action.required,
                "default": repr(action.default),
            }
            for action in actions
            for flag in action.option_strings
        },
    }


def record(folder):
    folder.mkdir()
    interface = {
        "python": python_interface(),
        "read_options": parameters(ReadOptions),
        "commands": {command: command_interface(command) for command in COMMANDS},
    }
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")

    history, routes, model = (str(folder / name) for name in ("history.csv", "routes.csv", "town.model"))
    assert main(["simulate", "--trips", "60", "--out", history]) == 0
    assert main(["simulate", "--trips", "6", "--seed", "1", "--out", routes]) == 0
    fitted = ef.TravelTimeModel().fit(history, timezone="America/Toronto")
    Path(history).unlink()
    fitted.save(model)
    (folder / "town.pickle").write_bytes(pickle.dumps(fitted))
    (folder / "summary.txt").write_text(fitted.summary())
    assert main(["predict", model, routes, "--level", "0.9", "--out", str(folder / "etas.csv")]) == 0

    assert main([*EXPERIMENT, "--out", str(folder / "results")]) == 0
    for figure in (folder / "results").glob("*.svg"):
        figure.unlink()


if __name__ == "__main__":
    record(Path(__file__).with_name(sys.argv[1]))
