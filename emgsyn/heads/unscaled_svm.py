"""An SVM whose kernel width is in the front end's own units."""

from emgsyn.heads.svm import SVM


class UnscaledSVM(SVM):
    """For a published `sigma`, which suits features from 0 to 1 rather than standardised ones."""

    standardise = False
