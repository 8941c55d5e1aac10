import errno
import os
import socket
import time

import pytest
import serial

from hil.errors import RunError
from hil.pacing import Inbox
from hil.serial.link import Link, open_port, wire_time
from hil.serial.terminal import PseudoTerminal


class Ends:
    """A link and the pseudo-terminal at its far end, with all that each has heard."""

    def __init__(self, path):
        self.inbox = Inbox()
        self.at_host, self.at_device, self.changes = bytearray(), bytearray(), []
        self.device = PseudoTerminal(path, self.inbox.post, lambda data, _: self.at_device.extend(data))
        self.link = Link(
            str(path),
            115200,
            self.inbox.post,
            lambda data, _: self.at_host.extend(data),
            lambda connected, _: self.changes.append(connected),
        )

    def wait_for(self, condition):
        deadline = time.monotonic() + 20
        while not condition():
            assert time.monotonic() < deadline
            if posted := self.inbox.wait(20_000_000):
                posted[1](posted[0])


@pytest.fixture
def ends(tmp_path):
    ends = Ends(tmp_path / "port")
    ends.device.open()
    yield ends
    ends.link.close()
    ends.device.close()


def test_a_byte_takes_ten_bits():
    assert wire_time(960, 9600) == 1_000_000_000


def test_every_byte_value_crosses_unchanged_both_ways(ends):
    ends.link.open()
    ends.link.write(bytes(range(256)))
    ends.device.write(bytes(range(256)))
    ends.wait_for(lambda: ends.at_host == ends.at_device == bytes(range(256)))


def test_bytes_from_before_opening_are_discarded(ends):
    ends.device.write(b"stale")
    time.sleep(0.05)
    ends.link.open()
    ends.device.write(b"new")
    ends.wait_for(lambda: ends.at_host.endswith(b"new"))
    assert ends.at_host == b"new"


def test_an_unplugged_port_is_opened_again(ends):
    ends.link.open()
    ends.device.close()
    ends.wait_for(lambda: ends.changes == [False])
    ends.device.open()
    ends.wait_for(lambda: ends.changes == [False, True])
    ends.link.write(b"again")
    ends.wait_for(lambda: ends.at_device == b"again")


def test_the_last_bytes_follow_what_was_queued(ends):
    ends.link.open()
    ends.link.write(b"go ")
    assert ends.link.close(b"stop")
    ends.wait_for(lambda: ends.at_device == b"go stop")


def test_closing_says_when_the_last_bytes_had_nowhere_to_go(ends):
    ends.link.open()
    ends.device.close()
    ends.wait_for(lambda: ends.changes == [False])
    assert not ends.link.close(b"stop")


def test_a_device_that_never_reads_holds_up_neither_writing_nor_closing():
    near, far = os.openpty()
    link = Link(os.ttyname(far), 115200, Inbox().post, print)
    link.open()
    for _ in range(300):
        link.write(bytes(10_000))
    assert link.dropped_bytes > 1_000_000
    link.close(b"stop")
    os.close(near)
    os.close(far)


def test_a_pyserial_url_works():
    with socket.create_server(("127.0.0.1", 0)) as server:
        inbox, heard = Inbox(), bytearray()
        link = Link(f"socket://127.0.0.1:{server.getsockname()[1]}", 9600, inbox.post, lambda d, _: heard.extend(d))
        link.open()
        with server.accept()[0] as peer:
            peer.sendall(b"hello")
            while len(heard) < 5:
                inbox.wait(20_000_000_000)[1](0)
            link.close(b"bye")
            assert (heard, peer.recv(3)) == (b"hello", b"bye")


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(RunError, match=r"cannot open .*absent: there is no such port"):
        open_port(str(tmp_path / "absent"), 9600)


def test_a_busy_port_is_named(ends):
    ends.link.open()
    with pytest.raises(RunError, match="busy"):
        open_port(ends.link.port, 9600)


def test_a_forbidden_port_is_named(monkeypatch):
    # File modes do not bind the root user, as whom tests may run.
    def refuse(*args, **kwargs):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(RunError, match="permission denied"):
        open_port("port", 9600)


def test_a_file_is_not_a_port(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(RunError, match="not a serial port"):
        open_port(str(tmp_path / "file"), 9600)


def test_a_terminal_replaces_a_dead_link_but_never_a_file(tmp_path):
    dead, file = tmp_path / "dead", tmp_path / "file"
    dead.symlink_to(tmp_path / "gone")
    file.write_text("mine")
    terminal = PseudoTerminal(dead, Inbox().post, print)
    terminal.open()
    assert dead.is_char_device()
    terminal.close()
    assert not dead.is_symlink()
    with pytest.raises(RunError, match="File exists"):
        PseudoTerminal(file, Inbox().post, print).open()
    assert file.read_text() == "mine"
