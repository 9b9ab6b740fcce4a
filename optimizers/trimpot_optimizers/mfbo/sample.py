"""Step 1 of Algorithm 1: the first training set. Results that are already there count."""

from trimpot_optimizers.algorithm import Proposal, Wait
from trimpot_optimizers.history import History
from trimpot_optimizers.mfbo.options import MfboOptions
from trimpot_optimizers.sampling import SobolSequence
from trimpot_optimizers.space import Array


def initial_step(history: History, options: MfboOptions, anywhere: SobolSequence) -> Proposal | Wait | None:
    """Fills the space at the lowest fidelity, and takes the best designs of each fidelity to the next."""
    study, size = history.study, options.sample_size(history.study, 0)
    asked = _asked(history, 0)
    if len(history.evaluations(0)) < (size + 1) // 2 or asked < size:
        if asked >= 2 * size:
            return Wait()
        # The map between fidelities is learnt from designs that have both, such as the user's start values.
        known = _best_new(history, study.last_fidelity, 0) if asked < size // 2 else None
        return Proposal(anywhere[len(history.trials)] if known is None else known, 0, origin="sample")
    for fidelity in range(1, len(study.fidelities)):
        if _asked(history, fidelity) < options.sample_size(study, fidelity):
            best = _best_new(history, fidelity - 1, fidelity)
            return Proposal(anywhere[len(history.trials)] if best is None else best, fidelity, origin="sample")
    return None


def _asked(history: History, fidelity: int) -> int:
    return len(history.evaluations(fidelity)) + len(history.pending(fidelity))


def _best_new(history: History, source: int, target: int) -> Array | None:
    results = history.evaluations(source)
    measured = results.take(results.measured)
    return next((x for x in measured.x[measured.best_first()] if history.is_new(x, target)), None)
