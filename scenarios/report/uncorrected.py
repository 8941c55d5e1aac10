"""Runs each corrected tracker again without its corrections, so that the report can show what they were worth."""

from collections import deque

from estimators.base import Estimator
from hil.clock import Clock, Stage
from hil.component import Bench
from hil.messages import Sightings, Tracks
from scenarios.assembly import Assembly
from scenarios.scoring.tracks import TrackScore

# Only the end of a long run is repeated. A message counts as its sightings and this many more.
_BUDGET, _MESSAGE_COST = 200_000, 4


class Uncorrected:
    """Keeps the latest sightings of one tracker as they were reported."""

    name = "the report"

    def __init__(self, tracker: Estimator, assembly: Assembly) -> None:
        self._tracker, self._assembly = tracker, assembly
        self._kept: deque[Sightings] = deque()
        self._cost = 0
        for sensor in tracker.settings.inputs:
            feed = f"{tracker.name}/{sensor}" if tracker.settings.assume else sensor
            assembly.bench.bus.subscribe(feed, Sightings, self._take)

    @classmethod
    def of_each(cls, assembly: Assembly) -> dict[str, "Uncorrected"]:
        """One for each corrected tracker of the bench's own. A user's may have effects that must not be repeated."""
        return {
            tracker.name: cls(tracker, assembly)
            for tracker in assembly.of_type(Estimator)
            if tracker.publishes_tracks
            and tracker.settings.corrected_by
            and type(tracker).__module__.startswith("estimators.")
            and not tracker.needs_pacing
        }

    def _take(self, seen: Sightings) -> None:
        self._kept.append(seen)
        self._cost += _MESSAGE_COST + len(seen.sightings)
        while self._cost > _BUDGET:
            self._cost -= _MESSAGE_COST + len(self._kept.popleft().sightings)

    def score(self) -> TrackScore:
        """The tracker's errors on those sightings, on a bench of its own."""
        tracker, assembly = self._tracker, self._assembly
        start = self._kept[0].arrival if self._kept else assembly.start
        bench = Bench(Clock(start), assembly.bench.seed, specs=tracker.specs)
        twin = type(tracker)(
            tracker.name, tracker.settings.model_copy(update={"corrected_by": None, "assume": {}}), bench
        )
        score = TrackScore(twin, list(assembly.world.targets.values()), assembly.scenario.settings.cutoff_m)
        bench.bus.subscribe(twin.name, Tracks, score.take)
        twin.prepare()
        twin.start()
        for seen in self._kept:
            bench.clock.at(seen.arrival, twin.receive, seen, stage=Stage.DELIVERY)
            bench.clock.run_until(seen.arrival - 1)
        bench.clock.run_until(assembly.bench.clock.now)
        return score
