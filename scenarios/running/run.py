"""Takes an assembled scenario from time zero to its verdict."""

import gc
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hil.clock import SECOND, Stage, nanoseconds, seconds
from hil.compiled import seldom_collecting
from hil.component import Component
from hil.errors import InputError, RunError
from hil.frames import vector
from hil.messages import Truth
from hil.pacing import Pacer
from hil.plugins import where_raised
from hil.text import write_text
from hil.timeline.about import Amendment
from scenarios.assembly import Assembly
from scenarios.loading.loader import Part
from scenarios.report.record import Record
from scenarios.report.run_page import run_page
from scenarios.running.describing import closing
from scenarios.running.interrupts import Interrupts
from scenarios.running.outputs import REPORT, SUMMARY, Files, Outputs, claim_run_folder
from scenarios.running.result import Result, summary_json
from scenarios.scoring.requirements import check_names, judge
from scenarios.scoring.scorer import Metrics, Scorer

INTERRUPTED = "interrupted"
_TRUTH_PERIOD_S = 0.1
# The loop looks up this often, in bench time, to flush, to show progress and to see whether it should stop.
_SLICE = SECOND // 10
_FLUSH_S = 0.25
_PAUSED_POLL_S = 0.02


class Run:
    """One run. The constructor refuses what is left to refuse, and opens nothing.

    With a `speed`, or with any component that needs it, the run is paced to the wall clock.
    With `frames`, the timeline takes every frame too.
    """

    name = "the truth"

    def __init__(self, assembly: Assembly, speed: float | None = None, frames: bool = False) -> None:
        self.assembly = assembly
        self._frames = frames
        bench, settings = assembly.bench, assembly.scenario.settings
        self.live = [name for name, component in assembly.components.items() if component.needs_pacing]
        """The components that work in real time, and so rule out a pause or another speed."""
        if speed is not None and (cause := self._pace_problem(speed, paused=False)):
            raise InputError(f"--speed: {cause}")
        bench.paced = bool(self.live) or speed is not None
        deadline = nanoseconds(settings.deadline_ms / 1000)
        self.pacer = Pacer(bench.clock, bench.inbox, speed or 1.0, deadline, settings.on_overrun == "fail")
        self.scorer = Scorer(assembly)
        self.metric_names = list(self._metrics())
        self._check_requirements()
        self.watchers: list[Callable[[Run], object]] = []
        """Called between instants: ten times in each second of bench time or more, and also during a pause."""
        self.cause: BaseException | None = None
        """What stopped the run early, if anything did."""
        self._outputs = Outputs()
        self._wall_s = 0.0
        self._end = assembly.end

    def stop(self) -> None:
        """Finish at the next clean point, as though the scenario ended there."""
        self._end = min(self._end, self.assembly.bench.clock.now + 1)

    def set_pace(self, speed: float, paused: bool = False) -> None:
        """Change the speed of a paced run, or pause it. Call it before the run or from a watcher."""
        if cause := self._pace_problem(speed, paused):
            raise InputError(cause)
        if (speed, paused) != (self.pacer.speed, self.pacer.paused):
            self.pacer.set_pace(speed, paused)

    def why_no_faults(self) -> str | None:
        """Why no fault may be added as it goes, if none may."""
        return None

    def add_fault(self, part: Part) -> None:
        """Build and start a fault, from a watcher."""
        self.assembly.build([part])
        self.assembly.scenario.parts[part.name] = part
        self.assembly.components[part.name].prepare()
        self.assembly.components[part.name].start()

    def note_faults(self) -> None:
        """Put the fault tables in the timeline, after a watcher has changed them."""
        self._outputs.amend(Amendment(self.assembly.scenario.document.tables["faults"]))

    def scenario_tables(self) -> dict[str, Any]:
        """The scenario that would run this again, with the faults added so far."""
        return self.assembly.scenario.document.tables

    def execute(self, folder: Path | None = None, overwrite: bool = False) -> Result:
        """Run to the end, or until something fails, which `Result.stopped` and `cause` then say.

        A failure before time zero raises instead, and leaves the folder as it was.
        """
        if folder is not None:
            claim_run_folder(folder, overwrite, self._inputs())
        with Interrupts() as interrupts:
            prepared: list[Component] = []
            try:
                with seldom_collecting():
                    self._prepare(prepared)
                record = None if folder is None else Record(self.assembly, self.scorer)
                outputs = self._outputs = Outputs() if folder is None else Files(self.assembly, folder, self._frames)
            except BaseException:
                interrupts.shield()
                self._close(prepared)
                raise
            try:
                self._loop(outputs, interrupts)
            except BaseException as error:
                self.cause = error
            interrupts.shield()
            # Components first: the bytes that stop a laser belong in the timeline.
            self._close(prepared)
            if folder is not None:
                self._attempt(lambda: outputs.conclude(closing(self.assembly, self._stopped())))
            self._attempt(outputs.close)
            result = self._result(outputs.digest, folder)
            if folder is not None and record is not None:
                self._attempt(lambda: write_text(folder / SUMMARY, summary_json(result)))
                self._attempt(lambda: write_text(folder / REPORT, run_page(record, result, self.pacer.busy_s())))
        return result if result.stopped or not self.cause else self._result(result.digest, folder)

    def _pace_problem(self, speed: float, paused: bool) -> str | None:
        if not 1e-3 <= speed <= 1e6:
            return f"must be from 0.001 to 1,000,000, not {speed:g}"
        if self.live and (paused or speed != 1):
            return f"'{self.live[0]}' works in real time, so {'there is no pause' if paused else 'the speed must be 1'}"
        return None

    def _inputs(self) -> list[Path]:
        """The files that it reads."""
        settings = (part.settings for part in self.assembly.scenario.parts.values())
        return [value for table in settings for _, value in table if isinstance(value, Path)]

    def _check_requirements(self) -> None:
        check_names(self.assembly.scenario, self.metric_names, self.scorer.metrics_between(None, None))

    def _prepare(self, prepared: list[Component]) -> None:
        for stage in self.assembly.stages.values():
            stage.prepare()
        # Ports last, so that no device streams into a backlog while kernels compile.
        for component in sorted(self.assembly.components.values(), key=lambda component: component.needs_pacing):
            prepared.append(component)
            try:
                component.prepare()
            except (InputError, RunError):
                raise
            except Exception as error:
                raise RunError(f"{component.name}: {where_raised(error)}") from error

    def _loop(self, outputs: Outputs, interrupts: Interrupts) -> None:
        bench = self.assembly.bench
        clock = bench.clock
        bench.bus.tap(outputs.record)
        if bench.paced:
            clock.meter = self.pacer.timed
            bench.bus.meter(self.pacer.timed)
        advance = self.pacer.run_until if bench.paced else clock.run_until
        # A full collection of the libraries' objects would take tens of milliseconds.
        gc.freeze()
        began = flushed = time.perf_counter()
        try:
            interrupts.deferring = True
            self._begin()
            for component in self.assembly.components.values():
                component.start()
            while clock.now < self._end - 1:
                if self.pacer.paused:
                    time.sleep(_PAUSED_POLL_S)
                else:
                    step = max(round(_SLICE * min(self.pacer.speed, 1.0)), 1)
                    # The end itself is left out, so that 40 s at 30 Hz is 1,200 frames.
                    advance(min(clock.now + step, self._end - 1))
                if interrupts.requested:
                    raise KeyboardInterrupt
                if time.perf_counter() - flushed > _FLUSH_S:
                    outputs.flush()
                    flushed = time.perf_counter()
                for watch in self.watchers:
                    watch(self)
            clock.now = max(clock.now, self._end)
            self._note_truth()
        finally:
            self._wall_s = time.perf_counter() - began
            gc.unfreeze()

    def _begin(self) -> None:
        self.assembly.bench.clock.every(_TRUTH_PERIOD_S, self._note_truth, stage=Stage.WORLD)

    def _note_truth(self) -> None:
        now = self.assembly.bench.clock.now
        for name, target in self.assembly.world.targets.items():
            if state := target.state(now):
                position, velocity = map(vector, state)
                self._outputs.record(
                    Truth(source=name, stamp=now, arrival=now, position_m=position, velocity_mps=velocity)
                )

    def _close(self, components: list[Component]) -> None:
        # Devices first, and each whatever became of the others.
        for component in reversed(components):
            self._attempt(component.close)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except Exception as error:
            self.cause = self.cause or error

    def _metrics(self) -> Metrics:
        lateness = {f"clock.{name}": value for name, value in self.pacer.metrics().items()}
        return self.scorer.metrics() | (lateness if self.assembly.bench.paced else dict.fromkeys(lateness))

    def _result(self, digest: str, folder: Path | None) -> Result:
        scenario, clock = self.assembly.scenario, self.assembly.bench.clock
        metrics, warnings = self._metrics(), self.scorer.warnings()
        if blame := self.pacer.blame:
            culprits = ", ".join(f"{owner} ({count})" for owner, count in blame.most_common(3))
            warnings.append(f"clock: missed {blame.total()} deadlines; the time went to {culprits}")
        if not self.assembly.bench.paced and any(name.startswith("clock.") for name in scenario.settings.requirements):
            warnings.append("clock: its metrics have no value unless the run is paced; add --realtime")
        return Result(
            scenario=scenario.name,
            seed=scenario.settings.seed,
            sim_s=seconds(clock.now - clock.start),
            wall_s=self._wall_s,
            digest=digest,
            requirements=judge(scenario, metrics, self.scorer),
            metrics={name: value for name, value in metrics.items() if value is not None},
            warnings=warnings,
            stopped=self._stopped(),
            folder=folder,
        )

    def _stopped(self) -> str | None:
        if self.cause is None:
            return None
        if isinstance(self.cause, KeyboardInterrupt):
            return INTERRUPTED
        return str(self.cause) if isinstance(self.cause, RunError | InputError) else where_raised(self.cause)
