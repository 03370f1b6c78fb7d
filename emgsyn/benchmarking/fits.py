"""One fit of a benchmark: what identifies it, running it, and the record that spares running it again."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from emgsyn.benchmarking.protocols import Fold
from emgsyn.configuration.settings import Settings
from emgsyn.data.sources import hold_only
from emgsyn.data.splits import Split
from emgsyn.errors import InputError
from emgsyn.evaluation.scores import person_scores
from emgsyn.export.torchscript import load_torchscript, to_torchscript
from emgsyn.io.recording import Recording
from emgsyn.notes import notes_so_far
from emgsyn.outputs import write_json
from emgsyn.storage.folder import results_folder
from emgsyn.storage.ownership import ONE_DECODER, holds
from emgsyn.training.cache import fingerprint
from emgsyn.training.fit_decoder import fit_without_files
from emgsyn.training.pipeline import Pipeline
from emgsyn.training.plan import Part, usable_task
from emgsyn.training.scoring import predict

FORMAT_VERSION = 1
RECORDS = "fits"  # the folder of the records, within a benchmark's
_STUDY_KEYS = ("fs", "channels", "unit", "targets", "grids")


@dataclass(frozen=True)
class Fit:
    """One model on one fold.

    Attributes:
        names: Its dataset, protocol and model.
        record: The file for its scores, whose name changes with anything that could change them.
        kept: The folder for its run, if that is wanted.
    """

    names: dict[str, str]
    fold: Fold
    settings: Settings
    pipeline: Pipeline
    record: Path
    kept: Path | None = None

    def stored(self) -> dict[str, Any] | None:
        """Return its record, unless it has still to be run."""
        try:
            record = json.loads(self.record.read_bytes())
            version = record["format_version"]
        except (OSError, ValueError, LookupError, TypeError):
            return None
        if version > FORMAT_VERSION:
            raise InputError(f"{self.record} is of a newer emgsyn. Upgrade, or choose another output_dir.")
        if self.kept is None:
            return record
        config, decoder = self.kept / "config.yaml", self.kept / "decoder.pt"
        is_kept = decoder.is_file() and config.is_file() and holds(config, self.record.stem.encode())
        return record if is_kept else None

    @torch.random.fork_rng(devices=[])  # training seeds torch, which the caller must not notice
    def run(self) -> None:
        """Fit the decoder, score its exported file, and write the record."""
        subject, study, split, _ = self.fold
        assert split is not None
        hold_only(trial.source for trial in study.trials)
        earlier_notes = len(notes_so_far())
        pipeline = replace(self.pipeline, seed=self.fold.seed(self.pipeline.seed))
        if self.kept is None:
            study, split = usable_task(study, split, pipeline)
            fitted = fit_without_files(study, split, pipeline)
            content, metrics = to_torchscript(fitted.decoder, fitted.metadata), fitted.metrics
            predictions = predict(*load_torchscript(content), study, split.test)
        else:
            from emgsyn.training.experiment import train_part

            settings = self.settings.with_values(
                {"output_dir": str(self.kept), "seed": pipeline.seed, "fit": self.record.stem}
            )
            with results_folder(self.kept, "train") as results:
                part = Part(subject, replace(split, name=""), self.kept)
                result = train_part(settings, pipeline, study, part, results.claim(ONE_DECODER))
            assert result is not None
            content, metrics = (self.kept / "decoder.pt").read_bytes(), result.metrics
            predictions = result.predictions
        record = {
            "format_version": FORMAT_VERSION,
            **self.names,
            "scores": person_scores(predictions),
            "seconds": metrics["train/seconds"],
            "bytes": len(content),
            "notes": notes_so_far()[earlier_notes:],
        }
        write_json(self.record, record)


def pipeline_key(pipeline: Pipeline) -> bytes:
    """Return a hash of what decides a model's decoders: its settings and objects, and emgsyn's code."""
    trainer = replace(pipeline.trainer, progress=False)
    essence = replace(pipeline, trainer=trainer, cache_dir=None, logger=None, hyperparameters={})
    return fingerprint((essence, _package_key()))


def fold_key(fold: Fold, known: dict[Callable[[], Recording], bytes]) -> bytes:
    """Return a hash of a fold's trials. `known` keeps those of the recordings.

    Whole recordings count, since adapting and aligning read beyond the trials.
    """
    split, study = fold.split or Split([], [], ""), fold.study
    state = hashlib.sha256(fingerprint([fold.name, *(getattr(study, key) for key in _STUDY_KEYS)]))
    for part, trials in enumerate((split.train, split.val, split.test)):
        for trial in trials:
            if trial.source not in known:
                recording, samples = trial.source(), hashlib.sha256()
                for signal in (recording.emg, *(recording.aux[name] for name in study.targets)):
                    samples.update(np.ascontiguousarray(signal).data)
                known[trial.source] = samples.digest()
            details = trial.label, trial.subject, trial.session, trial.repetition, trial.onset, trial.focus
            state.update(known[trial.source] + repr((part, trial.start, trial.stop, details)).encode())
    return state.digest()


@cache
def _package_key() -> bytes:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).digest()
