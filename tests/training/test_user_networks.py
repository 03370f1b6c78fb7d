"""A user's network: its last activation, its outputs under new names, frozen parts and weight averages."""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EMAWeightAveraging, StochasticWeightAveraging
from torch import nn
from torch.nn import functional
from torch.nn.utils import parametrizations

import emgsyn
from emgsyn.decoder.interfaces import FrameLayer, FrontEnd
from emgsyn.decoder.snapshot import load_snapshot, save_snapshot
from emgsyn.decoder.stage import Chain
from emgsyn.errors import InputError, InputWarning
from emgsyn.export.compiling import compiled
from emgsyn.heads.base import Examples, Head
from emgsyn.heads.ensemble import members_of
from emgsyn.heads.gru import GRU
from emgsyn.heads.hybrid import Hybrid
from emgsyn.heads.lda import LDA
from emgsyn.heads.mlp import MLP
from emgsyn.heads.network import Network
from emgsyn.heads.predictor import Predictor
from emgsyn.heads.probing import Ending, ending_of
from emgsyn.notes import collected_notes
from emgsyn.training.fine_tuning import Start, named_tensors
from emgsyn.training.fit_head import fit_head
from emgsyn.training.pipeline import Pipeline, TrainerSettings
from emgsyn.training.predictors import new_predictor

pytestmark = pytest.mark.filterwarnings("ignore:.*is deprecated")
FRAMES = torch.randn(240, 3, generator=torch.Generator().manual_seed(0))
CLASSES, TRIALS = FRAMES.argmax(dim=1), torch.arange(6).repeat_interleave(40)
FRONTEND = FrontEnd(Chain([]), list("uvw"))
TRAINER = {"max_epochs": 1, "batch_size": 16, "learning_rate": 0.05, "limit_train_batches": 4}


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def examples(targets=CLASSES):
    return Examples(FRAMES, targets, TRIALS, TRIALS < 4, TRIALS >= 4)


def fitted(folder, model, trainer=(), frontend=FRONTEND, targets=CLASSES, **settings):
    pipeline = Pipeline(None, model, trainer=TrainerSettings.of(**TRAINER | dict(trainer)), logger=False)
    frames = SimpleNamespace(frontend=frontend, examples=examples(targets), outputs=list("abc"), key="key")
    return fit_head(frames, replace(pipeline, **settings), folder)


class Ended(nn.Module):
    def __init__(self, last):
        super().__init__()
        self.last, self.layer = last, nn.Linear(3, 3)

    def forward(self, x):
        return self.last(self.layer(x))


class SoftmaxWhenDone(nn.Sequential):
    def forward(self, x):
        return super().forward(x) if self.training else super().forward(x).softmax(dim=1)


class SoftmaxHead(Head):
    def __init__(self, layer):
        super().__init__()
        self.layer = layer

    def forward(self, chunk, state):
        return self.layer(chunk).softmax(dim=-1), state


@pytest.mark.parametrize(
    ("last", "ending"),
    [
        (lambda x: x.exp() / x.exp().sum(dim=1, keepdim=True), Ending.PROBABILITIES),
        (torch.sigmoid, Ending.PROBABILITIES),
        (partial(functional.log_softmax, dim=1), Ending.LOG_PROBABILITIES),
        (torch.tanh, Ending.BOUNDED),
        (torch.relu, Ending.BOUNDED),
        (nn.Identity(), Ending.FREE),
    ],
)
def test_the_ending_is_judged_by_outputs_and_not_by_small_weights(last, ending):
    module = Ended(last)
    module.layer.weight.data.zero_()
    module.layer.bias.data.fill_(1 / 3)  # which looks like a softmax
    seed = torch.get_rng_state()
    assert ending_of(Network(module, [3]), 3) is ending
    assert not module.layer.weight.any() and torch.equal(torch.get_rng_state(), seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "ended",
    [
        lambda layer: nn.Sequential(layer, nn.Softmax(1)),
        lambda layer: nn.Sequential(layer, nn.LogSoftmax(1)),
        lambda layer: torch.jit.script(nn.Sequential(layer, nn.Softmax(1))),
        lambda layer: torch.jit.trace(nn.Sequential(layer, nn.Softmax(1)), FRAMES),
        lambda layer: nn.Sequential(torch.jit.script(layer), nn.Softmax(1)),
        SoftmaxWhenDone,
        SoftmaxHead,
    ],
)
def test_a_last_softmax_changes_neither_training_nor_probabilities(ended, tmp_path):
    layer = nn.Linear(3, 3)
    plain = fitted(tmp_path / "plain", layer)
    with collected_notes() as notes:
        module = fitted(tmp_path / "ended", ended(layer))
    torch.testing.assert_close(module.history, plain.history)
    torch.testing.assert_close(module.predictor(FRAMES, [])[0], plain.predictor(FRAMES, [])[0])
    assert len(notes) == 1 and "probabilities" in notes[0]


