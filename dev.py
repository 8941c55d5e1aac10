"""Sets up a virtual environment beside this file, if need be, and runs something in it.

python3 dev.py hil ARGUMENTS     the hil command
python3 dev.py test [ARGUMENTS]  the tests
python3 dev.py check             ruff, mypy and import-linter
python3 dev.py bench [NAME...]   the benchmarks
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("HIL_VENV", ROOT / ".venv"))
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
# One of the tests' third-party clients. It asks for the OpenCV that needs a display, and works with ours.
BARE_PACKAGES = ["siyi-sdk==0.2.12"]


def call(program: str, *arguments: str, folder: Path = ROOT) -> None:
    if status := subprocess.call([PROGRAMS / program, *arguments], cwd=folder):
        sys.exit(status)


def install(extra: str) -> None:
    """Do nothing if this extra has been installed since pyproject.toml last changed."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    marker = ENVIRONMENT / f"installed-{extra}"
    if marker.exists() and marker.read_text() == wanted:
        return
    print(f"Installing hil-bench[{extra}] into {ENVIRONMENT}. This takes a minute or two, once.", file=sys.stderr)
    if not list(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    call("python", "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]")
    if extra == "dev":
        call("python", "-m", "pip", "install", "--quiet", "--no-deps", *BARE_PACKAGES)
    marker.write_text(wanted)


def main() -> None:
    command, *arguments = sys.argv[1:] or [""]
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("hil-bench needs Python 3.11 or later.")
    if command not in ("hil", "test", "check", "bench"):
        sys.exit(__doc__)
    install("console" if command == "hil" else "dev")
    if command == "hil" and os.name != "nt":
        # In this process's place, so that Ctrl-C and SIGTERM reach the bench itself.
        os.execv(PROGRAMS / "hil", ["hil", *arguments])
    elif command == "hil":
        call("hil", *arguments, folder=Path.cwd())
    elif command == "test":
        call(
            "python", "-m", "pytest", *(arguments or ["-q", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"])
        )
    elif command == "bench":
        call("python", "-m", "benchmarks", *arguments)
    else:
        call("ruff", "check")
        call("ruff", "format", "--check")
        call("mypy")
        call("lint-imports")


if __name__ == "__main__":
    main()
