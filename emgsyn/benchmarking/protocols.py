"""What is new in a benchmark's test, and the splits that follow from that."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from emgsyn.data.splits import Split, Splitter
from emgsyn.data.trials import Study, by_subject, distinct
from emgsyn.errors import InputError

# The detail of a trial that is new in the test, and the `split` that holds it out unless the user has chosen.
PROTOCOLS = {
    "within": (None, None),
    "new_session": ("session", "session"),
    "new_person": ("subject", "leave_one_out"),
}


class Fold(NamedTuple):
    """One split with the trials of its people, or the reason why these people have none."""

    subject: str | None
    study: Study
    split: Split | None
    error: str = ""

    @property
    def name(self) -> str:
        """The person, the fold, both, or nothing."""
        return " ".join(filter(None, [self.subject, self.split.name if self.split else None]))

    def seed(self, common: int) -> int:
        """Return a seed of its own. One lucky start would otherwise help all people, and pass for a gain."""
        return zlib.crc32(f"{common} {self.name}".encode()) // 2 if self.name else common


def split_keywords(protocol: str) -> dict[str, str | None]:
    """Return the keywords with which `emgsyn.train` splits as this protocol does."""
    new, split = PROTOCOLS[protocol]
    return {"split": split, "split.by": new} if new else {}


def folds_of(study: Study, protocol: str, splitter: Splitter) -> Iterator[Fold]:
    """Split each person's trials, or for a new person everyone's."""
    new = PROTOCOLS[protocol][0]
    for person, trials in ({None: study.trials} if new == "subject" else by_subject(study.trials)).items():
        own = replace(study, trials=trials)
        try:
            if new and len(distinct(own.trials, new)) < 2:
                raise InputError(
                    f'protocol={protocol} needs two {new}s or more. Name them in a "{new}" column of the '
                    "manifest, or set protocol=within."
                )
            splits = splitter(own.trials)
        except InputError as error:
            yield Fold(person, own, None, str(error))
            continue
        for split in splits:
            if new and set(distinct(split.test, new)) & set(distinct(split.train + split.val, new)):
                raise InputError(
                    f"protocol={protocol}, but the split ({split.description}) has one {new} on both sides. "
                    "Leave split out."
                )
            yield Fold(person, own, split)
