"""State augmentation: an SDE with polynomial coefficients that has the same exits as a given one."""

from safecheck.proof.augmentation.augmented import Augmented, augment

__all__ = ["Augmented", "augment"]
