"""Choosing channels, and putting signals on one clock and in one unit."""

import numpy as np
import pytest

from emgsyn import InputError, Recording, read
from emgsyn.errors import InputWarning
from emgsyn.io import assembly
from emgsyn.io.matching import conform
from emgsyn.io.reading import read_chunks

pytestmark = pytest.mark.filterwarnings("error::emgsyn.errors.InputWarning")
NOISE = np.random.default_rng(0).normal(size=(1000, 12)).round(4)
TIME = np.arange(1000) / 1000


@pytest.fixture
def table(saved):
    def write(*columns):
        rows = zip(*([name, *values, *[""] * (1000 - len(values))] for name, values in columns), strict=True)
        return saved("".join(",".join(map(str, row)) + "\n" for row in rows))

    return write


@pytest.fixture
def arrays(tmp_path):
    def write(**content):
        np.savez(tmp_path / "data.npz", **content)
        return tmp_path / "data.npz"

    return write


@pytest.mark.parametrize(
    ("emg", "others"),
    [
        (
            ["TA", "adductor magnus", "Delt_pos", "site 4"],
            ["Biceps ACC X", "gyroZ", "knee angle", "Fz", "grip"],
        ),
        (["EMG1", "semg_2", "triceps"], ["thumb", "wrist", "emg_label", "ECG"]),
        (["A (mV)", "B (V)", "soleus"], ["C", "D (N)", "E (deg/s)", "EKG (mV)"]),
        (["EMG 1 (uV)", "left (uV)"], ["Fp1 (uV)", "Cz (uV)", "C3 (uV)", "input (V)"]),
        (["Sample", "biceps (L)", "biceps (R)"], ["gesture", "Repetition"]),
    ],
)
def test_emg_is_told_from_other_signals(emg, others, table):
    recording = read(table(*zip(others + emg, NOISE.T, strict=False)), 1000)
    assert [name.partition(" (")[0] for name in recording.channels] == [n.partition(" (")[0] for n in emg]
    assert len(recording.aux) == len(others)


def test_channels_and_aux_by_name_and_index(table):
    path = table(("time", TIME), *zip(["a", "Left B", "c", "force", "cue 2"], NOISE.T, strict=False))
    recording = read(path, channels=["force", "left_b", 0], aux=[2, "CUE 2"])
    assert recording.channels == ["force", "Left B", "a"] and list(recording.aux) == ["2", "CUE 2"]
    np.testing.assert_allclose(recording.emg, NOISE[:, [3, 1, 0]])
    np.testing.assert_allclose(recording.aux["2"], NOISE[:, 2])
    assert read(path, aux=["c"]).channels == ["a", "Left B"]
    with pytest.warns(InputWarning, match='take "force" as EMG'):
        read(path, channels=[0, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aux": ["torque"]}, 'no column "torque".*"a", "b"'),
        ({"channels": [2]}, "no column 2.*from 0 to 1"),
        ({"channels": [-1]}, "no column -1"),
        ({"channels": ["a", 0]}, "more than once"),
        ({"channels": ["a"], "aux": ["a"]}, "both EMG and a target"),
        ({"channels": []}, "channels is empty"),
        ({"fs": 0}, "above 0"),
        ({"fs": "fast"}, "above 0"),
        ({"gaps": "fill"}, '"refuse", "split"'),
        ({"encoding": "klingon"}, "no encoding"),
        ({"decimals": ","}, "no reading option"),
        ({"unit": "counts"}, "cannot be converted"),
    ],
)
def test_a_wrong_option_is_named(options, message, table):
    with pytest.raises(InputError, match=message):
        read(table(("time", TIME), ("a (mV)", NOISE[:, 0]), ("b (mV)", NOISE[:, 1])), **options)


def test_units_are_made_one(table):
    path = table(("a (mV)", NOISE[:, 0]), ("b (mV)", NOISE[:, 1]), ("c (µV)", NOISE[:, 2] * 1000))
    np.testing.assert_allclose(read(path, 100).emg, NOISE[:, :3])
    np.testing.assert_allclose(read(path, 100, unit="volts").emg, NOISE[:, :3] / 1000)
    assert read(table(("a", NOISE[:, 0])), 100, unit="µV").unit == "uV"


