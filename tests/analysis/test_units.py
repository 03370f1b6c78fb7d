import gzip
import io
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import emgsyn
from emgsyn.cli.main import main
from emgsyn.decomposition.firing_files import firings_of_array
from emgsyn.decomposition.muedit import write_muedit
from emgsyn.decomposition.openhdemg import electrode_spacing
from emgsyn.evaluation.firings import best_agreement
from tests.analysis.outputs import assert_same_files
from tests.mixtures import mixture

QUICK = ["data.fs=2048", "search.rounds=3", "search.starts=24"]
OPENHDEMG = Path(__file__).parents[2] / ".benchmarks/openhdemg/bin/python"
EMG, TRAINS = mixture(seconds=9)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    if os.name == "nt":
        pytest.skip("Windows allows no < or > in the name of a file")
    folder = tmp_path_factory.mktemp("decompose")
    np.save(folder / "<b>$x_1$.npy", 1e-4 * EMG)
    main(["decompose", f"data.path={folder / '<b>$x_1$.npy'}", f"output_dir={folder / 'run'}", *QUICK])
    return folder / "run"


def firings(folder):
    return [unit["sample"].to_numpy() for _, unit in pd.read_csv(folder / "firings.csv").groupby("unit")]


def test_a_recording_without_targets_gives_firings_quality_and_a_page(run):
    assert best_agreement(TRAINS, firings(run), 2048).min() > 0.95
    assert pd.read_csv(run / "units.csv")["firings"].tolist() == [len(train) for train in firings(run)]
    summary = json.loads((run / "summary.json").read_text())
    assert (summary["format_version"], summary["units"], summary["plausible_units"]) == (1, 4, 4)
    assert "&lt;b&gt;$x_1$" in (run / "report.html").read_text()


@pytest.mark.renders
@pytest.mark.slow
def test_python_gives_the_command_s_files_and_numbers(run, tmp_path):
    study = emgsyn.load(run.parent / "<b>$x_1$.npy", fs=2048)
    analysis = emgsyn.analyse_units(study, output_dir=tmp_path, overrides=QUICK[1:])
    assert_same_files(run, analysis.path)
    units = analysis.to_frame()
    pd.testing.assert_frame_equal(analysis.firings.drop(columns="trial"), pd.read_csv(run / "firings.csv"))
    np.testing.assert_allclose(units["sil"], pd.read_csv(run / "units.csv")["sil"], atol=1e-4)
    assert set(units["trial"]) == {"<b>$x_1$.npy"} and units["plausible"].tolist() == [True] * 4
    assert "1 trial: 4 units, 4 plausible" in repr(analysis) and analysis.report.is_file()


@pytest.mark.slow
def test_arrays_give_rows_only_for_the_trials_with_units(tmp_path):
    noise = np.random.default_rng(0).standard_normal((8000, EMG.shape[1]))
    study = emgsyn.Study.from_arrays([noise, EMG[: 5 * 2048]], fs=2048)
    analysis = emgsyn.analyse_units(study, output_dir=tmp_path, overrides=QUICK[1:])
    counts = analysis.firings.groupby(["trial", "unit"]).size()
    assert counts.to_dict() == analysis.to_frame().set_index(["trial", "unit"])["firings"].to_dict()
    assert set(analysis.firings["trial"]) == {study.trials[1].name}


def test_the_openhdemg_file_holds_the_signal_and_the_firings(run):
    with gzip.open(run / "openhdemg.json", "rt") as file:
        content = json.load(file)
    raw, binary = (
        pd.read_json(io.StringIO(content[k]), orient="split") for k in ("RAW_SIGNAL", "BINARY_MUS_FIRING")
    )
    np.testing.assert_allclose(raw, 1e-4 * EMG, atol=1e-8)
    assert json.loads(content["IED"]) == 8 and "8 mm between electrodes" in (run / "report.html").read_text()
    assert electrode_spacing(["VL - GR04MM1305 (1)", "VL - GR04MM1305 (2)"]) == 4
    expected = [train.tolist() for train in firings(run)]
    assert (
        json.loads(content["MUPULSES"])
        == [np.flatnonzero(binary[unit]).tolist() for unit in binary]
        == expected
    )


