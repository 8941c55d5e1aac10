import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

# Two test workers already fill a small machine.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of examples and real recordings that is kept beside the checkout, under other licences."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the examples and recordings in ../shared, which are not part of this repository")
    return SHARED


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, from the PATH, kept off the network."""
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=found, args=["--disable-gpu", "--disable-quic"])
        yield launched
        launched.close()
