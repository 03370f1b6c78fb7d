"""Reading given firings. The other programs' files are written here as their sources show them."""

import gzip
import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from emgsyn.decoder.framing import Place
from emgsyn.decomposition.firing_files import firings_of_array, firings_of_trials
from emgsyn.errors import InputError, InputWarning

FS, LENGTH = 2048, 9000
EXPECTED = {1: [0, 1024, 3072], 4: [512, 8192]}


def read(path, fs=FS, length=LENGTH):
    firings = firings_of_array(path, fs, length)
    return {number: train.tolist() for number, train in zip(firings.numbers, firings.trains, strict=True)}


def table(folder, text, name="edited.csv"):
    (folder / name).write_text(text.replace("|", "\n") + "\n", "utf-8")
    return folder / name


@pytest.mark.parametrize(
    "text",
    [
        "unit,sample,time_s|1,0,0.0|1,1024,0.5|1,3072,1.5|4,512,0.25|4,8192,4.0",
        "\ufeffUnit;Sample;Time (s)|4;8.192;4||1;3.072;1,5|;;|1;0;0|4;512;0,25|1;1.024;0,5",
        "Checked on Monday||sample\tunit\tremark|0\t1|1024\t1.0\tadded|3072\t1|512\t4|8192\t4",
        "unit,sample,time_s|1,0,0.0|1,,0.5|1,3072|4,512,0.25|4,8192,4.0",  # rows that were typed in
        "unit,sample,time_s|1,0,0|1,1024,0|1,3072,2|4,512,0|4,8192,4",  # as shown without decimals
        "unit,sample,time_s|1,1,0.0|1,1025,0.5|1,3073,1.5|4,513,0.25|4,8193,4.000001",  # counted from 1
        "unit,sample,time_s|1,0,0.0|1,5000,0.5|1,15000,1.5|4,2500,0.25|4,40000,4.0",  # at 10 kHz
        "MU,time_ms|1,0|1,500|1,1500|4,250|4,4000",
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, text):
    assert read(table(tmp_path, text)) == EXPECTED


def test_repeated_rows_count_once_and_named_units_get_numbers(tmp_path):
    with pytest.warns(InputWarning, match="1 repeat"):
        assert read(table(tmp_path, "unit,sample|MU10,7|MU2,5|MU2,5")) == {1: [5], 2: [7]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,time|1,0.5", 'no header with "unit"'),
        ("unit,sample", "holds no firings"),
        ("unit,sample|1,0.5", 'row 2: 0.5 is no whole sample.*"time_s"'),
        ("unit,sample|1,5|1,soon", 'row 3: "soon" is not a number'),
        ("unit,sample|1,-5", "outside the recording"),
        ("unit,sample|1,9000", "Count samples from 0"),
        ("unit,sample|1,5|2,90000", "unit 2 fires at sample 90000"),
        ("unit,sample|,5", "row 2 names no unit"),
        ("unit,sample,time_s|1,5,0.002441|1", "row 3 has neither"),
        (
            "unit,sample,time_s|1,1024,0.5|1,2048,1.0|1,3000,1.500001",
            "row 4 has the sample 3000 but the time",
        ),
        ("unit,time_s|1,0,5", "row 2 has more cells"),
        ("trial,unit,sample|a,1,5|b,1,5", "several trials"),
    ],
)
def test_a_bad_table_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"edited\.csv.*{message}"):
        read(table(tmp_path, text))


@pytest.mark.parametrize("firings", [5, [5, 6], [["a"]], [[0.5]], [], [[np.nan]], {1: [5]}])
def test_bad_arrays_are_refused(firings):
    with pytest.raises(InputError, match="firings"):
        read(firings)


