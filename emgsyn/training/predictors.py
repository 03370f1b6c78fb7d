"""What surrounds a head's training: its starting weights, its scales, and a ridge to average it with."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from emgsyn.decoder.interfaces import FrontEnd
from emgsyn.decoder.stage import user_classes
from emgsyn.dsp.features import absolute_rms_columns
from emgsyn.errors import InputError
from emgsyn.heads.base import DirectHead, Examples, Head
from emgsyn.heads.ensemble import WithRidge
from emgsyn.heads.linear import Affine, Linear
from emgsyn.heads.network import Network
from emgsyn.heads.predictor import Predictor, mean_and_scale
from emgsyn.heads.probing import Ending, ending_of
from emgsyn.notes import note
from emgsyn.training.examples import sample_stride
from emgsyn.training.factories import head_for, name_of
from emgsyn.training.fine_tuning import freeze, hold_statistics
from emgsyn.training.frames import PIECE_FRAMES, TrainingFrames
from emgsyn.training.pipeline import Pipeline

_MEMBER_SEED_STEP = 1009  # so that runs with neighbouring seeds share no member
_EVEN_AT_S = 20.0  # of training signal, from which a network learns about as well as ridge regression on RMS


def check_head(frames: TrainingFrames, pipeline: Pipeline) -> None:
    """Build the head, and export it untrained if any stage is the user's, so that faults show early."""
    frontend, classify = frames.frontend, bool(frames.classes)
    head = starting_head(pipeline, frontend, frames.outputs, classify)
    others = (frontend.stage, frontend.layer, *(output.stage for output in frames.output_stages))
    if isinstance(head, Network) or user_classes(head, *others):
        frames.decoder(Predictor(head, len(frontend.names), len(frames.outputs), classify), is_fitted=False)


def starting_head(
    pipeline: Pipeline, frontend: FrontEnd, outputs: Sequence[str], classify: bool, member: int = 0
) -> Head:
    """Return a new head, or one with the weights of `pipeline.start`."""
    start = pipeline.start
    if start is not None and start.keeps_model(outputs):
        return start.head_for(outputs, member)
    if start is not None and pipeline.head is None:
        raise InputError(
            f"init_from={start.path} has {len(start.outputs)} outputs, but this data has {len(outputs)}. "
            "Give model, with that many outputs; it then gets the weights that fit."
        )
    head = head_for(pipeline.head, frontend, len(outputs), classify)
    if start is not None and not isinstance(head, DirectHead):
        start.give_weights(head, outputs, member)
    return head


@torch.no_grad()
def new_predictor(
    frontend: FrontEnd, examples: Examples, outputs: Sequence[str], pipeline: Pipeline, member: int = 0
) -> tuple[Predictor, Examples]:
    """Return a predictor with its scales, and the examples as its head sees them; of very many, a sample."""
    torch.manual_seed(member_seed(pipeline, member))
    head, layer = starting_head(pipeline, frontend, outputs, examples.classify, member), frontend.layer
    predictor = Predictor(head, len(frontend.names), len(outputs), examples.classify)
    if not isinstance(head, DirectHead):
        hold_statistics(layer, freeze(pipeline.freeze, layer, head))
    stride = sample_stride(examples.features.numel())
    if stride > 1 and isinstance(head, DirectHead):
        note(f"{name_of(head)} is fitted on one frame in {stride}, since it holds them all in memory.")
    sample = examples.every(stride)
    sample = replace(
        sample, features=torch.cat([layer(part) for part in sample.features.split(PIECE_FRAMES)])
    )
    features, targets = sample.final()
    if not features.isfinite().all():
        raise InputError("the front end gave values that are not finite. Check the data with emgsyn inspect.")
    if head.standardise:
        predictor.feature_mean, predictor.feature_scale = mean_and_scale(features)
    if not examples.classify and head.standardise_targets:
        predictor.target_mean, predictor.target_scale = mean_and_scale(targets)
        if pipeline.trainer.target_scale == "common":
            predictor.target_scale[:] = targets.var(dim=0, correction=0).mean().sqrt().clamp_min(1e-30)
    if not isinstance(head, DirectHead) and (isinstance(head, Network) or user_classes(head)):
        _suit_ending(predictor, targets)
    if pipeline.start is not None and not isinstance(head, DirectHead):
        pipeline.start.give_scales(predictor, outputs)
    if not examples.classify:
        sample = replace(sample, targets=(sample.targets - predictor.target_mean) / predictor.target_scale)
    return predictor, replace(sample, features=predictor.standardise(sample.features))