@pytest.mark.slow
def test_the_exported_files_give_a_scripted_networks_own_probabilities(tmp_path):
    study = emgsyn.load(data="emg", simulation={"fs": 200, "repetitions": 3, "duration_s": 0.6})
    layers = nn.Conv1d(8, 16, 3), nn.ReLU(), nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(16, 7)
    model, average = torch.jit.script(nn.Sequential(*layers, nn.Softmax(1))), StochasticWeightAveraging(0.05)
    trainer = {"max_epochs": 3, "batch_size": 32, "learning_rate": 0.05}
    run = emgsyn.train(study, model, "raw", tmp_path, trainer=trainer, callbacks=[average], robustness=False)
    # Of seven classes, a second softmax would leave none with more than 0.32.
    assert run.predict(study.trials[-1].emg()).max() > 0.6
    assert run.export("onnx").exists() and run.export("c").exists()  # each is compared with the run


def test_a_last_sigmoid_gives_shares_or_reaches_every_target():
    model = nn.Sequential(nn.Linear(3, 3), nn.Sigmoid())
    predictor, _ = new_predictor(FRONTEND, examples(), "abc", Pipeline(None, model))
    own = model(predictor.standardise(FRAMES))
    torch.testing.assert_close(predictor(FRAMES, [])[0], own / own.sum(dim=1, keepdim=True))
    forces = 50 + 10 * FRAMES
    predictor, _ = new_predictor(FRONTEND, examples(forces), "abc", Pipeline(None, model))
    ends = predictor.finish(torch.tensor([[0.0], [1.0]]))
    torch.testing.assert_close(ends, torch.stack([forces.amin(dim=0), forces.amax(dim=0)]))


def test_a_stored_predictor_keeps_its_second_softmax(tmp_path):
    model = nn.Sequential(nn.Linear(3, 3), nn.Softmax(1))
    old = Predictor(Network(model, [3]), 3, 3, classify=True)
    del old.gives_probabilities, old.trains_on_probabilities
    save_snapshot(tmp_path / "stages.pt", {"predictor": old})
    loaded = load_snapshot(tmp_path / "stages.pt")["predictor"].eval()
    torch.testing.assert_close(loaded(FRAMES, [])[0], model(FRAMES).softmax(dim=1))


def test_a_network_without_a_gradient_is_refused():
    model = nn.Sequential(nn.Linear(3, 3), nn.Sigmoid(), nn.ReLU(inplace=True))
    with pytest.raises(InputError, match=r"Sequential has no gradient: .*inplace"):
        new_predictor(FRONTEND, examples(), "abc", Pipeline(None, model))


def start_of(head):
    """A run whose targets a, b and c have the means 1, 2 and 3. Every size in `head` is 3."""
    for tensor in head.state_dict().values():
        if tensor.is_floating_point():
            tensor.uniform_(0.1, 1)
    if isinstance(head, Network):
        head.module = compiled(head.module, FRAMES[:4])
    predictor = Predictor(head, 3, 3, classify=False).eval()
    predictor.target_mean = predictor.target_scale = torch.tensor([1.0, 2.0, 3.0])
    return Start("run", SimpleNamespace(classes=[], targets=list("abc")), FRONTEND, predictor)


class LastFirst(nn.Module):
    def __init__(self):
        super().__init__()
        self.last = nn.Sequential(parametrizations.weight_norm(nn.Linear(3, 3)), nn.BatchNorm1d(3))
        self.first = nn.Linear(3, 3)

    def forward(self, x):
        return self.last(self.first(x).tanh())


