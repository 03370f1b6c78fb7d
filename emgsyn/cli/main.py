"""The `emgsyn` command. It imports a command's module only to run it, so that help is instant."""

import sys
import warnings
from importlib import import_module
from typing import Any

from emgsyn import __version__
from emgsyn.errors import InputError, InputWarning

COMMANDS = {
    "train": "train, score and export a decoder",
    "decompose": "find motor units in high-density EMG",
}


def main(argv: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if argv is None else argv
    command = arguments[0] if arguments else "--help"
    if command in ("-h", "--help"):
        print(_usage())
    elif command == "--version":
        print(f"emgsyn {__version__}")
    elif command not in COMMANDS:
        _fail(f'there is no command "{command}". Choose from: {", ".join(COMMANDS)}.', 2)
    else:
        _run(command, arguments[1:])


def _run(command: str, arguments: list[str]) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="`torch.jit.*` is deprecated")
        warnings.showwarning = _show_warning
        try:
            import_module(f"emgsyn.cli.{command}").main(arguments)
        except InputError as error:
            _fail(str(error), 1)
        except KeyboardInterrupt:
            _fail("interrupted.", 130)


def _usage() -> str:
    rows = "\n".join(f"  {name:<12}{purpose}" for name, purpose in COMMANDS.items())
    return f"usage: emgsyn COMMAND [arguments]\n\n{rows}\n\nRun `emgsyn COMMAND --help` for its settings."


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "warning" if issubclass(category, InputWarning) else category.__name__
    print(f"{kind}: {message}", file=sys.stderr)


def _fail(message: str, status: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)
