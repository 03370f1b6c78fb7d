"""Each optimiser, schedule, loss, logger, callback and Trainer argument changes training."""

import pickle
import sqlite3
from dataclasses import replace
from functools import cache, partial

import pandas as pd
import pytest
import pytorch_lightning as pl
import torch
from sklearn.utils.class_weight import compute_class_weight
from torch import nn

import emgsyn
from emgsyn.configuration.settings import CONF, Settings
from emgsyn.errors import InputError, InputWarning
from emgsyn.heads.base import Examples
from emgsyn.heads.ensemble import members_of
from emgsyn.training.fit_head import check_training
from emgsyn.training.losses import CrossEntropy, Focal
from emgsyn.training.settings import pipeline_of, training_settings
from emgsyn.training.trainer import logging_to
from tests.runs import ARMBAND, train_head

SMALL = ("data=emg", "model=mlp", "model.hidden=8", "trainer.max_epochs=2", "trainer.batch_size=16")
CLASSES = ["common", "rare"]


@cache
def pipeline(*overrides):
    return pipeline_of(Settings.compose("train", [*SMALL, *overrides]))


def examples(classify):
    """Two overlapping classes of which one is rare, or two targets of very different sizes."""
    generator = torch.Generator().manual_seed(0)
    trials = torch.arange(10).repeat_interleave(40)
    features, rare = torch.randn(400, 3, generator=generator), torch.arange(400) % 8 == 0
    features[:, 0] += rare
    targets = rare.long() if classify else features[:, :2] ** 3 * torch.tensor([100.0, 1.0])
    return Examples(features, targets, trials, trials < 8, trials >= 8)


def fitted(folder, settings, classify=True):
    check_training(settings, CLASSES * classify, 2)
    return train_head(examples(classify), CLASSES, settings, folder)


def outputs(folder, settings, classify=True):
    predictor = fitted(folder, settings, classify).predictor
    return predictor(examples(classify).features, [])[0].detach()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return {task: outputs(tmp_path_factory.mktemp("plain"), pipeline(), task) for task in (True, False)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "classify"),
    [
        *((x, True) for x in ("optimizer=adam", "optimizer=sgd", "optimizer.lr=0.1", "loss=focal")),
        *((x, True) for x in ("scheduler=cosine", "scheduler=one_cycle", "callbacks=[ema,lr_monitor]")),
        *((x, True) for x in ("trainer.precision=bf16-mixed", "trainer.gradient_clip_val=1e-9")),
        *((x, True) for x in ("+trainer.accumulate_grad_batches=4", "trainer.fast_dev_run=true")),
        *((x, True) for x in ("trainer.limit_train_batches=2", "trainer.max_steps=3", "freeze=[network.0]")),
        ("+scheduler={_target_:torch.optim.lr_scheduler.StepLR,step_size:1}", True),
        *((x, False) for x in ("loss=huber", "loss=l1", "trainer.target_scale=common")),
        ("trainer.precision=bf16-true", False),
        ("optimizer._target_=torch.optim.Rprop", False),
        ("+scheduler._target_=torch.optim.lr_scheduler.LinearLR", False),
        ("loss._target_=torch.nn.SmoothL1Loss", False),
        ("loss._target_=torch.nn.functional.l1_loss", False),
    ],
)
def test_setting_changes_the_trained_head(setting, classify, plain, tmp_path):
    changed = outputs(tmp_path, pipeline(setting), classify)
    assert changed.dtype == torch.float32 and changed.isfinite().all()
    assert not torch.allclose(changed, plain[classify], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "classify"),
    [
        (("loss=cross_entropy", "logger=none", "trainer.num_sanity_val_steps=1"), True),
        (("loss=mse", "trainer.enable_checkpointing=false", "trainer.check_val_every_n_epoch=2"), False),
    ],
)
def test_settings_that_must_not_change_it(settings, classify, plain, tmp_path):
    torch.testing.assert_close(outputs(tmp_path, pipeline(*settings), classify), plain[classify])


class Rates(pl.Callback):
    def __init__(self):
        self.seen = []

    def on_train_batch_start(self, trainer, *_):
        self.seen.append(trainer.optimizers[0].param_groups[0]["lr"])


