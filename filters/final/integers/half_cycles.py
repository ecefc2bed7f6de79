"""Which passes are off by half a cycle: the mixed cycles of Allende-Alba (2017, publication 1, 4.4.1), pass by pass."""

from dataclasses import dataclass

import numpy as np

from relnav.filters.ambiguity.lattice import HALVES, kinds_of
from relnav.filters.final.integers.schemes import FloatBatch
from relnav.models.arrays import BoolArray, FloatArray, IntArray

# What is believed before any pass is fixed, as counts of passes.
_USUAL_COUNTS, _DECLARED_COUNTS = np.array([3.0, 0.6, 0.2, 0.2]), np.ones(4)
_LEAST_SHARE = 0.001
_LEARNING_STEPS = 5
_STRAY_SHARE = 0.01  # of passes that lie anywhere between the half cycles, as with a hidden slip or a biased code
_STRAY, _UNTRIED = 4, 5
_MOST_DOUBT = 0.01  # few passes come near it, so that about 1 in 1000 is wrong at the worst precision
_REACH_SIGMAS, _WIDEST_REACH_HALVES = 4.5, 20
_MOST_HYPOTHESES, _NEGLECTED_CHANCE = 2000, 1e-5


def half_cycle_share(group: IntArray, cycles: FloatArray, dual: BoolArray) -> float:
    """Of the passes that are tied to another, the share that differs from most of them by half a cycle."""
    seen = _seen(_counts(group, cycles, dual, np.ones(len(group), bool)))
    return float(seen[1:].sum() / max(seen.sum(), 1.0))


class Census:
    """How common each kind is, learnt from the passes of a sweep. No kind ever becomes impossible.

    Passes that are too vague to be decided count too, by their likelihoods: many of them show what no single one can.
    A pass that is not `counted`, as when its receiver warns of half cycles, is as likely to be of one kind as another.
    """

    def __init__(self, counted: BoolArray, dual_frequency: bool, declared: bool) -> None:
        self._counted, self._dual_frequency = counted, dual_frequency
        self._believed = (_DECLARED_COUNTS if declared else _USUAL_COUNTS)[: 4 if dual_frequency else 2]
        self._shares = self._believed / self._believed.sum()
        self._likelihoods = np.zeros((len(counted), len(self._believed)))  # by group

    def decide(
        self, batch: FloatBatch, datum: int, candidates: IntArray, group: IntArray, cycles: FloatArray
    ) -> tuple[IntArray, FloatArray]:
        """Which of a batch's candidates are beyond doubt, and their halves. `group` and `cycles` are of all passes."""
        counts = _counts(group, cycles, self._dual_frequency, self._counted)
        self._learn(counts)
        # The chance that the pass from which a group counts its cycles is of each kind.
        each = np.arange(counts.shape[1])
        logarithms = counts[np.append(datum, candidates)] @ np.log(self._shares)[each[:, None] ^ each]
        priors = _normalised(np.exp(logarithms - logarithms.max(axis=1, keepdims=True)))
        priors = _normalised(np.maximum(priors, _LEAST_SHARE))
        chances = _kind_chances(batch.steps, batch.covariance, priors[0], priors[1:])
        self._likelihoods[candidates] = chances[:, each[:, None] ^ each, each].sum(axis=2) / priors[1:]
        against_datum = chances.sum(axis=2)
        best = against_datum.max(axis=1)
        decided = np.flatnonzero((best > 0.5) & (best > (1.0 - _MOST_DOUBT) * against_datum.sum(axis=1)))
        return decided, HALVES[against_datum[decided].argmax(axis=1), : batch.steps.shape[1]]

    def _learn(self, counts: FloatArray) -> None:
        """Expectation and maximisation."""
        known = self._believed + _seen(counts)
        likelihoods = self._likelihoods[np.flatnonzero(counts.sum(axis=1) == 1)]
        likelihoods = likelihoods[likelihoods.any(axis=1)]
        for _ in range(_LEARNING_STEPS):
            expected = known + _normalised(likelihoods * self._shares).sum(axis=0)
            self._shares = np.maximum(_normalised(expected), _LEAST_SHARE)


def _counts(group: IntArray, cycles: FloatArray, dual: BoolArray | bool, counted: BoolArray) -> FloatArray:
    """The number of passes (group, kind), from their cycles on L1 and L2 against the group's datum."""
    counts = np.zeros((len(group), 4 if np.any(dual) else 2))
    np.add.at(counts, (group, np.where(dual, kinds_of(cycles), kinds_of(cycles[:, :1]))), counted)
    return counts


def _seen(counts: FloatArray) -> FloatArray:
    """Each group's commonest kind is taken as whole. One pass of it is the datum, and tells nothing."""
    aligned = np.take_along_axis(counts, counts.argmax(axis=1)[:, None] ^ np.arange(counts.shape[1]), axis=1)
    aligned[:, 0] -= aligned[:, 0] > 0
    return aligned.sum(axis=0)


def _normalised(chances: FloatArray) -> FloatArray:
    return chances / chances.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, slots=True, eq=False)
