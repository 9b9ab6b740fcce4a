"""ADS's names of vectors, as a `Plot` has them."""

from collections import Counter
from collections.abc import Sequence

_BRACKETS = str.maketrans("[]", "()")


def vector_names(names: Sequence[str]) -> list[str]:
    """Makes "s(2,1)" of "S[2,1]". Names that differ only in case are marked, so that none passes for another."""
    if len(set(names)) < len(names):
        raise ValueError("two of its variables have one name")
    lowered = [name.lower().translate(_BRACKETS) for name in names]
    counts = Counter(lowered)
    return [low if counts[low] == 1 else f"{low}:{name}" for low, name in zip(lowered, names, strict=True)]
