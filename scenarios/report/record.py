"""What is kept during a run for its report, beyond what the scoring keeps."""

from collections import defaultdict

from emulators.world import Frame
from hil.clock import seconds
from hil.messages import Biases, Centroids, Navigation
from hil.tally import Tally
from scenarios.assembly import Assembly
from scenarios.charts import Span
from scenarios.report.uncorrected import Uncorrected
from scenarios.scoring.scorer import Scorer

_FRAMES_KEPT = 4
_SAMPLES_KEPT = 2000


class Record:
    """Subscribes before the run, and keeps an amount that does not grow with its length."""

    name = "the report"

    def __init__(self, assembly: Assembly, scorer: Scorer) -> None:
        self.assembly = assembly
        self.scorer = scorer
        self.frames: dict[str, list[tuple[Frame, Centroids]]] = defaultdict(list)
        self.flights: dict[str, Tally] = defaultdict(lambda: Tally(2))
        """Each platform's reported east and north."""
        self.biases: dict[str, list[Biases]] = defaultdict(list)
        """Each estimator's estimates of biases over time, the last included."""
        self.uncorrected = Uncorrected.of_each(assembly)
        self._interval = (assembly.end - assembly.start) // _SAMPLES_KEPT
        self._due: dict[str, int] = {}
        assembly.world.frame_watchers.append(self._take_frame)
        for name in assembly.scenario.settings.platforms:
            assembly.bench.bus.subscribe(name, Navigation, self._take_navigation)
        for name in assembly.scenario.settings.estimators:
            assembly.bench.bus.subscribe(name, Biases, self._take_biases)

    def spans(self) -> list[Span]:
        """The windows of faults and outages, to shade on every chart against time."""
        whole = self.assembly.start, self.assembly.end
        return [
            Span(name, seconds(start), seconds(end))
            for name, component in self.assembly.components.items()
            for start, end in component.outages()[:100]
            if (start, end) != whole
        ]

    def _is_due(self, name: str) -> bool:
        now = self.assembly.bench.clock.now
        if now < self._due.get(name, now):
            return False
        self._due[name] = now + self._interval
        return True

    def _take_frame(self, frame: Frame, found: Centroids) -> None:
        kept, start = self.frames[found.source], self.assembly.start
        if len(kept) <= (found.stamp - start) * _FRAMES_KEPT / (self.assembly.end - start) - 0.25:
            kept.append((frame.copy(), found))

    def _take_navigation(self, report: Navigation) -> None:
        if self._is_due(report.source):
            self.flights[report.source].add(report.stamp, *report.position_m[:2])

    def _take_biases(self, biases: Biases) -> None:
        kept = self.biases[biases.source]
        if self._is_due(biases.source) or len(kept) < 2:
            kept.append(biases)
        else:
            kept[-1] = biases
