"""A head before its training: built or taken from `init_from`, scaled, given starting values and frozen."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from emgsyn.decoder.interfaces import FrontEnd
from emgsyn.errors import InputError, quoted
from emgsyn.heads.base import DirectHead, Examples, Head
from emgsyn.heads.predictor import Predictor, mean_and_scale
from emgsyn.notes import note
from emgsyn.training.freezing import freeze
from emgsyn.training.models import head_for, name_of
from emgsyn.training.pipeline import Pipeline

_SAMPLE_VALUES = 2**25  # scales and starting values come from at most this many feature values


def starting_head(
    pipeline: Pipeline, frontend: FrontEnd, outputs: Sequence[str], classify: bool, member: int = 0
) -> Head:
    """Return a new head, or one with the weights of `pipeline.start`."""
    start = pipeline.start
    if start is not None and start.keeps_model(outputs):
        if list(outputs) != start.outputs:
            note(f"The outputs {quoted(outputs, 4)} start from the run's {quoted(start.outputs, 4)}.")
        return start.head(member)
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
    stride = 1 if isinstance(head, DirectHead) else 1 + examples.features.numel() // _SAMPLE_VALUES
    sample = examples.every(stride)
    sample = replace(sample, features=torch.cat([layer(part) for part in sample.features.split(2**14)]))
    features, targets = sample.final()
    if not features.isfinite().all():
        raise InputError("the front end gave values that are not finite. Check the data with emgsyn inspect.")
    if head.standardise:
        predictor.feature_mean, predictor.feature_scale = mean_and_scale(features)
    if not examples.classify:
        predictor.target_mean, predictor.target_scale = mean_and_scale(targets)
        if pipeline.trainer.target_scale == "common":
            predictor.target_scale[:] = targets.var(dim=0, correction=0).mean().sqrt().clamp_min(1e-30)
    if pipeline.start is not None and not isinstance(head, DirectHead):
        pipeline.start.give_scales(predictor, outputs)
    if not examples.classify:
        sample = replace(sample, targets=(sample.targets - predictor.target_mean) / predictor.target_scale)
    return predictor, replace(sample, features=predictor.standardise(sample.features))


@torch.no_grad()
def prepare_for_descent(head: Head, frontend: FrontEnd, examples: Examples, pipeline: Pipeline) -> None:
    """Let the head set its starting values from `examples`, except in the parts that are frozen."""
    frozen: list[tuple[Tensor, Tensor]] = [
        (x, x.clone()) for x in freeze(pipeline.freeze, frontend.layer, head)
    ]
    (head.prepare if pipeline.start is None else head.prepare_fine_tuning)(examples)
    for tensor, (_, value) in zip(freeze(pipeline.freeze, frontend.layer, head), frozen, strict=True):
        tensor.copy_(value)
    if not any(x.requires_grad for x in (*head.parameters(), *frontend.layer.parameters())):
        fix = "Take a part out of freeze." if pipeline.freeze else "Give it a layer with weights."
        raise InputError(f"model: {name_of(head)} has no parameters to train. {fix}")


def member_seed(pipeline: Pipeline, member: int) -> int:
    """Return the seed of an ensemble's member. That of the first is the run's."""
    return pipeline.seed + 1009 * member