def rates(folder, *overrides):
    fitted(folder, replace(pipeline(*overrides), callbacks=[callback := Rates()]))
    return torch.tensor(callback.seen)


@pytest.mark.slow
def test_schedules_span_the_fit_and_start_from_the_released_learning_rate(tmp_path):
    cosine = rates(tmp_path / "a", "scheduler=cosine", "trainer.learning_rate=0.02")
    torch.testing.assert_close(cosine, 0.01 * (1 + torch.cos(torch.arange(40) * torch.pi / 40)))
    cycle = rates(tmp_path / "b", "scheduler=one_cycle", "trainer.learning_rate=0.02")
    assert cycle.max() == pytest.approx(0.02) and cycle.argmax() == 5 and cycle[-1] < 1e-6
    never_better = "scheduler=plateau", "scheduler.patience=0", "+scheduler.threshold=0.99"
    plateau = rates(tmp_path / "c", *never_better, "trainer.max_epochs=3")
    assert plateau[::20].tolist() == pytest.approx([3e-3, 3e-3, 9e-4])


@pytest.mark.slow
def test_class_weights_favour_the_rare_class(plain, tmp_path):
    found = outputs(tmp_path, pipeline("loss.class_weights=balanced", "trainer.learning_rate=0.05"))
    rare = examples(True).targets == 1
    assert found[rare].argmax(1).float().mean() > 0.5 > plain[True][rare].argmax(1).float().mean()


def test_losses_match_their_definitions():
    logits, classes = torch.randn(50, 3, generator=torch.Generator().manual_seed(0)), torch.arange(50) % 7 % 3
    weights = torch.tensor(
        compute_class_weight("balanced", classes=classes.unique().numpy(), y=classes.numpy())
    )
    expected = nn.functional.cross_entropy(logits, classes, weights.float())
    torch.testing.assert_close(CrossEntropy("balanced").fitted(classes, "abc")(logits, classes), expected)
    expected = nn.functional.cross_entropy(logits, classes, torch.tensor([1.0, 5.0, 1.0]))
    torch.testing.assert_close(CrossEntropy({"b": 5}).fitted(classes, "abc")(logits, classes), expected)
    p = logits.softmax(1)[torch.arange(50), classes]
    torch.testing.assert_close(Focal(1.5)(logits, classes), -((1 - p) ** 1.5 * p.log()).mean())


@pytest.mark.slow
def test_objects_train_as_their_configs_do(tmp_path):
    ready = torch.optim.SGD(nn.Linear(1, 1).parameters(), lr=0.05, momentum=0.9, weight_decay=0.01)
    objects = {"scheduler": torch.optim.lr_scheduler.CosineAnnealingLR, "loss": nn.L1Loss()}
    named = pipeline("optimizer=sgd", "optimizer.lr=0.05", "scheduler=cosine", "loss=l1")
    expected = outputs(tmp_path / "named", named, False)
    for index, optimizer in enumerate((partial(torch.optim.SGD, lr=0.05, momentum=0.9), ready)):
        settings = training_settings(None, None, SMALL, objects | {"optimizer": optimizer})
        torch.testing.assert_close(outputs(tmp_path / str(index), pipeline_of(settings), False), expected)


def test_members_are_averaged_and_each_gets_a_fresh_weight_average(tmp_path):
    settings = pipeline("trainer.members=2", "trainer.refit_epochs=2", "callbacks=ema")
    head, frames = fitted(tmp_path / "a", settings).predictor.head, torch.randn(5, 3)
    first, second = (member(frames, [])[0] for member in members_of(head))
    torch.testing.assert_close(head(frames, [])[0], (first + second) / 2)
    alone = replace(settings, seed=1009, trainer=replace(settings.trainer, members=1), callbacks=[])
    alone = replace(alone, callbacks=[pl.callbacks.EMAWeightAveraging(decay=0.99)])
    torch.testing.assert_close(fitted(tmp_path / "b", alone).predictor.head(frames, [])[0], second)
    assert not torch.allclose(first, second)


