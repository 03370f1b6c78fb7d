"""What `emgsyn.analyse_units` returns."""

from pathlib import Path

import pandas as pd

from emgsyn.errors import counted


class UnitAnalysis:
    """The motor units of each trial of a study, as pandas tables.

    `emgsyn.analyse_units` returns this, and has an example.
    The tables have the same columns for one trial as for many. Units are numbered from 1 within each
    trial, in the order of their recruitment, or keep the numbers that `firings` gave them. A trial with no
    units has no rows.

    Attributes:
        path: The folder with the report and the CSV files.
        report: The path of `report.html`.
        firings: A row for each firing: `trial`, `unit`, `sample` and `time_s`. Samples and seconds
            count from the start of the recording.
        tracks: A row for each unit: `trial`, `unit`, and its `track`, which is the same in all of a person's
            trials that have this unit. `correlation` is that with its last appearance, or NaN for its first.
    """

    def __init__(
        self, path: Path, qualities: dict[str, dict], firings: dict[str, dict], tracks: dict[str, dict]
    ) -> None:
        self.path = path.absolute()
        self.report = self.path / "report.html"
        self._units, self.firings = _with_trial(qualities), _with_trial(firings)
        self.tracks = _with_trial(tracks)
        self._units["plausible"] = self._units["plausible"] == "yes"

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each unit: `trial`, then the columns of `units.csv`. `plausible` is a bool."""
        return self._units.copy()

    def __repr__(self) -> str:
        count = self._units["trial"].nunique()
        return (
            f"<UnitAnalysis of {counted(count, 'trial')}: {len(self._units)} units, "
            f"{self._units['plausible'].sum()} plausible, in {self.path}>"
        )


def _with_trial(columns_by_trial: dict[str, dict]) -> pd.DataFrame:
    tables = [pd.DataFrame({"trial": name} | columns) for name, columns in columns_by_trial.items()]
    return pd.concat(tables, ignore_index=True)
