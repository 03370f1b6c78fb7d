import numpy as np
import pandas as pd
import pytest

from emgsyn.data import sources
from emgsyn.data.contractions import CentralContraction
from emgsyn.data.files import load_files
from emgsyn.errors import InputError
from tests.studies import force_table

CLEAN = "file,label,start_s,stop_s,repetition\ns/a.npy,flexión,0.5,1.5,1\ns/b.npy,rest,,,2\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "s").mkdir()
    for seed, name in enumerate("ab"):
        np.save(tmp_path / "s" / f"{name}.npy", np.random.default_rng(seed).standard_normal((200, 3)))
    return tmp_path


def load(folder, text, encoding="utf-8", **settings):
    (folder / "trials.csv").write_bytes(text.encode(encoding))
    return load_files(folder / "trials.csv", fs=100, **settings)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".5", ",5").replace("\n", ";\r\n"), "cp1252"),
        ("My study\n\n" + CLEAN.replace("file,label,start_s", " File , LABEL ,Start (s)"), "utf-8"),
        (CLEAN.replace("/", "\\").replace(",1\n", ",1.0\n,,,,\n").replace("ó", "o\u0301"), "utf-8"),
        (CLEAN.replace("\n", "\r"), "utf-8"),
        (CLEAN.replace("repetition\n", "repetition\n,,[s],s,\n").replace("1.5", "1.5 s"), "utf-8"),
    ],
)
def test_manifests_as_people_save_them(folder, text, encoding):
    trials = load(folder, text, encoding).trials
    found = [(t.name, t.label, t.start, t.stop, t.repetition) for t in trials]
    assert found == [("s/a.npy", "flexión", 50, 150, "1"), ("s/b.npy", "rest", 0, 200, "2")]
    np.testing.assert_array_equal(trials[0].emg(), np.load(folder / "s/a.npy")[50:150].astype(np.float32))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file\ns/c.npy", 'row 2: "s/c.npy" does not exist'),
        ("file,label\n", "lists no trials"),
        ("file,label\ns/a.npy,x\ns/b.npy,", 'row 3: "s/b.npy" has no label'),
        ("file,split\ns/a.npy,tets", "train, val or test"),
        ("file,stop_s\ns/a.npy,1500", "lasts 2 s"),
        ("file,start_s\ns/a.npy,soon", 'start_s is "soon"'),
        ("file,onset\ns/a.npy,1", "onset_s"),
        ("file,start_s,onset_s\ns/a.npy,1,0.5", "outside the trial"),
    ],
)
def test_bad_manifests_name_the_row_and_the_cause(folder, text, message):
    with pytest.raises(InputError, match=message):
        load(folder, text)


def test_labels_that_differ_only_in_case_get_a_warning(folder):
    with pytest.warns(UserWarning, match='labels "Rest", "rest" count as different'):
        load(folder, CLEAN.replace("flexión", "Rest"))


def test_files_are_matched_by_channel_name_and_unit(tmp_path):
    x = np.random.default_rng(0).standard_normal((50, 2))
    pd.DataFrame(x, columns=["FCR (mV)", "ECU (mV)"]).to_csv(tmp_path / "a.csv", index=False)
    pd.DataFrame(x[:, ::-1] / 1000, columns=["ecu (V)", "fcr (V)"]).to_csv(tmp_path / "b.csv", index=False)
    first, second = load_files(tmp_path, fs=100).trials
    np.testing.assert_allclose(second.emg(), first.emg(), rtol=1e-5)
    pd.DataFrame(x[:, :1], columns=["FCR (mV)"]).to_csv(tmp_path / "c.csv", index=False)
    with pytest.raises(InputError, match=r'"c.csv" has 1 channel, but .* "ECU"'):
        load_files(tmp_path, fs=100)


@pytest.mark.parametrize("manifest", [False, True])
def test_a_label_column_cuts_a_recording_into_repetitions(tmp_path, manifest):
    table = force_table(2, 100).rename(columns={"force": "cue"}).assign(cue=np.repeat([0, 7, 0, 7], 50))
    table.to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "m.csv").write_text("file,label_column\na.csv,cue\n")
    study = load_files(tmp_path / "m.csv") if manifest else load_files(tmp_path / "a.csv", label_column="cue")
    assert study.channels == ["fcr", "fcu", "ecr"]
    expected = [("0", "1", 0), ("7", "1", 50), ("0", "2", 100), ("7", "2", 150)]
    assert [(t.label, t.repetition, t.start) for t in study.trials] == expected


def test_targets_in_a_slower_file_are_aligned(tmp_path):
    force_table(4, 500).drop(columns="force").to_csv(tmp_path / "emg.csv", index=False)
    time = np.arange(320) / 80
    pd.DataFrame({"time": time, "wrist": 3 * time}).to_csv(tmp_path / "angle.csv", index=False)
    study = load_files(tmp_path / "emg.csv", target_path=tmp_path / "angle.csv")
    assert study.targets == ["wrist"]
    np.testing.assert_allclose(study.trials[0].aux(["wrist"])[:1990, 0], 3 * np.arange(1990) / 500, atol=1e-4)


def test_a_long_gap_is_refused_or_splits_the_trial(tmp_path):
    table = force_table(4, 500)
    table.loc[700:999, "fcu"] = np.nan
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="NaN"):
        load_files(tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="leaves out 300 samples"):
        trials = load_files(tmp_path / "a.csv", gaps="split").trials
    assert [(t.start, t.stop, t.repetition) for t in trials] == [(0, 700, "1"), (1000, 2000, "1")]


def test_recordings_beyond_the_memory_budget_are_dropped_and_read_again(folder, monkeypatch):
    monkeypatch.setattr(sources, "_BUDGET_BYTES", 3000)
    first, second = load(folder, CLEAN).trials
    assert list(sources._recent) == [second.source]
    assert first.emg().shape == (100, 3) and list(sources._recent) == [first.source]


def test_the_centre_of_a_contraction_is_found_and_a_steady_trial_is_taken_whole(folder):
    noise = np.random.default_rng(0).standard_normal((1000, 3))
    np.save(folder / "s/a.npy", noise * np.repeat([1, 20, 20, 1, 1], 200)[:, None])
    np.save(folder / "s/b.npy", noise)
    trials = CentralContraction(0.7)(load_files(folder, fs=100)).trials
    assert [(t.start, t.stop) for t in trials] == [pytest.approx((260, 540), abs=3), (150, 850)]