def test_a_fit_is_resumed_only_with_the_same_recipe(tmp_path):
    fitted(tmp_path, pipeline("optimizer=sgd"))
    (tmp_path / "decoder.pt").touch()
    assert (
        len(fitted(tmp_path, pipeline("optimizer=sgd", "trainer.max_epochs=3", "resume=true")).history) == 3
    )
    with pytest.raises(InputError, match="other data or settings"):
        fitted(tmp_path, pipeline("resume=true"))


@pytest.mark.parametrize("schedule", ["cosine", "one_cycle"])
def test_a_fit_with_a_refit_is_resumed_on_the_schedule_of_its_new_length(tmp_path, schedule):
    settings = (f"scheduler={schedule}", "trainer.refit_epochs=1")
    short = fitted(tmp_path / "resumed", pipeline(*settings, "trainer.max_epochs=1"))
    (tmp_path / "resumed" / "decoder.pt").touch()
    resumed = fitted(tmp_path / "resumed", pipeline(*settings, "resume=true"))
    straight = fitted(tmp_path / "straight", pipeline(*settings))
    assert len(resumed.history) == 2 and torch.equal(resumed.history[:1], short.history)
    for key in ("lr", "betas"):
        first, second = (fit.trainer.optimizers[0].param_groups[0][key] for fit in (resumed, straight))
        assert first == pytest.approx(second)
    assert not torch.equal(resumed.history[1], straight.history[1])  # it went on from the short fit's weights


def test_the_hybrid_regresses_with_a_share_of_the_noise(tmp_path):
    hybrid = ("model=hybrid", "trainer.max_epochs=1", "trainer.refit_epochs=0")
    halved = pipeline(*hybrid, "trainer.input_noise=0.8", "model.light_noise=0.5")
    whole = pipeline(*hybrid, "trainer.input_noise=0.4", "model.light_noise=1")
    assert torch.equal(outputs(tmp_path / "a", halved, False), outputs(tmp_path / "b", whole, False))


@pytest.mark.parametrize(
    ("given", "classify", "message"),
    [
        ({"loss": "mse"}, True, "MSELoss does not suit this data, which has classes"),
        ({"loss": "focal"}, False, "Focal does not suit .* loss=huber"),
        ({"loss": {"class_weights": "balanced"}}, False, "class_weights does not suit"),
        ({"loss": {"class_weights": [1, 2, 3]}}, True, 'a weight for each of "common", "rare"'),
        ({"loss": nn.CrossEntropyLoss()}, False, "not least where the outputs equal the targets"),
        ({"loss": nn.functional.cross_entropy}, False, "not least where"),
        ({"loss": nn.NLLLoss()}, True, "log-probabilities"),
        ({"optimizer": partial(torch.optim.SGD, speed=2)}, True, "cannot build optimizer.*speed"),
        ({"scheduler": torch.optim.lr_scheduler.StepLR}, True, "cannot build scheduler.*step_size"),
        ({"callbacks": [print]}, True, "must be a Callback"),
        ({"trainer": {"precison": 16}}, True, r"Did you mean trainer\.precision"),
        ({"trainer": {"precision": "8-bit"}}, True, "cannot build trainer"),
    ],
)
def test_unsuitable_settings_are_refused(given, classify, message):
    with pytest.raises(InputError, match=message):
        check_training(pipeline_of(training_settings(None, None, SMALL, given)), CLASSES * classify, 2)


def test_mps_is_asked_for_by_name(monkeypatch):
    settings = pipeline("trainer.accelerator=mps").trainer
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    with pytest.raises(InputError, match="no Apple GPU"):
        _ = settings.device
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(pl, "Trainer", lambda **arguments: arguments)
    from emgsyn.training.trainer import new_trainer

    assert new_trainer(settings, CONF, [], [])["accelerator"] == "mps" and settings.device.type == "cpu"


def test_a_head_without_gradient_descent_says_what_it_ignores():
    with pytest.warns(InputWarning, match='LDA is fitted in one step.*"optimizer"'):
        pipeline_of(Settings.compose("train", ["data=emg", "model=lda", "optimizer=sgd"]))


