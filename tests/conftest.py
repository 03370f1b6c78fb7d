import os
from pathlib import Path

import pytest

# Test workers run side by side; one thread each is faster than sharing cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The folder with `data/` and `formats/` of real recordings."""
    folder = os.environ.get("EMGSYN_TEST_DATA")
    if not folder:
        pytest.skip("EMGSYN_TEST_DATA does not name a folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["EMGSYN_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def command(capsys):
    """Run `emgsyn ...` in this process, and return its exit status, output and error output."""
    from emgsyn.cli.main import main

    def run(*arguments):
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
        captured = capsys.readouterr()
        return status, captured.out, captured.err

    return run