@pytest.mark.skipif(not OPENHDEMG.exists(), reason="CONTRIBUTING.md says how to install openhdemg for this")
def test_openhdemg_opens_the_file_and_agrees_on_its_quality(run):
    code = (
        "import sys, openhdemg.library as hd; file = hd.emg_from_json(sys.argv[1]);"
        "units = [(file['IPTS'][unit], train) for unit, train in enumerate(file['MUPULSES'])];"
        "print(hd.compute_sil(*units[0]), *(hd.compute_pnr(*unit, file['FSAMP']) for unit in units))"
    )
    output = subprocess.check_output([OPENHDEMG, "-c", code, run / "openhdemg.json"], text=True)
    (sil, *pnr), units = map(float, output.split()), pd.read_csv(run / "units.csv")
    assert sil == pytest.approx(units["sil"][0], abs=0.005)
    np.testing.assert_allclose(units["pnr_db"], pnr, atol=0.02)


def test_each_trial_of_a_manifest_gets_a_folder_and_the_recordings_clock(command, tmp_path):
    np.save(tmp_path / "a.npy", EMG)
    (tmp_path / "trials.csv").write_text("file,start_s,stop_s\na.npy,0,1\na.npy,4,9\n")
    arguments = [
        f"data.path={tmp_path / 'trials.csv'}",
        f"output_dir={tmp_path / 'run'}",
        "openhdemg.enabled=false",
    ]
    status, _, errors = command("decompose", *arguments, *QUICK)
    assert status == 0
    assert "lasts 1 s" in errors
    (folder,) = (tmp_path / "run/trials").iterdir()
    assert best_agreement([train[train > 4 * 2048] for train in TRAINS], firings(folder), 2048).min() > 0.9
    assert f"trials/{folder.name}/report.html" in (tmp_path / "run/report.html").read_text()
    assert not (folder / "openhdemg.json").exists()


@pytest.mark.slow
def test_without_a_path_it_says_that_the_data_are_simulated(command, tmp_path):
    sizes = ["rows=4", "columns=4", "rest_s=0", "ramp_s=0.3", "hold_s=3", "units_per_muscle=8"]
    settings = [*QUICK[1:], "search.components=16", *(f"data.simulation.{size}" for size in sizes)]
    status, output, _ = command("decompose", f"output_dir={tmp_path}", *settings)
    assert (status, "simulated" in output) == (0, True)
    assert pd.read_csv(tmp_path / "units.csv")["true_agreement"].median() > 0.9


def test_noise_is_one_error_that_suggests_the_rms_front_end(command, tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).standard_normal((8000, 6)))
    status, _, errors = command(
        "decompose", f"data.path={tmp_path / 'noise.npy'}", f"output_dir={tmp_path / 'run'}", *QUICK
    )
    assert (status, errors.count("\n"), "frontend=rms" in errors) == (1, 1, True)
    assert not (tmp_path / "run").exists()


def test_a_person_s_units_keep_their_track_and_get_thresholds_from_the_force(tmp_path):
    half, force = len(EMG) // 2, np.minimum(np.arange(len(EMG) // 2) / 2048, 2)[:, None]
    signals = [EMG[:half], 0.5 * EMG[half:], EMG[:half]]
    study = emgsyn.Study.from_arrays(signals, fs=2048, targets=[force] * 3, subjects=["a", "a", "b"])
    analysis = emgsyn.analyse_units(study, output_dir=tmp_path, overrides=QUICK[1:])
    truth, fired = {}, analysis.firings.groupby(["trial", "unit"])["sample"]
    for trial, offset in zip(study.trials[:2], (0, half), strict=True):
        for row in analysis.tracks[analysis.tracks["trial"] == trial.name].itertuples():
            train = fired.get_group((trial.name, row.unit)).to_numpy() + offset
            truth.setdefault(row.track, []).append(best_agreement(TRAINS, [train], 2048).argmax())
    assert sorted(map(tuple, truth.values())) == [(unit, unit) for unit in range(4)]
    assert analysis.tracks["correlation"].notna().sum() == 4  # none for the other person
    assert pd.read_csv(tmp_path / "tracks.csv")["track"].tolist() == analysis.tracks["track"].tolist()
    units = analysis.to_frame()
    np.testing.assert_allclose(units["recruitment_threshold"], units["first_s"].clip(upper=2), atol=1e-3)
    np.testing.assert_allclose(units["plateau_rate_hz"], units["median_rate_hz"], rtol=0.15)


