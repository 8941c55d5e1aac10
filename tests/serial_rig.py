"""A driver wired to an impersonator on a free-running clock: the whole link, with no port and no sleeping."""

import math
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

from emulators.impersonators.station import Station, StationSettings, find_impersonator
from emulators.motion.gimbal import EmulatedGimbal, GimbalSettings
from emulators.world import World
from hil.clock import nanoseconds
from hil.component import Bench
from hil.drivers import AngleReading, GimbalDriver, RangeReading
from hil.drivers.gimbal import Limits
from hil.drivers.table import find_driver, read_options
from hil.messages import SerialBytes
from hil.pacing import Pacer

RANGE_FINDERS = ["lightware", "benewake", "ee16", "siyi", "mavlink"]
GIMBALS = ["pelco-d", "ptu", "siyi", "mavlink"]
PROTOCOLS = sorted({*RANGE_FINDERS, *GIMBALS})
WIDE = Limits(math.radians(40), None, (-math.pi / 2, math.pi / 2))


class Wall:
    """Stands in for the laser behind an impersonator. `range_m` may be None, for no target."""

    max_rate_hz = math.inf

    def __init__(self, clock, range_m):
        self.clock = clock
        self.range_m = range_m

    def measure(self, deliver):
        self.clock.at(self.clock.now, deliver, self.range_m)


class Device:
    """An impersonator, with its gimbal and a wall at 42.5 m. All that it says goes to `hear`."""

    def __init__(self, protocol, options=None, gimbal=None, baud=None, link=None):
        self.bench = Bench()
        self.clock = self.bench.clock
        self.said = bytearray()
        kind = find_impersonator(protocol)
        self.world = World(end=2**62)
        self.gimbal = None
        if kind.GIMBAL is not None:
            settings = GimbalSettings(**{**kind.GIMBAL, "sigma_deg": 0, "resolution_deg": 0, **(gimbal or {})})
            self.gimbal = EmulatedGimbal("head", settings, self.bench, self.world)
            self.gimbal.start()
        settings = StationSettings(
            protocol=protocol, options=options or {}, gimbal=self.gimbal and "head", baud=baud, link=link
        )
        self.station = Station("device", settings, self.bench)
        self.station.end = self
        self.station.laser = Wall(self.clock, 42.5)
        self.station.start()

    def write(self, data):
        self.hear(data)

    def hear(self, data):
        self.said += data

    def tell(self, *frames, wait_s=0.1):
        """Send frames or bytes, and return what the device says in the time that follows."""
        self.said.clear()
        for frame in frames:
            self.station.receive(frame if isinstance(frame, bytes) else frame.encode(), self.clock.now)
        self.run(wait_s)
        return bytes(self.said)

    def run(self, duration_s):
        self.clock.run_until(self.clock.now + nanoseconds(duration_s))

    def move_wall(self, range_m):
        self.station.laser.range_m = range_m

    @property
    def angles_deg(self):
        return tuple(math.degrees(angle) for angle in self.gimbal.angles(self.clock.now))


class Rig(Device):
    """With `held` a list, what the device says collects there instead of reaching the driver, until `release`."""

    def __init__(self, protocol, options=None, device=None, armed=True, limits=WIDE, gimbal=None, baud=None):
        self.held = None
        self.traffic, self.readings = [], []
        self._timer = None
        self._recipe = find_driver(protocol), options or {}, baud, armed, limits
        self.driver = self.make_driver()
        super().__init__(protocol, device, gimbal, baud)
        self.wire = self.station.wire
        self.pump()

    def make_driver(self):
        kind, options, baud, armed, limits = self._recipe
        driver = kind(read_options(kind.Options, options), baud or kind.BAUD, armed)
        if limits and isinstance(driver, GimbalDriver):
            driver.steer_within(limits)
        return driver

    def _observe(self, data, sent):
        self.traffic.append(SerialBytes(source="driver", stamp=self.clock.now, sent=sent, data=data))
        self.readings += self.driver.observe(self.traffic[-1])

    def hear(self, data):
        if self.held is not None:
            self.held.append(data)
            return
        self._observe(data, sent=False)
        self.pump()

    def release(self, spacing_s=0.0):
        """Let through what was held, as one backlog or piece by piece."""
        pieces = self.held if spacing_s else [b"".join(self.held)]
        while pieces:
            piece, held, self.held = pieces.pop(0), self.held, None
            self.hear(piece)
            self.held = held
            self.run(spacing_s)
        self.held = None

    def send(self, data):
        self._observe(data, sent=True)
        self.station.receive(data, self.clock.now)

    def pump(self):
        if data := self.driver.tick(self.clock.now):
            self.send(data)
        if self._timer != self.driver.due:
            self._timer = due = self.driver.due
            self.clock.at(due, lambda: self._timer == due and self.pump())

    def fire(self):
        self.driver.fire(self.clock.now)
        self.pump()

    def keep_firing(self):
        self.clock.every(0.1, self.fire)

    def point(self, pan_deg, tilt_deg, pan_dps=0.0, tilt_dps=0.0):
        self.driver.point(self.clock.now, *map(math.radians, (pan_deg, tilt_deg, pan_dps, tilt_dps)))

    def ready(self):
        for _ in range(25):
            self.run(0.1)
            if self.driver.ready:
                break
        assert self.driver.ready
        self.run(0.1)
        self.readings.clear()
        return self

    @property
    def ranges(self):
        return [reading.range_m for reading in self.readings if isinstance(reading, RangeReading)]

    @property
    def angle_readings(self):
        return [reading for reading in self.readings if isinstance(reading, AngleReading)]

    def sent_frames(self):
        """Each frame that the driver sent, with its time in seconds."""
        decoder = self.driver.request_decoder()
        return [(m.stamp / 1e9, frame) for m in self.traffic if m.sent for frame, _ in decoder.feed(m.data)]


class ServedDevice(Device):
    """A device on a pseudo-terminal at `link`, served in real time by a thread for the length of a `with` block."""

    def __init__(self, protocol, link, **settings):
        super().__init__(protocol, link=link, **settings)
        self.heard = bytearray()
        self.bench.bus.tap(lambda m: isinstance(m, SerialBytes) and not m.sent and self.heard.extend(m.data))
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self.station.end = self.station.make_end()
        self.station.prepare()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self.station.close()

    def _serve(self):
        pacer = Pacer(self.clock, self.bench.inbox)
        while not self._stop.is_set():
            pacer.run_until(self.clock.now + nanoseconds(0.05))
        pacer.run_until(self.clock.now + nanoseconds(0.1))

    def do(self, action):
        """Have the serving thread call `action`."""
        self.bench.inbox.post(lambda _: action())


@contextmanager
def hil_process(*arguments, output, ports=0):
    """The `hil` command in another process, once it has announced that many ports. It is terminated afterwards."""
    with output.open("w") as file:
        command = [sys.executable, "-m", "scenarios", *map(str, arguments)]
        process = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT, cwd=Path(__file__).parents[1])
    try:
        wait_until(lambda: output.read_text().count(" baud\n") >= ports or process.poll() is not None)
        assert not ports or process.poll() is None, output.read_text()
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
