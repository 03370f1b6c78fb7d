"""The angles that the labels of reaches stand for, in degrees anticlockwise from the right."""

import re
from collections.abc import Mapping

import numpy as np

from emgsyn.data.trials import distinct
from emgsyn.errors import InputError, quoted
from emgsyn.reaching.reaches import Reaches

_WORDS = {
    "east|right": 1,
    "north|up|top|forward|front|away": 1j,
    "west|left": -1,
    "south|down|bottom|backward|back": -1j,
}
_SAME_DEGREES = 10.0  # two labels this close in angle name the same direction


def label_angles(reaches: Reaches, configured: Mapping[str | int, float] | None = None) -> dict[str, float]:
    """Return each label's angle in degrees, or an empty dict if some label's angle is unknown.

    Angles come from `configured`, from labels such as "NE", "up-left" or "135", or from the hand's paths.
    """
    labels = distinct(reaches.trials, "label")
    stated = {str(label): angle for label, angle in (configured or {}).items()}
    if not all(isinstance(angle, int | float) for angle in stated.values()):
        raise InputError(f"angles={dict(stated)} must give each label a number of degrees.")
    numbers = [_angle_from_number(label) for label in labels]
    # Labels such as 1, 2, 3 number the targets; only widely spread numbers are taken for degrees.
    degrees = np.isfinite(numbers).all() and np.ptp(numbers) >= max(30, 2 * len(labels))
    for angles in (
        [stated.get(label, _angle_from_words(label)) for label in labels],
        numbers if degrees else [np.nan],
        [_angle_from_hand(reaches, label) for label in labels],
    ):
        if np.isfinite(angles).all() and len(set(np.round(angles) % 360)) == len(labels):
            return {label: float(angle % 360) for label, angle in zip(labels, angles, strict=True)}
    return {}


def matching_labels(
    reaches: Reaches, reference: Reaches, configured: Mapping[str | int, float] | None = None
) -> tuple[dict[str, str], dict[str, float]]:
    """Match the labels of `reaches` to those of `reference`, by name or else by angle.

    Returns the reference's label for each matched label, and each one's angle (empty if any is unknown).
    """
    data_angles, reference_angles = label_angles(reaches, configured), label_angles(reference, configured)
    labels, reference_labels = distinct(reaches.trials, "label"), distinct(reference.trials, "label")
    matched = {
        label: name for label in labels for name in reference_labels if name.casefold() == label.casefold()
    }
    for label in data_angles.keys() - matched.keys():
        near = [
            name
            for name in reference_angles
            if abs(wrapped(reference_angles[name] - data_angles[label])) <= _SAME_DEGREES
        ]
        if len(near) == 1 and near[0] not in matched.values():
            matched[label] = near[0]
    if not matched:
        raise InputError(
            f"{reaches.name} has the labels {quoted(labels) or '(none)'}, but the reference "
            f"{quoted(reference_labels) or '(none)'}. "
            'Some must agree: give both manifests a "label" column with the same names or degrees.'
        )
    angles = {
        label: data_angles.get(label, reference_angles.get(name, np.nan)) for label, name in matched.items()
    }
    if not np.isfinite(list(angles.values())).all():
        return {label: matched[label] for label in labels if label in matched}, {}
    return {label: matched[label] for label in sorted(matched, key=angles.__getitem__)}, angles


def wrapped(degrees: np.ndarray | float) -> np.ndarray:
    """Wrap angles in degrees into the range from -180 to 180."""
    return (np.asarray(degrees) + 180) % 360 - 180


def _angle_from_number(label: str) -> float:
    match = re.fullmatch(r"(-?\d+(\.\d+)?) ?(°|deg|degrees)?", label.casefold())
    return float(match[1]) if match else np.nan


def _angle_from_words(label: str) -> float:
    text = re.sub(r"[\W_]", "", label.casefold())
    if re.fullmatch(r"[ns]?[ew]?", text):
        text = "".join({"n": "north", "s": "south", "e": "east", "w": "west"}[letter] for letter in text)
    heading = sum(vector for words, vector in _WORDS.items() if re.search(words, text))
    whole = re.fullmatch(rf"(({'|'.join(_WORDS)})(wards?|s)?){{1,2}}", text)
    return float(np.angle(heading, deg=True)) if whole and heading else np.nan


def _angle_from_hand(reaches: Reaches, label: str) -> float:
    hands = (reaches.movements[t.name].hand for t in reaches.trials if t.label == label and reaches.movements)
    steps = [complex(*hand.displacement[:2]) for hand in hands if hand and len(hand.displacement) > 1]
    return float(np.angle(sum(steps), deg=True)) if steps else np.nan