def test_the_command_takes_groups_and_trainer_arguments(command, tmp_path):
    groups = "optimizer=sgd", "scheduler=cosine", "loss=focal", "logger=csv", "callbacks=lr_monitor"
    arguments = "trainer.precision=bf16-mixed", "trainer.limit_train_batches=3"
    for _ in range(2):  # the second run replaces the first one's log
        assert command("train", *ARMBAND, "model=mlp", *groups, *arguments, f"output_dir={tmp_path}")[0] == 0
    (file,) = tmp_path.glob("csv_logs/*/metrics.csv")
    logged, metrics = pd.read_csv(file), emgsyn.load_run(tmp_path).metrics
    assert (
        logged["val/loss"].max() == pytest.approx(metrics["val/loss"]) and logged["lr-SGD/pg1"].max() == 3e-3
    )
    assert logged["test/accuracy"].max() == pytest.approx(metrics["test/accuracy"])
    assert logged["step"].max() == 2 and list(tmp_path.glob("tensorboard/events.*"))


def test_curves_that_another_process_logged_are_kept(tmp_path):
    with logging_to(partial(pl.loggers.CSVLogger, name="csv"), tmp_path, "", {}) as (loggers, scores):
        spawned = pickle.loads(pickle.dumps(loggers[1]))
        spawned.log_metrics({"val/loss": 0.5}, step=1)
        spawned.save()
        scores["test/r2"] = 0.9
    logged = pd.read_csv(tmp_path / "csv/version_0/metrics.csv")
    assert (logged["val/loss"].max(), logged["test/r2"].max()) == (0.5, 0.9)


@pytest.mark.slow
def test_python_takes_a_logger_callbacks_and_a_profiler(tmp_path):
    logger, profiler, rates = pl.loggers.CSVLogger(tmp_path / "logs"), pl.profilers.SimpleProfiler(), Rates()
    own = pl.callbacks.ModelCheckpoint(tmp_path / "own", monitor="val/loss")
    trainer = {"profiler": profiler, "refit_epochs": 1}
    emgsyn.train(
        None, "mlp", None, tmp_path / "run", ARMBAND, logger=logger, callbacks=[own, rates], trainer=trainer
    )
    assert {"val/loss", "test/accuracy"} <= set(pd.read_csv(f"{logger.log_dir}/metrics.csv"))
    assert len(rates.seen) == 40 and "training_step" in profiler.summary()
    assert own.best_model_path.startswith(str(tmp_path / "own"))


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """Keep the tracking services from reporting their own use, and their files within `tmp_path`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    quiet = {"MLFLOW_DISABLE_TELEMETRY": "true", "WANDB_ERROR_REPORTING": "false", "WANDB_MODE": "offline"}
    for key, value in (
        quiet | {f"WANDB_{x}_DIR": str(tmp_path) for x in ("CACHE", "CONFIG", "DATA")}
    ).items():
        monkeypatch.setenv(key, value)


@pytest.mark.slow
def test_mlflow_gets_settings_curves_and_scores(offline):
    run = emgsyn.train(None, "mlp", None, "arm", ARMBAND, logger="mlflow")
    with sqlite3.connect("mlflow.db") as store:
        metrics = dict(store.execute("select key, value from metrics"))
        assert store.execute("select name, status from runs").fetchall() == [("arm", "FINISHED")]
        assert dict(store.execute("select key, value from params"))["model/hidden"] == "128"
    assert [metrics[key] for key in ("val/loss", "test/accuracy")] == pytest.approx(
        [run.metrics[key] for key in ("val/loss", "test/accuracy")]
    )


@pytest.mark.slow
def test_wandb_gets_a_run_for_each_fold(offline, tmp_path):
    import wandb

    emgsyn.train(None, "lda", None, "arm", [*ARMBAND, "split=kfold", "split.folds=2"], logger="wandb")
    wandb.teardown()
    records = [file.read_bytes() for file in tmp_path.glob("wandb/offline-run-*/*.wandb")]
    assert len(records) == 2 and all(b"test/accuracy" in x and b"val/loss" in x for x in records)
