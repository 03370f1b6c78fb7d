"""What `emgsyn.assess` returns."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from emgsyn.outputs import read_table
from emgsyn.reaching.assessment.findings import PAIR_COLUMNS

_COLUMNS = [
    "flagged",
    "pairs",
    "reference_people",
    "synergy/rank",
    "synergy/reference_rank",
    "synergy/similarity",
    "synergy/merged",
    "decoding/accuracy",
    "decoding/chance",
    "decoding/verdict",
    "group",
    "distance",
]


def _joined(folders: dict[str, Path], file: str) -> pd.DataFrame:
    text_columns = ["visit", "muscle", "direction", "finding", "against"]
    tables = {
        name: read_table(folder / file, text_columns)
        for name, folder in folders.items()
        if (folder / file).exists()
    }
    if not tables:
        return pd.DataFrame(columns=["person", "visit", *PAIR_COLUMNS])
    return pd.concat(tables, names=["person"]).reset_index("person").reset_index(drop=True)


class AssessmentResult:
    """Each person's muscle activity against a healthy reference. This is a research tool, not a diagnosis.

    `emgsyn.assess` returns this, and has an example.
    The tables have the same columns for one person as for many.

    Attributes:
        path: The folder with the report and the feedback decoder; with several people, a subfolder each.
        report: The path of `report.html`.
        metrics: The content of `metrics.json`. With several people, each one's are under "people".
        pairs: A row for each `person`, `muscle` and `direction`, with the columns of `pairs.csv`:
            `finding` is "excess", "deficit" or "within range", `factor` is the level as a multiple of
            the expected one, and `range_low` and `range_high` bound the healthy factors. `direction` holds
            the label, whether it names a direction or a task. These are of each person's last visit.
        visits: The same rows for every visit of those who have several, with a `visit` column.
    """

    def __init__(self, path: Path, person_folders: dict[str, Path]) -> None:
        self.path = path.absolute()
        self.report = self.path / "report.html"
        self.metrics: dict[str, Any] = json.loads((path / "metrics.json").read_text(encoding="utf-8"))
        self.pairs = _joined(person_folders, "pairs.csv")
        self.visits = _joined(person_folders, "visits.csv")

    def to_frame(self) -> pd.DataFrame:
        """Return the main numbers of `metrics` for each person, indexed by name.

        `flagged` counts the muscle-task pairs outside the healthy range. The `decoding/` columns are
        NaN for a person with too few trials to test decoding.
        """
        people = list(self.metrics["people"].values()) if "people" in self.metrics else [self.metrics]
        return pd.DataFrame(
            people, pd.Index([person["subject"] for person in people], name="person"), _COLUMNS
        )

    def __repr__(self) -> str:
        people = self.to_frame()
        who = repr(people.index[0]) if len(people) == 1 else f"{len(people)} people"
        return (
            f"<AssessmentResult of {who}: {people['flagged'].sum()} of {people['pairs'].sum()} "
            f"muscle-task pairs outside the range, in {self.path}>"
        )
