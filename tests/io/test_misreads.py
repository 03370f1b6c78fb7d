"""Files that are easy to read wrongly in silence."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import emgsyn
from emgsyn import InputError, InputWarning, Recording, read
from emgsyn.io.jitter import without_jitter
from emgsyn.io.text.titles import stated_rate
from tests.io import writers
from tests.io.writers import COUNTS, EMG, FORCE, TIME, rows

pytestmark = pytest.mark.filterwarnings("error::emgsyn.errors.InputWarning")
NOISE = np.random.default_rng(0).normal(size=(1000, 8))
ANGLE = (30 + 25 * np.sin(6 * TIME)).round(1)
ENVELOPE = np.convolve(np.abs(NOISE[:, 0]) * (0.1 + np.sin(6 * TIME) ** 2), np.ones(50) / 50, "same")


def table(saved, **columns):
    return saved(pd.DataFrame({"time": TIME} | columns).to_csv(index=False))


def test_the_collected_faults_read_as_expected(shared):
    warnings.simplefilter("ignore", InputWarning)
    for name, expected in json.loads((shared / "faults/expected.json").read_text()).items():
        path, options = shared / "faults" / name, expected.get("options", {})
        recording, names = read(path, **options), expected.get("emg_channels")
        assert (recording.fs, recording.unit) == (expected["sampling_rate_hz"], expected["unit"]), name
        assert recording.channels == names or len(recording.channels) == expected["n_channels"], name
        assert len(recording.emg) == expected.get("blocks", [expected["n_samples"]])[0], name
        if "first_three" in expected:
            np.testing.assert_allclose(recording.emg[:3, 0], expected["first_three"], rtol=1e-6, err_msg=name)
        if count := expected.get("trials") or len(expected.get("blocks", [])):
            assert len(emgsyn.load(path, **options).trials) == count, name
        if gap := expected.get("gap_samples"):
            assert np.flatnonzero(np.isnan(recording.emg[:, 0])).tolist() == list(range(*gap))
            assert {text: int((recording.aux["M"] == text).argmax()) for text in "ab"} == expected[
                "markers_at"
            ]
        for text, span in expected.get("events", {}).items():
            assert (np.flatnonzero(recording.aux["annotations"] == text)[[0, -1]] + [0, 1]).tolist() == [
                1000 * s for s in span
            ]
        if changes := expected.get("label_changes_at"):
            assert (np.flatnonzero(np.diff(recording.aux["restimulus"][:2800])) + 1).tolist() == changes


@pytest.mark.parametrize(
    ("columns", "emg"),
    [
        ({"Mass_L": 0, "Temp_L": 1, "knee": ANGLE, "mode": TIME // 0.5}, ["Mass_L", "Temp_L"]),
        ({"masseter": 0, "Temp": 1}, ["masseter", "Temp"]),
        ({"masseter": 0, "Temp": 36 + NOISE[:, 1] / 100, "Temp_L": 33 + TIME}, ["masseter"]),
        ({"EMG1": 0, "EMG1 RMS": ENVELOPE, "EMG1_rect": np.abs(NOISE[:, 0])}, ["EMG1"]),
        ({"TA env": ENVELOPE, "PL": ENVELOPE[::-1], "SO rms": ENVELOPE**2}, ["TA env", "PL", "SO rms"]),
        ({"Dig": 0, "Orb": np.sin(2 * np.pi * 50 * TIME) + NOISE[:, 1] / 50}, ["Dig", "Orb"]),
        ({"EMG (uV)": 0, "C3 (uV)": 1, "F4-M1 (uV)": 2, "LOC (uV)": 3, "Chin (uV)": 4}, ["EMG", "Chin"]),
        ({"C3": 0, "C4": 1, "A1": 2}, ["C3", "C4", "A1"]),
        ({"EMG_Status1": TIME * 0 + 128, "EMG_CH1": 0}, ["EMG_CH1"]),
    ],
)
def test_roles_follow_name_unit_and_signal(saved, columns, emg):
    signals = {name: NOISE[:, value] if isinstance(value, int) else value for name, value in columns.items()}
    assert read(table(saved, **signals)).channels == emg


@pytest.mark.parametrize(
    ("emg", "words"),
    [
        (np.vstack([[800, 800], EMG]), r"first row \(800, 800\)"),
        (np.column_stack([EMG, TIME * 0 + 5]), '"ch3" never changes'),
        (np.column_stack([EMG, TIME * 0]), '"ch3" never changes'),
        (np.column_stack([ANGLE, EMG]), '"ch1" is far smoother'),
        (np.r_[EMG[:, 0], EMG[:, 1], FORCE][:, None], "3 signals were joined end to end"),
    ],
)
def test_an_implausible_reading_warns_and_is_explained(tmp_path, emg, words):
    np.save(tmp_path / "a.npy", emg)
    with pytest.warns(InputWarning, match=words):
        read(tmp_path / "a.npy", 1000)
    explained = pd.Series(emgsyn.inspect(tmp_path / "a.npy", 1000).summary["warnings"])
    assert explained.str.contains(f'{words}|is flat: "ch3"').any()


def test_a_study_raises_each_doubt_once(tmp_path):
    for name in "abc":
        np.save(tmp_path / f"{name}.npy", np.column_stack([ANGLE, EMG]))
    with pytest.warns(InputWarning, match="smoother") as caught:
        emgsyn.load(tmp_path, 1000)
    assert len(caught) == 1


def test_an_unknown_layout_is_refused_with_what_was_seen(saved):
    with pytest.raises(InputError, match=r"starts with the bytes 01 02 03 .*encoding="):
        read(saved(bytes(range(1, 20)) * 50, "a.xyz"))
    with pytest.raises(InputError, match=r"closed format of LabChart\. Export it as text"):
        read(saved(bytes(100), "a.adicht"))


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        *(("# Sampling Rate (Hz):= 1000.00", 1000), ("SampFreq=2 kHz", 2000), ("Rate: 1500 samples/s", 1500)),
        *(
            ("Sampling interval: 0.333333 ms", 3000),
            ("dt [us] = 500", 2000),
            ("Samples per second, 512", 512),
        ),
        *(("Heart rate: 60", None), ("Interval: 5 s", None), ("Interval = 0.488 ms", 2048)),
    ],
)
def test_spellings_of_a_rate(line, rate):
    assert stated_rate([line]) == rate


def test_a_header_of_keys_and_values_gives_names_and_units(saved):
    header = "# Simple Text Format\n# Sampling Rate (Hz):= 500.00\n# Units:= mV\n# Labels:= EMG\tACC\n"
    recording = read(saved(header + rows(*EMG.T, separator="\t")))
    assert (recording.fs, recording.channels, recording.unit, list(recording.aux)) == (
        500,
        ["EMG"],
        "mV",
        ["ACC"],
    )


def test_edf_events_nest_and_an_instant_stays_one(tmp_path):
    import edfio

    events = [(0.1, 0.6, "grip"), (0.2, 0.1, "beep"), (0.4, None, "blink"), (0.8, 0, "tap")]
    signals = [edfio.EdfSignal(EMG[:, 0], 1000, label="EMG")]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*event) for event in events]).write(
        tmp_path / "a.edf"
    )
    recording = read(tmp_path / "a.edf")
    lengths = [100, 100, 100, 100, 1, 299, 100, 1, 199]
    expected = np.repeat(["", "grip", "beep", "grip", "blink", "grip", "", "tap", ""], lengths)
    np.testing.assert_array_equal(recording.aux["annotations"], expected)
    assert recording.events == tuple((onset, text) for onset, _, text in events)


@pytest.mark.parametrize("losses", [{}, {4000: 60}, {3000: 200, 3400: 100, 9000: 40}])
@pytest.mark.parametrize("clock", [1.0, 1.004])
@pytest.mark.parametrize("seed", range(3))
def test_late_packets_are_jitter_and_lost_ones_are_gaps(losses, clock, seed):
    random, samples = np.random.default_rng(seed), np.arange(12_000)
    delays = 0.005 + random.exponential(0.004, 600) + 0.15 * (np.arange(600) == 330)  # one for each packet
    arrivals = np.maximum.accumulate(clock * samples[19::20] / 1000 + delays)
    stamps = 7000 + np.repeat(arrivals, 20) - (19 - samples % 20) / 1000
    kept = ~np.any(
        [samples < 0, *((start <= samples) & (samples < start + n) for start, n in losses.items())], axis=0
    )
    errors = without_jitter(stamps[kept], 1000) - clock * samples[kept] / 1000
    assert np.ptp(errors) < 0.006


@pytest.mark.parametrize(("length", "changes_at"), [(700, 350), (1100, 550), (500, 499), (140, 496)])
def test_labels_are_stretched_only_if_their_rate_divides_the_emg_s(tmp_path, length, changes_at):
    savemat(tmp_path / "a.mat", {"emg": EMG, "fs": 1000, "label": np.arange(length) >= length // 2})
    with pytest.warns(InputWarning, match="label_fs"):
        assert np.nanargmax(read(tmp_path / "a.mat").aux["label"]) == pytest.approx(changes_at, abs=1)


def test_a_delsys_file_of_two_rates_is_resampled(tmp_path):
    data = [np.sin(2 * np.pi * 40 * TIME), np.pad(np.sin(2 * np.pi * 40 * TIME[::2]), (0, 500))]
    savemat(tmp_path / "a.mat", {"Channels": ["A: EMG 1", "B: EMG 2"], "Fs": [1000.0, 500.0], "Data": data})
    np.testing.assert_allclose(*read(tmp_path / "a.mat").emg[40:-40].T, atol=1e-3)


def test_openbci_states_its_number_of_channels(saved):
    header = "%OpenBCI Raw EEG Data\n%Number of channels = 6\n%Sample Rate = 200.0 Hz\n"
    assert len(read(saved(header + rows(np.arange(1000) % 256, *NOISE.T, FORCE))).channels) == 6
    with pytest.warns(InputWarning, match="first 4 of 6 columns"):
        read(saved(header.replace("%Number of channels = 6\n", "") + rows(np.arange(1000), *NOISE.T[:6])))


@pytest.mark.parametrize(("model", "grids"), [("GR08MM1305", 1), ("HD08MM1305", 0)])
def test_otb_uses_the_stored_gain_and_only_confirmed_wirings(tmp_path, model, grids):
    channels = "".join(f'<Channel ID="{model}" Index="{index}" Gain="1"/>' for index in range(64))
    device = (
        '<Device Name="SESSANTAQUATTRO" SampleFrequency="2000" ad_bits="16" DeviceTotalChannels="65">'
        f'<Adapter ID="AD1x64SE" Gain="128">{channels}<Channel ID="Feedback 1" Index="64"/></Adapter>'
        "</Device>"
    )
    counts = np.tile(COUNTS, 33)[:, :65].astype("<i2")
    writers.tar(tmp_path / "a.otb+", {"1.xml": device.encode(), "1.sig": counts.tobytes()})
    with warnings.catch_warnings(record=True, action="always") as caught:
        recording = read(tmp_path / "a.otb+")
    np.testing.assert_allclose(recording.emg, counts[:, :64] * 4800.0 / 2**16 / 128, rtol=1e-6)
    assert len(recording.grids) == grids and ["not confirmed" in str(w.message) for w in caught] == [True] * (
        1 - grids
    )


def blocks_of(path, **options):
    with pytest.warns(InputWarning, match="2 separate recordings.*block=N"):
        first = read(path, **options)
    return first, read(path, block=2, **options)


@pytest.mark.parametrize("kind", ["labchart", "labchart with one header", "table", "smr", "cells"])
def test_blocks_are_read_one_at_a_time_and_are_trials_of_a_study(tmp_path, kind):
    warnings.filterwarnings("ignore", ".*times start again")
    path = tmp_path / {"smr": "a.smr", "cells": "a.mat"}.get(kind, "a.txt")
    if kind == "smr":
        writers.spike2_native(path, starts=(0, 500_000))
    elif kind == "cells":
        trials = np.empty(2, dtype=object)
        trials[:] = [EMG.T, EMG.T.copy()]
        savemat(
            path, {"data": {"trial": trials, "fsample": 1000, "label": np.array(writers.NAMES, dtype=object)}}
        )
    else:
        (writers.plain if kind == "table" else writers.labchart_text)(path)
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(lines + lines[0 if kind == "labchart" else -1000 :]))
    for recording in blocks_of(path):
        np.testing.assert_allclose(recording.emg, EMG, rtol=1e-6)
        assert (recording.fs, recording.channels, recording.blocks) == (1000, writers.NAMES, 2)
    assert [len(trial) for trial in emgsyn.load(path, targets=[]).trials] == [1000, 1000]
    with pytest.raises(InputError, match="no block 3"):
        read(path, block=3)
    (tmp_path / "m.csv").write_text(f"file,label,start_s\n{path.name},a,0.5\n")
    with pytest.raises(InputError, match='"block" column'):
        emgsyn.load(tmp_path / "m.csv")
    (tmp_path / "m.csv").write_text(f"file,label,start_s,block\n{path.name},a,0.5,2\n")
    assert [len(trial) for trial in emgsyn.load(tmp_path / "m.csv").trials] == [500]


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0), (1, 0, 2)])
@pytest.mark.parametrize("save", [np.savez, lambda path, **arrays: savemat(path, arrays)])
def test_epochs_are_trials_in_any_order_of_axes(tmp_path, axes, save):
    epochs, labels = NOISE.reshape(5, 200, 8), ["a", "b", "a", "b", "c"]
    with (tmp_path / "a.bin").open("wb") as file:
        save(file, emg=epochs.transpose(axes), fs=200, labels=labels)
    study = emgsyn.load(tmp_path / "a.bin")
    np.testing.assert_allclose([trial.emg() for trial in study.trials], epochs, rtol=1e-6)
    assert [trial.label for trial in study.trials] == labels


def test_epochs_that_nothing_describes_say_how_they_were_taken(tmp_path):
    np.save(tmp_path / "a.npy", NOISE.reshape(5, 200, 8))
    with pytest.warns(InputWarning, match="5 trials of 200 samples and 8 channels.*transpose") as caught:
        assert len(emgsyn.load(tmp_path / "a.npy", 200).trials) == 5
    assert len(caught) == 1 and len(emgsyn.load(tmp_path / "a.npy", 200, transpose=True).trials) == 8


def test_a_recording_goes_to_mne_and_back(examples, tmp_path):
    import mne

    recording = read(examples["data.edf"]["path"])
    raw = recording.to_mne()
    assert raw.get_channel_types() == ["emg", "emg", "misc"] and raw.annotations.description.tolist() == [
        "go"
    ]
    np.testing.assert_allclose(raw.get_data("emg").T, EMG / 1000, atol=1e-12)
    again = Recording.from_mne(raw, unit="mV")
    pd.testing.assert_frame_equal(again.to_frame(), recording.to_frame())
    assert Recording.from_mne(raw.copy().crop(0.1)).events[0][0] == pytest.approx(0.15)

    events = np.array([[100, 0, 1], [600, 0, 2]])
    epochs = mne.Epochs(raw, events, {"open": 1, "fist": 2}, 0, 0.199, baseline=None, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    trials = emgsyn.load(tmp_path / "a-epo.fif", targets=[]).trials
    assert [(trial.label, len(trial)) for trial in trials] == [("open", 200), ("fist", 200)]
