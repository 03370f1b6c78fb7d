"""C3D files of every processor and sample type, against the format's definition and against ezc3d."""

import struct

import ezc3d
import numpy as np
import pytest

from emgsyn import read

COUNTS = np.random.default_rng(0).integers(-900, 900, (200, 2))


def c3d_bytes(processor=84, floats=False, offset=0, form=b"SIGNED", events=(), frames=20):
    """Return a file with one point at 100 Hz, and two channels that hold `COUNTS` times 0.001 at 1 kHz."""
    order = ">" if processor == 86 else "<"

    def reals(*values):
        values = np.array(values, f"{order}f4")
        return ((4 * values).view("<u2").reshape(-1, 2)[:, ::-1] if processor == 85 else values).tobytes()

    def words(*values):
        return (np.array(values) % 2**16).astype(f"{order}u2").tobytes()

    def entry(group, name, body):
        return struct.pack("bb", len(name), group) + name + words(len(body) + 3) + body + b"\0"

    def parameter(group, name, kind, shape, content):
        return entry(group, name, struct.pack("bB", kind, len(shape)) + bytes(shape) + content)

    scale = -1 if floats else 0.5
    section = bytes([1, 80, 2, processor]) + entry(-1, b"POINT", b"") + entry(-2, b"ANALOG", b"")
    for row in (
        *((1, b"USED", 2, [], words(1)), (1, b"SCALE", 4, [], reals(scale)), (1, b"RATE", 4, [], reals(100))),
        *(
            (1, b"FRAMES", 2, [], words(frames)),
            (1, b"LABELS", -1, [4, 1], b"heel"),
            (1, b"UNITS", -1, [2], b"mm"),
        ),
        *(
            (2, b"USED", 2, [], words(2)),
            (2, b"RATE", 4, [], reals(1000)),
            (2, b"LABELS", -1, [4, 2], b"EMG1EMG2"),
        ),
        *((2, b"GEN_SCALE", 4, [], reals(0.5)), (2, b"SCALE", 4, [2], reals(0.002, 0.002))),
        *((2, b"OFFSET", 2, [2], words(offset, offset)), (2, b"FORMAT", -1, [len(form)], form)),
    ):
        section += parameter(*row)
    header = (
        bytes([2, 80]) + words(1, 20, 1, min(frames, 65535), 0) + reals(scale) + words(4, 10) + reals(100)
    )
    header = header.ljust(298, b"\0") + words(12345, len(events), 0) + reals(*(time for time, _ in events))
    header = header.ljust(396, b"\0") + b"".join(name.ljust(4) for _, name in events)
    points = np.tile([2, 4, 6, 0], (frames, 1))
    points[3, 3] = -1
    data = np.hstack([points, np.resize(COUNTS + offset, (frames, 20))]).ravel()
    return header.ljust(512, b"\0") + section.ljust(1024, b"\0") + (reals if floats else words)(*data)


@pytest.mark.parametrize("floats", [False, True])
@pytest.mark.parametrize("processor", [84, 85, 86])
@pytest.mark.parametrize(
    ("offset", "form"), [(0, b""), (-300, b"SIGNED"), (32768, b"UNSIGNED"), (32767, b"")]
)
def test_samples_are_stored_less_offset_times_scale(saved, processor, floats, offset, form):
    recording = read(saved(c3d_bytes(processor, floats, offset, form), "a.c3d"))
    np.testing.assert_allclose(recording.emg, COUNTS / 1000, rtol=1e-6)
    heel = recording.aux["heel_y"]
    assert (recording.fs, heel[0], recording.aux_units["heel_y"]) == (1000, 4 if floats else 2, "mm")
    assert np.nanmax(heel) == np.nanmin(heel)


@pytest.mark.parametrize(("processor", "floats"), [(84, False), (84, True), (85, False), (85, True)])
def test_ezc3d_reads_the_same_from_a_signed_file(saved, processor, floats):
    path = saved(c3d_bytes(processor, floats, offset=300), "a.c3d")
    np.testing.assert_allclose(read(path).emg, ezc3d.c3d(str(path))["data"]["analogs"][0].T, rtol=1e-6)


def test_ezc3d_reads_the_same_from_the_real_file(shared):
    path = shared / "formats/c3d/markers_analogs.c3d"
    ours, theirs = read(path, channels=range(38)), ezc3d.c3d(str(path))
    assert ours.channels == theirs["parameters"]["ANALOG"]["LABELS"]["value"]
    np.testing.assert_array_equal(ours.emg, theirs["data"]["analogs"][0].T)
    for name, point in zip(
        theirs["parameters"]["POINT"]["LABELS"]["value"], theirs["data"]["points"][2], strict=True
    ):
        seen = np.convolve(np.isnan(point), [1, 1, 1], "same") == 0
        np.testing.assert_allclose(ours.aux[f"{name}_z"][::20][seen], point[seen])


@pytest.mark.parametrize("processor", [84, 85, 86])
def test_events_may_be_kept_in_the_header(saved, processor):
    path = saved(c3d_bytes(processor, events=[(0.15, b"RTO"), (0.05, b"RHS")]), "a.c3d")
    assert read(path).events == ((0.05, "RHS"), (0.15, "RTO"))


def test_a_recording_may_have_more_frames_than_the_header_can_count(saved):
    assert len(read(saved(c3d_bytes(frames=66_000), "a.c3d")).emg) == 660_000