@pytest.mark.parametrize(
    ("make", "outputs", "has_new_model"),
    [
        (lambda *_: MLP(3, 3, hidden=3), "cab", False),
        (lambda *_: MLP(3, 3, hidden=3), "bcd", True),
        (lambda *_: GRU(3, 3, hidden=3), "bcd", False),
        (lambda *_: Hybrid(3, 3, hidden=3), "cxa", False),
        (lambda *_: Network(LastFirst(), [3]), "bcd", False),
        (lambda *_: MLP(3, 3, hidden=3), "xyz", False),
    ],
)
def test_output_rows_and_scales_are_matched_by_name(make, outputs, has_new_model):
    start = replace(start_of(make()), has_new_model=has_new_model)
    with collected_notes() as notes:
        predictor, _ = new_predictor(FRONTEND, examples(FRAMES), outputs, Pipeline(None, make, start=start))
    old, new = (x.eval().head(FRAMES, x.initial_state())[0] for x in (start.predictor, predictor))
    for column, name in enumerate(outputs):
        matches = [
            x for x, values in zip("abc", old.T, strict=True) if torch.allclose(new[:, column], values)
        ]
        assert matches == ([name] if name in "abc" else [])
        if matches:
            assert predictor.target_mean[column] == predictor.target_scale[column] == 1 + "abc".index(name)
    assert ("afresh" in "".join(notes)) == (outputs != "cab")
    assert ("none of" in "".join(notes)) == (outputs == "xyz")


def test_outputs_without_rows_of_their_own_are_not_matched_by_position():
    start = start_of(Network(nn.Sequential(nn.Linear(3, 6), nn.AvgPool1d(2)), [3]))
    with pytest.raises(InputError, match="no layer with a row for each"):
        start.head_for("bcd", 0)


class Every(nn.Module):
    """Each kind of layer that can change without a gradient, and a last one that is trained."""

    def __init__(self):
        super().__init__()
        self.norms = nn.Sequential(
            nn.BatchNorm1d(3), nn.BatchNorm1d(3, affine=False), nn.Unflatten(1, (1, 3)),
            nn.InstanceNorm1d(1, track_running_stats=True), nn.Flatten(), nn.ELU(),
        )  # fmt: skip
        self.computed = nn.Sequential(
            nn.utils.weight_norm(nn.Linear(3, 3)), parametrizations.spectral_norm(nn.Linear(3, 3)),
            nn.utils.spectral_norm(nn.Linear(3, 3)), nn.LazyLinear(3),
        )  # fmt: skip
        self.memory, self.twin = nn.LSTMCell(3, 3), nn.Linear(3, 3, bias=False)
        self.twin.weight = self.computed[1].parametrizations.weight.original
        self.last = nn.Sequential(nn.BatchNorm1d(3), nn.Linear(3, 3))

    def forward(self, x):
        return self.last(self.twin(self.memory(self.computed(self.norms(x)))[0]))


class Normalising(FrameLayer):
    def __init__(self):
        super().__init__()
        self.norm = nn.BatchNorm1d(3)

    def forward(self, frames):
        return self.norm(frames.reshape(-1, 3)).reshape(frames.shape)


class Modes(pl.Callback):
    """Notes the layers that are ever in training mode."""

    def __init__(self):
        self.training = set()

    def on_train_batch_start(self, trainer, module, *_):
        self.training |= {name for name, x in module.named_modules() if x.training}


def unchanged(before, module):
    return {name for name, x in named_tensors(module).items() if torch.equal(x, before[name])}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trainer", "callback"),
    [
        ({"weight_decay": 0.5}, pl.Callback),
        ({"refit_epochs": 2, "members": 2}, partial(EMAWeightAveraging, decay=0.7)),
        ({"max_epochs": 3}, partial(StochasticWeightAveraging, 0.05, 1)),
        ({"precision": "bf16-true"}, pl.Callback),
    ],
)
def test_frozen_parts_of_every_kind_stay_exactly_as_they_are(trainer, callback, tmp_path):
    model, frontend, modes = Every(), replace(FRONTEND, layer=Normalising()), Modes()
    with torch.no_grad():
        model(2 + FRAMES)
    before, layer = deepcopy((model.state_dict(), frontend.layer.state_dict()))
    frozen = ["frontend", "norms.[0-3]", "norms.5", "computed", "memory"]
    module = fitted(tmp_path, model, trainer, frontend, freeze=frozen, callbacks=[callback(), modes])
    for head in members_of(module.predictor.head):
        assert unchanged(before, head) == {name for name in before if not name.startswith("last")}
    assert unchanged(layer, module.layer) == set(layer)
    norms = {f"predictor.head.module.{name}" for name in ("norms.0", "norms.1", "norms.3", "computed.2")}
    assert not modes.training & {"layer.norm", *norms} and "predictor.head.module.last.0" in modes.training