def test_slower_emg_is_resampled_to_the_highest_rate(table, monkeypatch):
    def tones(time):
        return np.sin(2 * np.pi * 37 * time) + np.cos(2 * np.pi * 240 * time)

    slow = np.arange(650) / 650
    path = table(("time", TIME), ("EMG 1", tones(TIME)), ("time", slow), ("EMG 2", tones(slow)))
    recording = read(path)
    assert recording.fs == 1000 and "650 Hz to 1000 Hz" in recording.notes[0]
    np.testing.assert_allclose(recording.emg[30:-30, 1], tones(TIME)[30:-30], atol=2e-3)
    monkeypatch.setattr(assembly, "BLOCK", 1)
    np.testing.assert_array_equal(np.concatenate([chunk.emg for chunk in read_chunks(path)]), recording.emg)


def test_targets_at_another_rate_are_aligned(table, arrays):
    def sparse(values):
        return [value if row % 20 == 0 else "" for row, value in enumerate(values)]

    emg, slow = ("biceps", NOISE[:, 0]), TIME[::20]
    makers = [
        lambda: table(
            ("time", TIME), emg, ("t (ms)", slow * 1000), ("cursor", 3 * slow), ("label", slow >= 0.5)
        ),
        lambda: table(("time", TIME), emg, ("cursor", sparse(3 * TIME)), ("label", sparse(TIME >= 0.5))),
        lambda: table(
            ("time", TIME),
            emg,
            ("time 2", sparse(TIME)),
            ("cursor", sparse(3 * TIME)),
            ("label", sparse(TIME >= 0.5)),
        ),
        lambda: arrays(emg=NOISE, fs=1000, cursor=3 * slow, label=(slow >= 0.5).astype(str)),
        lambda: arrays(
            emg=NOISE, fs=1000, cursor=3 * np.arange(99) / 50, cursor_fs=50, label=(slow >= 0.5).astype(str)
        ),
    ]
    for make in makers:
        recording = read(make())
        np.testing.assert_allclose(recording.aux["cursor"][:981], 3 * TIME[:981], atol=1e-9)
        assert np.isfinite(recording.aux["cursor"]).all()
        labels = recording.aux["label"]
        assert set(labels[:490]) == {"False"} and set(labels[491:]) == {"True"}


