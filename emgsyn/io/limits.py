"""Limits far above real recordings, checked before memory is spent."""

import zipfile
from pathlib import Path

from emgsyn.errors import InputError
from emgsyn.io.options import setting

MAX_BYTES = 32 * 2**30  # of a file, of an archive's content and of the samples that `read` returns
MAX_CHANNELS = 4096
MAX_EXPANSION = 100  # of compressed content beyond FREE_BYTES
FREE_BYTES = 256 * 2**20
MAX_MEMBERS = 10_000  # files in an archive, or arrays in a container
MAX_LINE = 2**20  # characters


def check_bytes(size: float, what: str = "it") -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{what} takes {size / 2**30:,.0f} GB, and the limit is {MAX_BYTES >> 30} GB. "
            "Export the recording in parts."
        )


def check_channels(count: int) -> None:
    if count > MAX_CHANNELS:
        raise InputError(
            f"it has {count:,} channels, and the limit is {MAX_CHANNELS:,}. "
            f"If each row is a channel, set {setting('transpose', 'true')}."
        )


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > max(FREE_BYTES, MAX_EXPANSION * packed):
        raise InputError(
            f"it expands from {packed / 2**20:,.1f} MB to {unpacked / 2**20:,.0f} MB, and the limit is "
            f"{MAX_EXPANSION} times. If it is a real recording, save it without compression."
        )
    check_bytes(unpacked, "its content")


def check_members(count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"it has more parts than the limit of {MAX_MEMBERS:,}. Export one recording a file.")


def check_zip(path: Path) -> list[str]:
    """Return the names in a zip file. Python never unpacks more than the sizes that are checked here."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    check_members(len(members))
    check_expansion(path.stat().st_size, sum(member.file_size for member in members))
    return [member.filename for member in members]