class _Hypotheses:
    """Ways to put some candidates on half cycles, each with the float ambiguities that follow for the others."""

    chances: FloatArray  # (hypothesis, kind of the datum)
    kinds: IntArray  # (hypothesis, candidate)
    cycles: FloatArray  # (hypothesis, candidate and component)
    covariances: FloatArray  # one for each set of strays
    covariance_index: IntArray


def _kind_chances(
    cycles: FloatArray, covariance: FloatArray, datum_chances: FloatArray, candidate_chances: FloatArray
) -> FloatArray:
    """(candidate, kind against the datum, kind of the datum). What they lack to 1 is the chance of a stray.

    `cycles` are floats (candidate, L1 and perhaps wide lane). Bayes' rule is applied to one candidate after another,
    the most precise first, over all half cycles near it. A candidate may also be a stray, which binds no other.
    """
    count, components = cycles.shape
    hypotheses = _Hypotheses(
        datum_chances[None], np.full((1, count), _UNTRIED), cycles.reshape(1, -1), covariance[None], np.zeros(1, int)
    )
    own = np.einsum("iaib->iab", covariance.reshape(count, components, count, components))
    for candidate in np.argsort(np.linalg.det(own)).tolist():
        hypotheses = _branched(hypotheses, candidate, candidate_chances[candidate]) or hypotheses
    placed = hypotheses.kinds[:, :, None] == np.arange(len(datum_chances))
    return np.einsum("hck,hd->ckd", placed, hypotheses.chances)


def _branched(parents: _Hypotheses, candidate: int, own_chances: FloatArray) -> _Hypotheses | None:
    """With one more candidate placed; None if it has too many places to follow them all."""
    components = len(own_chances) // 2
    columns = slice(components * candidate, components * (candidate + 1))
    cross, index = parents.covariances[:, :, columns], parents.covariance_index
    own, floats = cross[:, columns], parents.cycles[:, columns]
    places = _places_near(floats, own[index])
    if places is None:
        return None
    weight, misfit = np.linalg.inv(own), places - floats[:, None]
    density = np.exp(-0.5 * np.sum(misfit @ weight[index] * misfit, axis=2))
    density /= np.sqrt(np.linalg.det(2.0 * np.pi * own))[index, None]
    kinds = np.rint(2.0 * places).astype(np.int64) % 2 @ np.array([1, 2])[:components]
    # The last place is that of a stray, whose density is even over a whole cycle of each component.
    each = np.arange(len(own_chances))
    priors = np.vstack([own_chances[each[:, None] ^ each], np.ones((_STRAY + 1 - len(each), len(each)))])
    kinds = np.pad(kinds, ((0, 0), (0, 1)), constant_values=_STRAY)
    density = np.pad(density, ((0, 0), (0, 1)), constant_values=_STRAY_SHARE)
    totals = (density * np.take_along_axis(parents.chances @ priors.T, kinds, axis=1)).ravel()

    order = np.argsort(totals)
    kept = order[np.cumsum(totals[order]) > _NEGLECTED_CHANCE * totals.sum()]
    if totals[kept[:-_MOST_HYPOTHESES]].sum() > 0.1 * _MOST_DOUBT * totals.sum():
        return None
    parent, place = np.divmod(kept[-_MOST_HYPOTHESES:], kinds.shape[1])
    kind = kinds[parent, place]
    gain = cross @ weight
    moves = np.pad(misfit, ((0, 0), (0, 1), (0, 0)))[parent, place]
    covariances = np.concatenate([parents.covariances - gain @ cross.mT, parents.covariances])
    used, new_index = np.unique(index[parent] + len(gain) * (kind == _STRAY), return_inverse=True)
    return _Hypotheses(
        parents.chances[parent] * priors[kind] * density[parent, place, None] / totals.sum(),
        np.where(np.arange(parents.kinds.shape[1]) == candidate, kind[:, None], parents.kinds[parent]),
        parents.cycles[parent] + np.einsum("hia,ha->hi", gain[index[parent]], moves),
        covariances[used],
        new_index,
    )


def _places_near(floats: FloatArray, covariances: FloatArray) -> FloatArray | None:
    """The half cycles (hypothesis, place, component) within reach of floats; None if these are too vague."""

    def around(centres: FloatArray, variances: FloatArray) -> FloatArray:
        reach = min(int(np.ceil(2.0 * _REACH_SIGMAS * np.sqrt(np.abs(variances).max()))), _WIDEST_REACH_HALVES)
        halves: FloatArray = np.rint(2.0 * centres)[..., None] + np.arange(-reach, reach + 1.0)
        return halves / 2.0

    widest_variance = (0.5 * _WIDEST_REACH_HALVES / _REACH_SIGMAS) ** 2
    if not covariances[:, -1, -1].min() < widest_variance:
        return None
    last = around(floats[:, -1], covariances[:, -1, -1])
    if floats.shape[1] == 1:
        return last[:, :, None]
    slope = covariances[:, 0, 1] / covariances[:, 1, 1]
    left = covariances[:, 0, 0] - slope * covariances[:, 0, 1]
    if not left.min() < widest_variance:
        return None
    l1 = around(floats[:, :1] + slope[:, None] * (last - floats[:, 1:]), left)
    return np.stack(np.broadcast_arrays(l1, last[:, :, None]), axis=-1).reshape(len(floats), -1, 2)
