"""Tables as people save them."""

import numpy as np
import pytest

from emgsyn import InputError, read
from emgsyn.errors import InputWarning
from emgsyn.io.reading import UnknownRateError, read_chunks
from emgsyn.io.text import fast_rows, spool
from emgsyn.io.text import rows as text_rows
from emgsyn.io.text.cells import read_cells
from emgsyn.io.text.lines import number

pytestmark = pytest.mark.filterwarnings("error::emgsyn.errors.InputWarning")
EMG = np.random.default_rng(1).normal(size=(80, 2)).round(4)
HEADER = "time,biceps,tríceps\n"
ROWS = "".join(f"{row / 500:.3f},{a},{b}\n" for row, (a, b) in enumerate(EMG))
CLEAN = HEADER + ROWS


def table(header, times, *others):
    columns = zip(times, *EMG.T, *others, strict=False)
    return header + "\n" * bool(header) + "".join(",".join(map(str, row)) + "\n" for row in columns)


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "separate accents": CLEAN.replace("í", "i\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "".join(
        f'"{line}"\n' for line in CLEAN.replace(",", '";"').replace(".", ",").split()
    ).replace(";", ","),
    "aligned columns": "".join("".join(f"{c:>12}" for c in line.split(",")) + "\n" for line in CLEAN.split()),
    "spaces around cells": CLEAN.replace(",", " , "),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "titles": "Trial 7, left arm\nSubject,12\n\n" + CLEAN,
    "comments": "# exported today\n# " + CLEAN + "# end\n",
    "units row": HEADER + "s,mV,mV\n" + ROWS,
    "units in names": "Time [s],biceps (mV),tríceps [mV]\n" + ROWS,
    "group row": ",Left arm,Left arm\n" + CLEAN,
    "blank rows": CLEAN.replace("\n0.020", "\n\n,,\n \n0.020") + ",,\n" * 9,
    "typographic minus": CLEAN.replace("-", "−"),
    "a time left blank": CLEAN.replace("\n0.000,", "\n#DIV/0!,").replace("\n0.020,", "\n,"),
    "milliseconds": table("Time (ms),biceps,tríceps", range(0, 160, 2)),
    "named microseconds": table("t_us,biceps,tríceps", range(0, 160_000, 2000)),
    "since 1970": table("timestamp,biceps,tríceps", range(1_700_000_000_000, 1_700_000_000_160, 2)),
    "past midnight": table(
        "Zeit,biceps,tríceps",
        np.datetime64("2024-01-01T23:59:59.900") + np.arange(0, 160, 2).astype("m8[ms]"),
    ),
    "clock time": table("when,biceps,tríceps", [f"1:02:03.{2 * row:03} PM" for row in range(80)]),
    "row numbers": "".join(f"{row - 1 if row else ''},{line}\n" for row, line in enumerate(CLEAN.split())),
    "frames and a stated rate": "Sampling rate: 0.5 kHz\n" + table("Frame,biceps,tríceps", range(80)),
    "an empty column of notes": CLEAN.replace("\n", ",Notes\n", 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_like_the_clean_table(form, saved):
    recording = read(saved(FORMS[form]))
    assert (recording.fs, recording.channels, recording.aux) == (500, ["biceps", "tríceps"], {})
    np.testing.assert_allclose(recording.emg, EMG, rtol=1e-12)


def test_a_code_page_is_assumed_aloud_or_named(saved):
    with pytest.warns(InputWarning, match='"tríceps" looks wrong.*encoding='):
        assert read(saved(CLEAN, encoding="cp1252")).channels[1] == "tríceps"
    path = saved(CLEAN.replace("tríceps", "трицепс"), encoding="cp1251")
    assert read(path, encoding="cp1251").channels[1] == "трицепс"
    assert read(saved("time,a (µV),b (µV)\n" + ROWS, encoding="cp1252")).unit == "uV"


@pytest.mark.parametrize("header", ["", "0,1,2,3,4,5,6,7\n"])
def test_a_table_without_names(header, saved):
    values = np.random.default_rng(0).integers(-128, 128, (50, 8))
    path = saved(header + "".join(",".join(map(str, row)) + "\n" for row in values))
    np.testing.assert_array_equal(read(path, 200).emg, values)
    assert read(path, 200).channels[-1] == ("7" if header else "ch8")
    with pytest.raises(UnknownRateError):
        read(path)


def test_unnamed_times_and_row_numbers_are_no_muscles(saved):
    assert read(saved(ROWS)).fs == 500
    assert read(saved(ROWS[ROWS.index("0.014,") :])).start_s == 0.014
    last = "".join(f"{a},{b},{row / 500}\n" for row, (a, b) in enumerate(EMG))
    for text in (ROWS, last, table("", range(80)), table("n,a,b", range(1, 81))):
        np.testing.assert_array_equal(read(saved(text), 500).emg, EMG)


def test_a_rising_signal_is_no_clock(saved):
    ramp = np.arange(80) ** 2 / 100
    with pytest.warns(InputWarning, match="far smoother"):
        assert read(saved(table("biceps,a,b", np.arange(80) / 100)), 500).channels == ["biceps", "a", "b"]
    np.testing.assert_array_equal(read(saved(table("", EMG[:, 0], ramp)), 500, aux=[3]).aux["3"], ramp)


def test_times_without_a_unit_are_not_guessed_at(saved):
    path = saved(table("time,a,b", range(0, 160, 2)))
    with pytest.raises(UnknownRateError, match=r"rises by 2 a row.*time_unit=ms"):
        read(path)
    assert read(path, time_unit="ms").fs == read(path, 500).fs == 500
    with pytest.warns(InputWarning, match="not 200 Hz"):
        read(path, 200)


def test_times_that_restart_give_blocks_and_those_that_fall_back_are_refused(saved):
    with pytest.warns(InputWarning, match="2 separate recordings|again at sample 81.*time_unit=samples"):
        assert len(read(saved(CLEAN + ROWS)).emg) == 80
    path = saved(CLEAN + "".join(ROWS.splitlines(keepends=True)[20:]))
    with pytest.raises(InputError, match=r"from 0\.158 to 0\.04 at sample 81.*time_unit=samples"):
        read(path)
    assert len(read(path, 500, time_unit="samples").emg) == 140


@pytest.mark.parametrize(
    ("fs", "digits"), [(2048, 3), (2048, 4), (1024, 3), (980, 3), (600, 3), (1259.259, 7)]
)
def test_rounded_times_give_the_rate_and_no_gaps(fs, digits, saved):
    lines = "".join(f"{row / fs:.{digits}f},{row % 7}\n" for row in range(5000))
    recording = read(saved("time,emg\n" + lines))
    assert (recording.fs, len(recording.emg)) == (pytest.approx(fs, rel=1e-6), 5000)


@pytest.mark.parametrize("digits", [5, 6])
def test_times_that_coarsen_as_they_grow(digits, saved):
    times = 70 + np.arange(70_000) / 2048
    recording = read(
        saved("time,emg\n" + "".join(f"{time:.{digits}g},{n % 7}\n" for n, time in enumerate(times)))
    )
    assert (recording.fs, len(recording.emg)) == (2048, 70_000)


@pytest.mark.parametrize("packet", [1, 2, 20])
def test_times_of_arrival_give_the_mean_rate_and_real_gaps_only(packet, saved):
    late = np.random.default_rng(0).exponential(0.002, 6000 // packet).repeat(packet)
    times = np.maximum.accumulate(
        np.arange(6000) // packet * packet / 200 + late + np.arange(6000) % packet * 1e-5
    )
    recording = read(saved("time,emg\n" + "".join(f"{time:.6f},{n % 7}\n" for n, time in enumerate(times))))
    assert (recording.fs, len(recording.emg)) == (200, 6000)
    times[3000:] += 2
    path = saved("time,emg\n" + "".join(f"{time:.6f},{n % 7}\n" for n, time in enumerate(times)))
    assert np.isnan(read(path, 200, gaps="split").emg).sum() == pytest.approx(400, abs=25)


def test_a_table_with_a_channel_in_each_row(saved):
    path = saved(
        "".join(
            f"{name}," + ",".join(map(str, values)) + "\n" for name, values in zip("ab", EMG.T, strict=True)
        )
    )
    with pytest.raises(InputError, match="transpose=true"):
        read(path, 100)
    recording = read(path, 100, transpose=True)
    assert recording.channels == ["a", "b"] and np.array_equal(recording.emg, EMG)


def test_thousands_or_fractions(saved):
    path = saved("a\tb\n" + "1,234\t12\n987\t2,500\n" * 5)
    with pytest.raises(InputError, match=r'"1,234" could be.*decimal=comma'):
        read(path, 100)
    assert read(path, 100, decimal="point").emg[0, 0] == 1234
    assert read(path, 100, decimal="comma").emg[0, 0] == 1.234
    assert read(saved("a;b\n1.234,5;0,5\n-2.000;1\n"), 100).emg.tolist() == [[1234.5, 0.5], [-2000, 1]]
    assert read(saved("emg\n0,5\n-1,25\n"), 100).emg.tolist() == [[0.5], [-1.25]]
    assert [number(cell) for cell in ("1,5", "1\u00a0234,5", "1,234.5", "−2e1")] == [1.5, 1234.5, 1234.5, -20]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(f",{EMG[50, 0]},", ",oops,"), 'line 52, column 2 holds "oops"'),
        (CLEAN.replace(f",{EMG[0, 0]},", ",oops,"), 'line 2, column 2 holds "oops"'),
        (CLEAN[: CLEAN.rindex(",")], "cut short: line 81"),
        (CLEAN.replace(".", ","), "names 3 columns, but its rows have up to 6"),
        (HEADER, "no rows of numbers"),
        ("file,label\na.csv,fist\nb.csv,rest\n", "no rows of numbers"),
        ("time,force (N)\n" + "".join(f"{row / 100},{row % 3}\n" for row in range(9)), "none of its signals"),
        (table("time,ch1,ch2,ch3", np.arange(80) / 500, ["nan"] * 80), '"ch3" holds only NaN'),
        (",".join(["1.5"] * 3000) + "\n", "transpose=true"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(text, message, saved):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_an_unnamed_column_of_classes_is_pointed_out(saved):
    values = np.column_stack(
        [np.random.default_rng(0).integers(-99, 99, (600, 3)), np.arange(600) // 200 % 2]
    )
    path = saved("".join(",".join(map(str, row)) + "\n" for row in values))
    with pytest.warns(InputWarning, match='"ch4" is read as EMG'):
        read(path, 200)
    assert read(path, 200, aux=[3]).emg.shape == (600, 3)


@pytest.mark.parametrize(
    ("ending", "encoding"), [("\n", "utf-8-sig"), ("\r\n", "utf-8"), ("\r", "utf-8"), ("\n", "utf-16")]
)
def test_a_long_table_is_the_same_in_blocks_threads_and_on_disk(ending, encoding, saved, monkeypatch):
    monkeypatch.setattr(text_rows, "_BLOCK", 1000)
    monkeypatch.setattr(text_rows, "_CAREFUL_BLOCKS", 2)
    monkeypatch.setattr(fast_rows, "RANGE_BYTES", 1000)
    monkeypatch.setattr(spool, "_SPILL_BYTES", 5000)
    values = np.random.default_rng(0).normal(size=2000).round(3)
    labels = [f"é{row // 300}" for row in range(2000)]
    lines = ["emg,label", *(f"{value},{label}" for value, label in zip(values, labels, strict=True))]
    lines[700] += ending + ","
    lines[1500] += ending
    (chunk,) = read_chunks(saved(ending.join(lines), encoding=encoding), 100)
    np.testing.assert_allclose(chunk.emg[:, 0], values, rtol=1e-12)
    assert chunk.aux["label"].tolist() == labels
    lines[1900] = "x,rest"
    with pytest.raises(InputError, match="line 1903, column 1"):
        read(saved(ending.join(lines), encoding=encoding), 100)


@pytest.mark.parametrize("separator", [",", ";", "\t", ", "])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_cells_of_a_small_table(separator, encoding, saved):
    rows = [
        ["Study 3"],
        [],
        ["file", "label ", "start_s", ""],
        ["s 1\\a.csv", '"é; or, so"', "0.5"],
        ["", "", ""],
    ]
    text = "\r\n".join(separator.join(row) for row in [*rows, ["b.csv", "", "2"]])
    assert read_cells(saved(text, encoding=encoding)) == [
        (1, ["Study 3"]),
        (3, ["file", "label", "start_s"]),
        (4, ["s 1\\a.csv", "é; or, so", "0.5"]),
        (6, ["b.csv", "", "2"]),
    ]


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("file\nmy trial.csv\nother trial.csv\n", ["other trial.csv"]),
        ("file label\na.csv fist\nb.csv rest\n", ["b.csv", "rest"]),
        ("file,label\na.csv,x;y\nb.csv,z;w\n", ["b.csv", "z;w"]),
        ("Title\nfile;start_s\na.csv;0,5\nb.csv;1,5\n", ["b.csv", "1,5"]),
        ("Trials, day 1\nfile;start_s\na.csv;0,5\nb.csv;1,5\n", ["b.csv", "1,5"]),
        ("touchdown,liftoff\n1,2\n3,4\n", ["3", "4"]),
    ],
)
def test_the_separator_of_a_small_table(text, last, saved):
    assert read_cells(saved(text))[-1][1] == last


def test_cells_of_a_workbook(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["file", "repetition"], [], [" a.csv", 2]):
        book.active.append(row)
    book.save(tmp_path / "trials.xlsx")
    assert read_cells(tmp_path / "trials.xlsx") == [(1, ["file", "repetition"]), (3, ["a.csv", "2"])]