def again(run, firings, folder, command, *more):
    data = f"data.path={run.parent / '<b>$x_1$.npy'}"
    return command("decompose", data, "data.fs=2048", f"firings={firings}", f"output_dir={folder}", *more)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["openhdemg.json", "muedit.mat"])
def test_a_round_trip_keeps_the_firings(run, tmp_path, command, name):
    assert again(run, run / name, tmp_path, command)[0] == 0
    assert (tmp_path / "firings.csv").read_text() == (run / "firings.csv").read_text()
    before, after = (pd.read_csv(folder / "units.csv") for folder in (run, tmp_path))
    np.testing.assert_allclose(after["sil"], before["sil"], atol=0.02)


@pytest.mark.parametrize("name", ["firings.csv", "openhdemg.json", "muedit.mat"])
def test_a_file_of_the_results_is_read_back_and_never_replaced(run, command, name):
    content, read = (run / name).read_bytes(), firings_of_array(run / name, 2048, len(EMG))
    assert [train.tolist() for train in read.trains] == [train.tolist() for train in firings(run)]
    status, _, errors = again(run, run / name, run, command)
    assert (status, "is an input" in errors, (run / name).read_bytes()) == (1, True, content)


def test_edited_firings_keep_their_numbers_and_the_gap_is_reported(run, tmp_path, command):
    table = pd.read_csv(run / "firings.csv").query("unit != 2")
    gone = table.query("unit == 4").iloc[30]
    table = table.drop(gone.name).reset_index(drop=True)
    table[::-1].to_csv(tmp_path / "edited.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    assert again(run, tmp_path / "edited.csv", tmp_path, command, "openhdemg.enabled=false")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "firings.csv"), table)
    assert pd.read_csv(tmp_path / "units.csv")["unit"].tolist() == [1, 3, 4]
    worst = pd.read_csv(tmp_path / "suspects.csv").iloc[0]
    assert (worst["unit"], worst["kind"]) == (4, "missed") and abs(worst["sample"] - gone["sample"]) <= 1
    assert "Firings to check" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_each_trial_s_file_comes_back_on_the_recording_s_clock(tmp_path):
    np.save(tmp_path / "a.npy", EMG)
    (tmp_path / "trials.csv").write_text("file,start_s,stop_s\na.npy,0.5,4.5\na.npy,5,9\n")
    study = emgsyn.load(tmp_path / "trials.csv", fs=2048)
    first = emgsyn.analyse_units(study, output_dir=tmp_path / "first", overrides=QUICK[1:])
    first.firings.to_csv(tmp_path / "all.csv")
    for path in ("first/trials/*/muedit.mat", "first/trials/*/firings.csv", "all.csv"):
        second = emgsyn.analyse_units(study, output_dir=tmp_path / "second", firings=tmp_path / path)
        pd.testing.assert_frame_equal(second.firings, first.firings)
    with pytest.raises(emgsyn.InputError, match="holds one trial"):
        one = next(first.path.glob("trials/*/openhdemg.json"))
        emgsyn.analyse_units(study, output_dir=tmp_path / "second", firings=one)


def test_the_muedit_file_has_what_its_import_reads(tmp_path):
    units = emgsyn.decompose(EMG[:8192], 2048, firings=[train[train < 8192] for train in TRAINS])
    grids = [np.array([[11, 10], [9, -1]]), np.arange(8).reshape(4, 2)]  # channel 8 is on neither
    write_muedit(tmp_path / "a.mat", EMG[:8192], units, None, grids, 8)
    stored = loadmat(tmp_path / "a.mat")
    signal = stored["signal"][0, 0]
    assert "parameters" in stored and signal["ngrid"].item() == 3 and signal["target"].shape == (1, 8192)
    np.testing.assert_array_equal(signal["data"], EMG[:8192, [9, 10, 11, *range(9)]].T)
    assert [mask.shape for mask in signal["EMGmask"][0]] == [(3, 1), (8, 1), (1, 1)]
    assert signal["coordinates"][0, 0].tolist() == [[2, 1], [1, 2], [1, 1]]
    assert signal["Pulsetrain"][0, 0].shape == (1, 8192) and signal["Dischargetimes"][0, 1].size == 0
    np.testing.assert_array_equal(signal["Dischargetimes"][0, 0], units.spikes[3][None] + 1)
    np.testing.assert_array_equal(signal["Pulsetrain"][0, 0][0], units.sources[:, 3])
