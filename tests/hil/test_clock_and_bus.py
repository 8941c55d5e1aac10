from hil.bus import Bus
from hil.clock import SECOND, Clock, Stage, nanoseconds
from hil.component import random_stream
from hil.messages import Fire, Range


def test_ties_break_by_stage_and_then_by_order_of_scheduling():
    clock, calls = Clock(), []
    for name, stage in (
        ("timer", Stage.LOGIC),
        ("first", Stage.DELIVERY),
        ("sample", Stage.WORLD),
        ("second", Stage.DELIVERY),
    ):
        clock.at(5, calls.append, name, stage=stage)
    clock.run_until(5)
    assert calls == ["sample", "first", "second", "timer"]


def test_a_steady_rate_does_not_drift_even_at_unix_times():
    start = nanoseconds(1_457_996_403.5)
    clock, times = Clock(start), []
    clock.every(1 / 30, lambda: times.append(clock.now - start))
    clock.run_until(start + 600 * SECOND)
    assert start == 1_457_996_403_500_000_000
    assert times[::30] == [second * SECOND for second in range(601)]


def test_calls_scheduled_between_runs_and_in_the_past_keep_their_times():
    clock, times = Clock(), []
    clock.run_until(100)
    for time in (150, 20):
        clock.at(time, lambda: times.append(clock.now))
    clock.run_until(200)
    assert times == [100, 150]


def test_a_message_reaches_everyone_before_any_reply_to_it():
    bus, heard = Bus(Clock()), []
    bus.subscribe("lrf", Range, lambda _: bus.publish(Fire(source="ranging", to="lrf", stamp=0)))
    bus.subscribe("lrf", Range, heard.append)
    bus.subscribe("lrf", Fire, heard.append)
    bus.publish(Range(source="lrf", stamp=0, range_m=5.0))
    assert [type(message) for message in heard] == [Range, Fire]


def test_reports_pass_interceptors_in_their_order_and_are_stamped_on_arrival():
    clock = Clock()
    bus, heard = Bus(clock), []
    bus.subscribe("lrf", Range, heard.append)
    bus.intercept("lrf", lambda report, arrival: [(report, arrival * 2)], order=1)
    bus.intercept("lrf", lambda report, arrival: [(report, arrival + 5)])
    bus.report(Range(source="lrf", stamp=3, range_m=None), 10)
    clock.run_until(100)
    assert [(message.stamp, message.arrival) for message in heard] == [(3, 30)]


def test_a_random_stream_depends_on_the_seed_and_the_name_alone():
    draws = [random_stream(seed, name).random() for seed, name in ((1, "eo"), (1, "eo"), (2, "eo"), (1, "ir"))]
    assert draws[0] == draws[1]
    assert len(set(draws)) == 3
