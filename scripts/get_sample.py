"""Get a public HD-EMG recording: 64 channels on vastus lateralis, with force.

It is the sample file of the openhdemg package (Valli et al. 2024, GPL-3.0). pip downloads that
package's wheel, and nothing is installed.
"""

import argparse
import hashlib
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

REQUIREMENT = "openhdemg==0.1.2"
MEMBER = "openhdemg/library/decomposed_test_files/otb_testfile.mat"
SHA256 = "060bca2886c1393e74ad69b7f4af1fa8e7a271e359fb247768d73f8daa0fc84e"


def download() -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--no-deps", "--only-binary=:all:", "--dest", folder, REQUIREMENT]
        pip = subprocess.run(
            [sys.executable, "-m", "pip", "download", *options], capture_output=True, text=True
        )
        if pip.returncode:
            cause = (pip.stderr.strip() or "no message").splitlines()[-1]
            sys.exit(f"error: pip could not download {REQUIREMENT} ({cause}). Check your connection.")
        with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
            return wheel.read(MEMBER) if MEMBER in wheel.namelist() else b""


def is_sample(content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == SHA256


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[1] / "samples"
    parser.add_argument("folder", nargs="?", type=Path, default=default, help="default: samples/")
    path = parser.parse_args().folder / "otb_testfile.mat"
    if not (path.is_file() and is_sample(path.read_bytes())):
        content = download()
        if not is_sample(content):
            sys.exit(
                f"error: this copy of {REQUIREMENT} does not hold the expected sample. Check pip's index."
            )
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(".partial")
            partial.write_bytes(content)
            partial.replace(path)
        except OSError as error:
            sys.exit(f"error: cannot write {path}: {error.strerror}. Name another folder.")
    print(f"{path} (from openhdemg, Valli et al. 2024, GPL-3.0)")


if __name__ == "__main__":
    main()
