"""A regressor is averaged with ridge regression on RMS, by a weight that falls with the training signal."""

import numpy as np
import pytest
import torch

import emgsyn
from emgsyn.data.splits import Split
from emgsyn.decoder.chain import decode
from emgsyn.training.fine_tuning import Start, predictor_of
from emgsyn.training.fit_decoder import fit_without_files
from emgsyn.training.settings import pipeline_of
from tests.runs import QUICK, compose
from tests.studies import force_table

TABLE = force_table(seconds=40, fs=200)
EMG = TABLE[["fcr", "fcu", "ecr"]].to_numpy(np.float32)
SMALL = ("model.hidden=4", "trainer.sequence_frames=10", *QUICK)


@pytest.fixture(scope="module")
def study():
    parts = {"train": slice(6000), "test": slice(6000, None)}
    signals, targets = ([x[part] for part in parts.values()] for x in (EMG, TABLE[["force"]].to_numpy()))
    return emgsyn.Study.from_arrays(signals, fs=200, targets=targets, splits=list(parts))


def test_the_output_is_a_weighted_mean_of_the_network_and_the_baseline(study):
    pipeline = pipeline_of(compose("data=emg", "model=gru", *SMALL))
    fitted = fit_without_files(study, Split(study.trials[:1], [], ""), pipeline)
    emg, predictor = torch.from_numpy(EMG[6000:]), predictor_of(fitted.decoder)
    averaged, ridge = decode(fitted.decoder, emg), decode(fitted.baseline[0], emg)
    predictor.head = predictor.head.head
    network = decode(fitted.decoder, emg)
    assert (network - ridge).abs().max() > 0.1
    torch.testing.assert_close(averaged, 0.6 * network + 0.4 * ridge, rtol=0, atol=0.02)  # 20 s of 20 + 30 s


@pytest.mark.slow
@pytest.mark.parametrize("model", ["gru", "hybrid"])
def test_an_averaged_run_exports_and_is_fine_tuned(study, tmp_path, model):
    settings = [*SMALL, "trainer.refit_epochs=1", "augment.windows=0"]
    run = emgsyn.train(study, model, output_dir=tmp_path / "first", overrides=settings)
    run.export("onnx")  # which compares its outputs with those of decoder.pt
    run.export("c")
    tuned = emgsyn.train(study, init_from=run.path, output_dir=tmp_path / "tuned", robustness=False)
    shares = [Start.load(x.path).predictor.head.share for x in (run, tuned)]
    assert shares == pytest.approx([20 / 50, 20 / 80], abs=0.01)
