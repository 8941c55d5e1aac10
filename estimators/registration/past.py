"""What the finished blocks say of the biases, in bounded memory.

Normal equations can be added only if they are final. Those of still or slow targets are not: each block's are blind in
a slightly different direction, so that their sum seems blind in none. Such blocks' detections are kept instead, and
are solved again as one batch until that is final.
"""

import numpy as np
from numpy.typing import NDArray

from estimators.registration.batch import evidence_about, weigh_if_sound
from estimators.registration.model import Detections
from estimators.registration.parameters import Evidence, Solution
from estimators.registration.problem import MotionPrior
from hil.frames import Array

# A random sample of at most this many detections is kept, and is solved again when this share more has been offered.
_MAX_KEPT, _GROWTH = 10_000, 0.3


class Past:
    """`evidence` is that of every block added, as of the last `review`."""

    def __init__(self, sigmas: Array, motion: MotionPrior) -> None:
        self._sigmas, self._motion = sigmas, motion
        self._final = self._provisional = self._nothing = Evidence.none(int(np.count_nonzero(sigmas)))
        self._kept: Detections | None = None
        self._sharp: Evidence | None = None  # that of the kept detections about the estimate, once it is needed
        self._lots = np.zeros(0)  # a detection is kept while its lot is below one, and among the lowest
        self._random = np.random.default_rng(0)
        self._unreviewed = 0

    @property
    def evidence(self) -> Evidence:
        return self._final.joined(self._provisional)

    @property
    def settled(self) -> bool:
        """Whether all of it is final."""
        return self._kept is None

    def add(self, evidence: Evidence, unsettled: Detections | None) -> None:
        """Take a block's evidence, and the detections behind it unless it is final."""
        if unsettled is None:
            self._final = self._final.joined(evidence)
            if self._kept is not None and evidence.information.any():
                # The biases are now known well enough to solve the rest about, for the last time.
                self._solve(self._kept)
                self._close(self.evidence)
            return
        if self._kept is None:
            self._kept, self._provisional = unsettled, evidence
        else:
            self._kept = Detections.joined([self._kept, unsettled])
            self._unreviewed += len(unsettled.time_s)
        self._lots = np.append(self._lots, self._random.random(len(unsettled.time_s)))
        self._thin()

    def review(self, *, fully: bool = False) -> None:
        """Solve the kept detections again, if enough has been added since the last time or if asked to `fully`."""
        due = self._unreviewed > (0 if fully else _GROWTH) * len(self._lots)
        if self._kept is not None and due and self._solve(self._kept):
            self._close(self.evidence)

    def fade(self, share: float) -> None:
        self._final, self._provisional = self._final.faded(share), self._provisional.faded(share)
        self._lots /= max(share, 1e-12)
        self._thin()

    def forget(self, sensors: NDArray[np.bool_]) -> None:
        """Set aside what is known of the biases of `sensors`, and all that is not final, which may blame wrongly."""
        self._close(self.forgetting(self._final, sensors))

    def beside(self, evidence: Evidence, unsettled: Detections | None) -> tuple[Evidence, Evidence]:
        """The past's evidence and a block's, in a form in which they can be compared.

        While the past is blind in some direction, both must be about points close together, or a move that way would
        hide a jump. Otherwise that is not done, since a block fitted alone follows its own errors and seems to jump.
        """
        if self._kept is None or unsettled is None:
            return self.evidence, evidence
        found = Solution.of(self.evidence, self._sigmas)
        if not found.unobservable[np.unique(self._kept.sensor)].any():
            return self.evidence, evidence
        biases = found.biases
        if self._sharp is None:
            self._sharp = evidence_about(self._kept, self._sigmas, self._motion, biases)
        return self._final.joined(self._sharp), evidence_about(unsettled, self._sigmas, self._motion, biases)

    def forgetting(self, evidence: Evidence, sensors: NDArray[np.bool_]) -> Evidence:
        """What remains of `evidence` if the biases of `sensors` have changed."""
        return evidence.without(np.eye(len(evidence.pull))[:, sensors[np.nonzero(self._sigmas)[0]]])

    def _close(self, evidence: Evidence) -> None:
        """Let the kept detections go, and take `evidence` as final."""
        self._final, self._provisional = evidence, self._nothing
        self._kept, self._sharp, self._lots, self._unreviewed = None, None, np.zeros(0), 0

    def _solve(self, kept: Detections) -> bool:
        """Weigh the kept detections, and say whether their evidence is final."""
        self._unreviewed = 0
        start = Solution.of(self.evidence, self._sigmas).biases
        weighed = weigh_if_sound(kept, self._sigmas, self._motion, self._final, start)
        self._provisional, self._sharp = self._nothing if weighed is None else weighed.evidence, None
        found = Solution.of(self.evidence, self._sigmas)
        # A jump that went unnoticed can pass for a move of a still target, given wild biases. It is best to start over.
        if weighed is None or (found.unobservable.any() and found.far_out(self._sigmas)):
            self._close(self._final)
            return False
        return weighed.final

    def _thin(self) -> None:
        if self._kept is not None:
            chosen = np.sort(np.argsort(self._lots)[: min(_MAX_KEPT, np.count_nonzero(self._lots < 1))])
            self._kept, self._lots = self._kept.select(chosen), self._lots[chosen]
            if not len(chosen):
                self._close(self._final)