@torch.no_grad()
def average_with_ridge(predictor: Predictor, frames: TrainingFrames, pipeline: Pipeline) -> None:
    """Average a trained regressor with ridge regression on the front end's absolute RMS, if it has that.

    The ridge's weight falls with the amount of training signal. A few seconds of validation frames would
    often choose the worse of the two. `control` gets no ridge, since one on its cues is far off in direction.
    """
    frontend, columns = frames.frontend, absolute_rms_columns(frames.frontend.names)
    if predictor.classify or not columns or pipeline.control is not None:
        return
    stride = sample_stride(len(frames.examples.features) * len(columns))
    examples = frames.examples.every(stride)
    pieces = examples.features.split(PIECE_FRAMES)
    examples = replace(
        examples,
        features=torch.cat([predictor.standardise(frontend.layer(piece))[:, columns] for piece in pieces]),
        targets=(examples.targets - predictor.target_mean) / predictor.target_scale,
    ).recorded()
    narrow = Linear(len(columns), len(frames.outputs))
    narrow.fit(examples)
    ridge, framing = Affine(len(frontend.names), len(frames.outputs)), frames.training.framing
    ridge.weight[columns], ridge.bias = narrow.weight, narrow.bias
    seconds = stride * len(examples.final()[1]) * framing.step / framing.fs
    if pipeline.start is not None and isinstance(earlier := pipeline.start.predictor.head, WithRidge):
        seconds += _EVEN_AT_S * (1 / earlier.share - 1)  # what the network has learnt from before
    share = _EVEN_AT_S / (_EVEN_AT_S + seconds)
    note(f"With {seconds:.0f} s of training signal, ridge regression on RMS gives {share:.0%} of the output.")
    predictor.head = WithRidge(predictor.head, ridge, share).eval()


def _suit_ending(predictor: Predictor, targets: Tensor) -> None:
    """Allow for a last activation in a user's head, which would otherwise have to give any real number."""
    head, name, n_features = predictor.head, name_of(predictor.head), len(predictor.feature_mean)
    ending = ending_of(head, n_features)
    if predictor.classify:
        predictor.gives_probabilities = ending is Ending.PROBABILITIES
        predictor.trains_on_probabilities = ending_of(head, n_features, training=True) is Ending.PROBABILITIES
        if ending is Ending.PROBABILITIES:
            note(f"{name} gives probabilities, so they get no softmax and are only scaled to sum to 1.")
        elif ending is Ending.LOG_PROBABILITIES:
            note(f"{name} gives log-probabilities, so the decoder gives their exponentials.")
    elif ending in (Ending.PROBABILITIES, Ending.BOUNDED):
        low, high = targets.aminmax(dim=0)
        if low.min() >= 0 and high.max() <= 1:
            low, high = torch.zeros_like(low), torch.ones_like(high)
        predictor.target_mean, predictor.target_scale = low, torch.where(high > low, high - low, 1.0)
        note(f"{name} has bounded outputs, so it learns targets from 0 to 1 and not standardised ones.")


def member_seed(pipeline: Pipeline, member: int) -> int:
    """Return the seed of an ensemble's member. That of the first is the run's."""
    return pipeline.seed + _MEMBER_SEED_STEP * member
