"""The `emgsyn` command. It imports a command's module only to run it, so that help is instant."""

import sys
from importlib import import_module

from emgsyn import __version__
from emgsyn.errors import InputError, Terminated

COMMANDS = {
    "train": "train, score and export a decoder",
    "benchmark": "compare models over people and data sets",
    "decompose": "find motor units in high-density EMG",
    "synergies": "extract and compare muscle synergies",
    "assess": "compare a person's reaching with a healthy reference",
    "inspect": "describe a recording, or draft a manifest for a folder",
    "record": "cue motions, and record them with a manifest",
    "evaluate": "score a trained decoder on new labelled recordings",
    "recalibrate": "adapt a trained classifier to a new session",
    "adjust": "change a controller's gains, dead zones or delay",
    "export": "write a run's decoder as TorchScript, ONNX or C",
    "predict": "decode a recording",
    "stream": "decode a live or replayed stream",
    "online": "test a decoder with a virtual arm or a cursor",
    "gpu": "check a GPU against the CPU, and print its speed-up",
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
    from emgsyn.cli.console import show_messages

    with show_messages():
        try:
            import_module(f"emgsyn.cli.{command}").main(arguments)
        except InputError as error:
            _fail(str(error), 1)
        except OSError as error:
            _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error), 1)
        except Terminated:
            _fail("terminated. Repeat the command with the same output_dir to resume.", 143)
        except KeyboardInterrupt:
            _fail("interrupted.", 130)


def _usage() -> str:
    rows = "\n".join(f"  {name:<12}{purpose}" for name, purpose in COMMANDS.items())
    return f"usage: emgsyn COMMAND [arguments]\n\n{rows}\n\nRun `emgsyn COMMAND --help` for its settings."


def _fail(message: str, status: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)
