import signal
import threading
import time

import pytest

from hil.clock import SECOND, Clock, Stage
from hil.errors import RunError
from hil.pacing import Inbox, Pacer

MS = 1_000_000


class FakeWall:
    """A wall clock that jumps when slept on, a little too far, and on which input can be planted."""

    def __init__(self, oversleep=0):
        self.time, self.oversleep, self.planted = 7 * SECOND, oversleep, []

    def now(self):
        return self.time

    def wait(self, timeout):
        if self.planted and self.planted[0][0] <= self.time + max(timeout, 0):
            self.time = max(self.time, self.planted[0][0])
            return self.planted.pop(0)
        self.time += timeout + self.oversleep if timeout > 0 else 0
        return None


class Worker:
    def __init__(self, name, wall, takes):
        self.name, self.wall, self.takes = name, wall, list(takes)

    def work(self):
        self.wall.time += self.takes.pop(0) if self.takes else 0


def paced(wall, **options):
    clock = Clock()
    pacer = Pacer(clock, wall, **options)
    clock.meter = pacer.timed
    return clock, pacer


@pytest.mark.parametrize("speed", [1, 4, 0.5])
def test_oversleeping_makes_each_instant_late_but_never_adds_up(speed):
    wall = FakeWall(oversleep=MS)
    clock, pacer = paced(wall, speed=speed)
    clock.every(0.1, lambda: None)
    pacer.run_until(600 * SECOND)
    assert wall.time - 7 * SECOND == 600 * SECOND / speed + MS
    assert pacer.metrics()["lateness_median_ms"] == pacer.metrics()["lateness_worst_ms"] == 1
    assert pacer.metrics()["missed_deadlines"] == 0


def overrun(**options):
    wall = FakeWall()
    clock, pacer = paced(wall, **options)
    clock.every(0.01, Worker("quick", wall, [MS] * 100).work)
    clock.every(0.1, Worker("slow", wall, [0, 0, 45 * MS]).work)
    pacer.run_until(SECOND)
    return wall, pacer


def test_an_overrun_is_caught_up_counted_and_blamed_on_what_took_the_time():
    wall, pacer = overrun()
    assert wall.time == 8 * SECOND
    assert pacer.metrics()["lateness_worst_ms"] == 36
    assert pacer.blame == {"slow": 3}
    assert pacer.busy_s() == {"quick": 0.1, "slow": 0.045}


def test_an_overrun_can_fail_the_run_instead():
    with pytest.raises(RunError, match=r"at 0\.210 s the clock was 36\.0 ms late.*slow"):
        overrun(fail_on_overrun=True)


def test_a_late_wake_up_is_blamed_on_the_system():
    clock, pacer = paced(FakeWall(oversleep=20 * MS))
    clock.every(0.1, lambda: None, phase_s=0.1)
    pacer.run_until(SECOND)
    assert pacer.blame == {"the operating system": 10}


def test_input_wakes_the_loop_at_once_with_the_time_at_which_it_came():
    wall, seen = FakeWall(), []
    clock, pacer = paced(wall)
    wall.planted.append((wall.time + 123 * MS, lambda when: seen.append((when, clock.now, wall.time - 7 * SECOND))))
    pacer.run_until(SECOND)
    assert seen == [(123 * MS,) * 3]


def test_a_flood_of_input_does_not_starve_the_clock():
    wall, ticks = FakeWall(), []
    clock, pacer = paced(wall)
    wall.planted = [(wall.time + MS * n, lambda _: setattr(wall, "time", wall.time + 2 * MS)) for n in range(5000)]
    clock.every(0.01, lambda: ticks.append(clock.now), stage=Stage.WORLD)
    pacer.run_until(SECOND // 10)
    assert len(ticks) == 11
    assert wall.planted


def test_another_thread_cuts_a_real_sleep_short():
    inbox = Inbox()
    threading.Timer(0.01, inbox.post, [print]).start()
    assert inbox.wait(200 * SECOND)[1] is print
    assert inbox.wait(0) is None


def test_a_pause_is_not_lateness_and_a_new_speed_counts_from_the_change():
    wall = FakeWall()
    clock, pacer = paced(wall)
    clock.every(0.01, lambda: None)
    pacer.run_until(SECOND)
    wall.time += 60 * SECOND
    resumed = wall.time
    pacer.set_pace(4)
    pacer.run_until(3 * SECOND)
    assert (wall.time - resumed, pacer.metrics()["lateness_worst_ms"]) == (SECOND // 2, 0)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX signals")
def test_a_wait_ends_although_a_signals_handler_outlasts_it():
    inbox = Inbox()
    rescue = threading.Timer(5, inbox.post, [print])
    previous = signal.signal(signal.SIGALRM, lambda *_: time.sleep(0.1))
    try:
        rescue.start()
        signal.setitimer(signal.ITIMER_REAL, 0.01)
        assert inbox.wait(SECOND // 20) is None
    finally:
        rescue.cancel()
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