def test_a_compiled_module_keeps_frozen_statistics_and_renews_the_others(tmp_path):
    model = nn.Sequential(nn.BatchNorm1d(3, affine=False), nn.Linear(3, 3), nn.BatchNorm1d(3, affine=False))
    head = fitted(tmp_path, compiled(model, FRAMES[:4]), freeze=["0"]).predictor.head
    assert unchanged(model.state_dict(), head) == {name for name in model.state_dict() if name[0] == "0"}


class Starts(pl.Callback):
    """Keeps the first layer's weights at the start of each epoch of each fit."""

    def __init__(self):
        self.fits = []

    def on_train_epoch_start(self, trainer, module):
        self.fits += [] if trainer.current_epoch else [[]]
        self.fits[-1].append(module.predictor.head.module[0].weight.detach().clone())


@pytest.mark.slow
@pytest.mark.parametrize(
    "trainer", [{"patience": 1}, {"max_steps": 14}, {"refit_epochs": 4, "members": 2}, {"members": 2}]
)
def test_the_stochastic_average_is_kept_with_its_own_statistics_and_scores(trainer, tmp_path):
    model, starts = nn.Sequential(nn.Linear(3, 3), nn.BatchNorm1d(3)), Starts()
    settings = {"callbacks": [StochasticWeightAveraging(0.5, 2, 1), starts], "targets": CLASSES.roll(1)}
    module = fitted(tmp_path, model, {"max_epochs": 5, "batch_size": 64} | trainer, **settings)
    heads = members_of(module.predictor.head)
    assert len(starts.fits[0]) == (4 if "max_steps" in trainer else 5)
    for head, weights in zip(heads, starts.fits[-len(heads) :], strict=True):
        torch.testing.assert_close(head.module[0].weight, torch.stack(weights[1:]).mean(dim=0))
        inputs = head.module[0](module.predictor.standardise(FRAMES[:160]))
        torch.testing.assert_close(head.module[1].running_var, inputs.var(dim=0), rtol=0.25, atol=0)
    if len(heads) == 1:
        loss = functional.nll_loss(module.predictor(FRAMES[160:], [])[0].log(), CLASSES.roll(1)[160:])
        assert module.validation_scores()["val/loss"] == pytest.approx(loss.item(), rel=1e-4)


@pytest.mark.parametrize("callback", [EMAWeightAveraging(decay=0.5), StochasticWeightAveraging(0.1, 1)])
def test_a_callback_starts_afresh_for_the_next_fold_or_run(callback, tmp_path):
    model = nn.Linear(3, 3)
    first, second = (fitted(tmp_path / x, model, {"max_epochs": 2}, callbacks=[callback]) for x in "ab")
    assert torch.equal(first.predictor.head.module.weight, second.predictor.head.module.weight)


class Halving(pl.Callback):
    """Stands for any callback that sets the weights when training ends."""

    def on_train_end(self, trainer, module):
        self.weight = module.predictor.head.module.weight.data.mul_(0.5).clone()


def test_any_callbacks_final_weights_are_kept_also_when_resumed(tmp_path):
    model, halving = nn.Linear(3, 3), Halving()
    for resume in (False, True):
        module = fitted(tmp_path, model, callbacks=[halving], resume=resume)
        assert torch.equal(module.predictor.head.module.weight, halving.weight)


def test_early_stopping_waits_for_a_running_average(tmp_path):
    late = EMAWeightAveraging(decay=0.5, update_starting_at_step=13)
    module = fitted(tmp_path, nn.Linear(3, 3), {"max_epochs": 5, "patience": 1}, callbacks=[late])
    assert len(module.history) == 5 and module.validation_scores()["val/accuracy"] > 0.7


def test_an_average_that_cannot_happen_is_pointed_out(tmp_path):
    late = EMAWeightAveraging(update_starting_at_step=99)
    with pytest.warns(InputWarning, match="LDA is fitted in one step"):
        assert fitted(tmp_path, LDA, callbacks=[late]).validation_scores()["val/accuracy"] > 0.8
    with pytest.raises(InputError, match="had not begun to average"):
        fitted(tmp_path, nn.Linear(3, 3), callbacks=[late])
    with pytest.warns(InputWarning, match="had not begun to average"):
        fitted(tmp_path, nn.Linear(3, 3), callbacks=[StochasticWeightAveraging(0.1, 9)])