@pytest.mark.parametrize("opener", [gzip.open, open])
def test_openhdemg_s_file_may_have_another_rate_and_an_empty_unit(tmp_path, opener):
    pulses = [[0, 2048, 6144], [], [], [1024, 16384]]
    content = {"MUPULSES": pulses, "FSAMP": 2.0 * FS, "EMG_LENGTH": 2 * LENGTH, "SOURCE": "OTB"}
    with opener(tmp_path / "a.json", "wt") as file:
        json.dump({key: json.dumps(value) for key, value in content.items()}, file)
    with pytest.warns(InputWarning, match='units "2", "3", with no firings'):
        assert read(tmp_path / "a.json") == EXPECTED
    with pytest.warns(InputWarning, match="no firings"), pytest.warns(InputWarning, match="9000 samples"):
        read(tmp_path / "a.json", length=2 * LENGTH)


def cells(rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for row, column in np.ndindex(array.shape):
        array[row, column] = np.array([rows[row][column]], float)
    return array


def save_7_3(path, variables):
    """As MATLAB does it: arrays transposed, cells as references, and an empty array as its shape."""

    def store(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            return [store(inner, *item) for item in value.items()]
        value = np.atleast_2d(value)
        if value.dtype == object:
            references = np.empty(value.shape, h5py.ref_dtype)
            for index in np.ndindex(value.shape):
                references[index] = store(hidden, str(len(hidden)), value[index]).ref
            value = references
        dataset = group.create_dataset(name, data=value.T if value.size else np.array(value.shape, "u8"))
        if not value.size:
            dataset.attrs["MATLAB_empty"] = np.uint8(1)
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        hidden = file.create_group("#refs#")
        for item in variables.items():
            store(file, *item)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [savemat, save_7_3])
def test_muedit_s_files_count_from_1_and_their_edition_wins(tmp_path, save):
    path, found = tmp_path / "a.mat", cells([[[1, 50], [7]], [[9, 90, 900], []]])  # two grids
    signal = {"data": np.zeros((4, LENGTH)), "fsamp": float(FS), "Dischargetimes": found}
    save(path, {"signal": signal})
    assert read(path) == {1: [0, 49], 2: [6], 3: [8, 89, 899]}
    flagged = [1, FS]
    save(path, {"signal": signal, "edition": {"Dischargetimes": cells([[flagged, [8]], [[9, 900], []]])}})
    assert read(path) == {1: [7], 2: [8, 899]}
    save(path, {"signal": signal | {"Dischargetimes": cells([[[5]]])}})
    assert read(path) == {1: [4]}
    save(path, {"signal": {"data": signal["data"], "fsamp": float(FS)}})
    with pytest.raises(InputError, match=r"a\.mat: it lacks signal\.Dischargetimes"):
        read(path)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match=r"a\.mat: it is cut short"):
        read(path)


@pytest.mark.parametrize(
    ("name", "content"), [("a.json", b"[1]"), ("a.json", b"\x1f\x8b\x08"), ("a.pkl", b"\x80\x04\x95\0\0\0")]
)
def test_other_files_are_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        read(tmp_path / name)


def test_trials_are_named_by_a_column_or_by_a_star(tmp_path):
    places = [Place(name, index, 0, (0, LENGTH)) for index, name in enumerate(["s1/a.npy", "b.npy", "c.npy"])]
    table(tmp_path, "unit,sample|1,5", "s1_a_npy-ok.csv")
    table(tmp_path, "unit,sample|1,6", "b-ok.csv")
    for setting in (table(tmp_path, "trial,unit,sample|s1/a.npy,1,5|b.npy,1,6"), tmp_path / "*-ok.csv"):
        found = firings_of_trials(setting, FS, places)
        assert [own and own.trains[0].tolist() for own in found] == [[5], [6], None]
        with pytest.raises(InputError, match=r'but none of "c\.npy"'):
            firings_of_trials(setting, FS, places[2:])
    with pytest.raises(InputError, match="which of 3 recordings"):
        firings_of_trials(tmp_path / "b-ok.csv", FS, places)
    with pytest.raises(InputError, match="matches no file"):
        firings_of_trials(tmp_path / "*.json", FS, places)
