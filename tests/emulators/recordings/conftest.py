from types import SimpleNamespace

import pytest

from scenarios.assembly import assemble
from scenarios.loading.loader import load
from scenarios.running.run import Run


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a file beside the scenario."""

    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def build(save):
    """Assembles a scenario from its text, which lasts 10 s unless it says otherwise."""

    def assembled(text):
        return assemble(
            load(save("scenario.toml", "format = 1\n" + "duration_s = 10\n" * ("duration_s" not in text) + text))
        )

    return assembled


@pytest.fixture
def play(build):
    """Runs a scenario's text. `of(name)` gives the reports of a component, without the sightings made of them."""

    def run(text, before=lambda assembly: None):
        assembly, messages = build(text), []
        assembly.bench.bus.tap(messages.append)
        before(assembly)
        result = Run(assembly).execute()
        assert result.stopped is None
        return SimpleNamespace(
            metrics=result.metrics,
            warnings="\n".join(result.warnings),
            specs=assembly.bench.specs,
            world=assembly.world,
            of=lambda name, subject=None: [
                m
                for m in messages
                if m.source == name and (subject == m.SUBJECT if subject else m.SUBJECT != "sightings")
            ],
        )

    return run