def test_numbered_classes_are_never_blended_and_matrices_get_columns(arrays):
    recording = read(
        arrays(emg=NOISE, fs=1000, stimulus=np.arange(50) // 25 * 7, glove=NOISE[:, :2]), aux=["glove"]
    )
    assert set(recording.aux["stimulus"]) == {0, 7}
    np.testing.assert_array_equal(recording.aux["glove_2"], NOISE[:, 1])


def test_a_target_is_nan_where_it_was_not_recorded(table):
    slow = np.delete(TIME[::10], range(30, 50))[:60]
    angle = read(table(("time", TIME), ("emg", NOISE[:, 0]), ("time", slow), ("angle", slow))).aux["angle"]
    assert np.isfinite(angle[:291]).all() and np.isnan(angle[291:500]).all() and np.isnan(angle[830:]).all()


def test_the_emg_among_arrays(arrays, tmp_path):
    path = arrays(left=NOISE[:, :2], right=NOISE[:, 2:6], fs=100)
    with pytest.raises(InputError, match=r"variable=NAME.*left 1000×2"):
        read(path)
    assert read(path, variable="right").emg.shape == (1000, 4)
    recording = read(arrays(time=TIME, biceps=NOISE[:, 0], triceps=NOISE[:, 1], force=NOISE[:, 2]))
    assert (recording.fs, recording.channels, list(recording.aux)) == (1000, ["biceps", "triceps"], ["force"])
    np.save(tmp_path / "wide.npy", NOISE.T)
    with pytest.raises(InputError, match="transpose=true"):
        read(tmp_path / "wide.npy", 100)
    np.testing.assert_array_equal(read(tmp_path / "wide.npy", 100, transpose=True).emg, NOISE)


def test_grids_follow_the_chosen_channels(arrays):
    path = arrays(emg=NOISE[:, :4], fs=100, grids=[[[0, 1], [2, -1]]])
    assert read(path, channels=[2, 0]).grids[0].tolist() == [[1, -1], [0, -1]]
    with pytest.raises(InputError, match="grids must be"):
        read(arrays(emg=NOISE[:, :4], fs=100, grids=[[0, 9], [1, 2]]))


def test_short_gaps_are_bridged_and_long_ones_refused_or_left(arrays):
    emg = NOISE[:, :2].copy()
    emg[100:125, 0], emg[0, 1] = np.nan, np.inf
    with pytest.warns(InputWarning, match="bridged 26 missing"):
        mended = read(arrays(emg=emg, fs=1000)).emg
    np.testing.assert_allclose(mended[99:126, 0], np.linspace(emg[99, 0], emg[125, 0], 27))
    assert mended[0, 1] == emg[1, 1] and np.array_equal(mended[1:, 1], emg[1:, 1])
    emg = NOISE[:, :2].copy()
    emg[500:526, 1] = np.nan
    with pytest.raises(InputError, match=r'"ch2" has a gap of 26 ms \(NaN.*at 0\.500 s.*data\.gaps=split'):
        read(arrays(emg=emg, fs=1000))
    left = np.isnan(read(arrays(emg=emg, fs=1000), gaps="split").emg)
    assert left[500:526].all() and left.sum() == 52


def test_a_jump_in_time_is_a_gap(table):
    kept = np.delete(np.arange(1000), [200, *range(500, 600)])
    path = table(("time", TIME[kept]), ("emg", NOISE[kept, 0]), ("force", TIME[kept]))
    with pytest.raises(InputError, match=r"gap of 100 ms .* at 0\.500 s"):
        read(path)
    with pytest.warns(InputWarning, match="bridged 1 missing"):
        recording = read(path, gaps="split")
    np.testing.assert_allclose(recording.emg[kept, 0], NOISE[kept, 0])
    np.testing.assert_allclose(recording.aux["force"][:500], TIME[:500])
    assert recording.fs == 1000 and np.isnan(recording.emg).sum() == 100


@pytest.mark.parametrize("seed", range(5))
def test_gaps_do_not_depend_on_where_chunks_are_cut(seed, arrays, monkeypatch):
    random, values = np.random.default_rng(seed), NOISE[:, :3].copy()
    for edge in (0, 256, 512, 768, 1000):
        for column in range(3):
            values[max(edge - random.integers(30), 0) : edge + random.integers(30), column] = np.nan
    path = arrays(emg=values[:, :2], force=values[:, 2], fs=1000)
    with pytest.warns(InputWarning, match="bridged"):
        whole = read(path, gaps="split")
        monkeypatch.setattr(assembly, "BLOCK", 1)
        chunks = list(read_chunks(path, gaps="split"))
    np.testing.assert_allclose(np.concatenate([chunk.emg for chunk in chunks]), whole.emg, atol=1e-12)
    np.testing.assert_allclose(
        np.concatenate([chunk.aux["force"] for chunk in chunks]), whole.aux["force"], atol=1e-12
    )
    assert chunks[-1].notes == whole.notes


def named(*channels, unit="V"):
    return Recording(NOISE[:, : len(channels)], 1000, list(channels), unit, grids=(np.array([[0, 1]]),))


def test_conforming_matches_names_and_converts_units():
    result = conform(named("Tri\u0301ceps", "left  FCR", "extra"), ["LeftFCR", "tríceps"], "mV", "a.csv")
    np.testing.assert_allclose(result.emg, NOISE[:, [1, 0]] * 1000)
    assert (result.channels, result.unit, result.grids[0].tolist()) == (
        ["LeftFCR", "tríceps"],
        "mV",
        [[1, 0]],
    )
    for have, want in ((["ch1", "ch2"], ["a", "b"]), (["a", "b"], ["ch1", "ch2"])):
        np.testing.assert_array_equal(conform(named(*have, unit=None), want, "mV", "a.csv").emg, NOISE[:, :2])


@pytest.mark.parametrize(
    ("recording", "channels", "message"),
    [
        (
            named("a", "b"),
            ["a", "b", "ECU"],
            r'a.csv has 2 channels, but the earlier files have 3 \(missing: "ECU"\)',
        ),
        (named("a", "b"), ["a", "c"], 'missing: "c"; it has "b" instead'),
        (named("ch1", "ch2", "ch3"), ["ch1", "ch2"], "has 3 channels, but the earlier files have 2"),
        (named("a", "b", unit="counts"), ["a", "b"], 'in "counts", which cannot be converted to "mV"'),
    ],
)
def test_what_cannot_be_conformed(recording, channels, message):
    with pytest.raises(InputError, match=message):
        conform(recording, channels, "mV", "a.csv")


def test_channels_are_chosen_by_pattern(saved):
    path = saved("R_TA,L_TA,r_so[1],R_force (N),L*\n" + "1,2,3,4,5\n2,1,4,3,6\n" * 3)
    assert read(path, 100, channels=["r_*", "?_TA"]).channels == ["R_TA", "r_so[1]", "L_TA"]
    assert read(path, 100, channels=["*[1]", "L*"]).channels == [
        "r_so[1]",
        "L*",
    ]  # a name wins over a pattern
    with pytest.raises(InputError, match=r'no column "X\*"'):
        read(path, 100, channels=["X*"])
