"""The data sets and models of a benchmark by name, from the forms in which users give them."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emgsyn.configuration.overrides import as_overrides, key_of
from emgsyn.configuration.settings import holds_objects
from emgsyn.data.trials import Study
from emgsyn.errors import InputError, quoted
from emgsyn.training.factories import name_of

_OF_THE_TEST = ("split", "per_subject", "align", "control", "output_dir", "data.path")
_MANIFEST_NAMES = ("trials", "manifest")  # these say nothing, so their folders name the data sets


@dataclass(frozen=True)
class Model:
    """The overrides and the keywords of `emgsyn.train` that make one model."""

    overrides: Sequence[str] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any) -> "Model":
        """Take a config's name with any overrides after it, a list of such words, keywords, or an object."""
        if isinstance(given, Mapping):
            return cls(keywords=given)
        if isinstance(given, str):
            given = shlex.split(given, posix=False)
        if not isinstance(given, list | tuple):
            return cls(keywords={"model": given})
        if not all(isinstance(word, str) for word in given):
            raise InputError(
                f"models: {given} is no list of overrides. Write one as [model=lda,frontend=ls4]."
            )
        return cls([word if "=" in word or word.startswith("~") else f"model={word}" for word in given])

    @property
    def name(self) -> str:
        """Such as "lda frontend=ls4"."""
        words = list(self.overrides)
        for key, value in self.keywords.items():
            words += [f"{key}={name_of(value)}"] if holds_objects(value) else as_overrides({key: value})
        return " ".join(word.removeprefix("model=") for word in words) or "default"


def named_models(given: Any) -> dict[str, Model]:
    """Return the models by name. Objects of one class are numbered."""
    if isinstance(given, Mapping):
        models = {str(name): Model.of(model) for name, model in given.items()}
    else:
        models, seen = {}, Counter[str]()
        for model in map(Model.of, given if isinstance(given, list | tuple) else [given]):
            seen[model.name] += 1
            models[model.name if seen[model.name] == 1 else f"{model.name} ({seen[model.name]})"] = model
    if not models:
        raise InputError("models is empty. Name some, as in models=[lda,hybrid].")
    for name, model in models.items():
        keys = [*map(key_of, model.overrides), *model.keywords]
        if shared := [key for key in keys if key in _OF_THE_TEST or key.startswith("split.")]:
            raise InputError(
                f'model "{name}" sets {quoted(shared)}, but every model must get the same test. Set it for '
                "the whole benchmark."
            )
    return models


def named_datasets(given: Any) -> dict[str, Any]:
    """Return each study or path by name. None stands for the data that the settings choose."""
    if isinstance(given, Mapping):
        datasets = {str(name): dataset for name, dataset in given.items()}
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        names = list(map(_name_of, listed))
        if len(set(names)) < len(names):
            names = [
                str(x) if isinstance(x, str | Path) else name for x, name in zip(listed, names, strict=True)
            ]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(
                f"several data sets are called {quoted(repeated)}. Give each once, or name them in a dict."
            )
        datasets = dict(zip(names, listed, strict=True))
    if not datasets:
        raise InputError("there is no data set. Name some, as in data.path=[a/trials.csv,b/trials.csv].")
    return datasets


def _name_of(dataset: Any) -> str:
    if isinstance(dataset, Study):
        return _name_of(dataset.origin and dataset.origin.values.get("path")) or dataset.name
    if not isinstance(dataset, str | Path):
        return ""
    path = Path(dataset).expanduser().resolve()
    if path.is_dir():
        return path.name
    return path.parent.name if path.stem.casefold() in _MANIFEST_NAMES else path.stem
