"""The project's tasks. `python noxfile.py --list` names them, and needs only Python and pip."""

import hashlib
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent
PACKAGES = sorted(path.parent for path in ROOT.glob("packages/*/pyproject.toml"))
NOX = "nox>=2025.2.9"
LINTERS = ("ruff~=0.17.8", "mypy~=2.5.0", "import-linter~=2.18")
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def program(environment: Path, name: str) -> str:
    return str(environment / ("Scripts" if os.name == "nt" else "bin") / name)


def become(*command: str) -> NoReturn:
    """Hand over to `command`, so that Ctrl-C and the exit code are its own."""
    sys.stdout.flush()
    if os.name == "posix":
        os.execv(command[0], command)
    sys.exit(subprocess.call(command))


def start_nox() -> NoReturn:
    """Run this file with a nox of its own, which the first call installs."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"emd16 needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    home = ROOT / ".nox" / "nox"
    stamp, wanted = home / "installed", f"{NOX} {home} {sys.version}"
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing nox in {home}", file=sys.stderr)
        venv.create(home, clear=True, symlinks=os.name == "posix", with_pip=True)
        if subprocess.call([program(home, "python"), "-m", "pip", "install", "--quiet", NOX]):
            sys.exit("pip could not install nox")
        stamp.write_text(wanted)
    arguments = ("--noxfile", str(ROOT / "noxfile.py"), "--envdir", str(ROOT / ".nox"))
    become(program(home, "python"), "-m", "nox", *arguments, *sys.argv[1:])


if __name__ == "__main__":
    start_nox()

import nox  # noqa: E402

nox.options.default_venv_backend = "venv"
nox.options.reuse_venv = "yes"
nox.options.sessions = ["tests", "lint"]


def require(session: nox.Session, *requirements: str) -> None:
    """Install, unless this environment already got the same from the same project files."""
    projects = [(folder / "pyproject.toml").read_bytes() for folder in (ROOT, *PACKAGES)]
    digest = hashlib.sha256(repr((ROOT, projects)).encode()).hexdigest()
    name = hashlib.sha256(repr(requirements).encode()).hexdigest()[:12]
    stamp = Path(session.virtualenv.location, f"installed-{name}")
    if not stamp.exists() or stamp.read_text() != digest:
        session.install(*requirements)
        stamp.write_text(digest)


@nox.session
def sim(session: nox.Session) -> None:
    """Run emd-sysim, as in `-s sim -- run baseline`."""
    require(session, "-e", ".[dask]" if "--cluster" in " ".join(session.posargs) else ".")
    python = program(Path(session.virtualenv.location), "python")
    os.chdir(session.invoked_from)
    become(python, "-P", "-m", "emd16.sysim", *(session.posargs or ["--help"]))


@nox.session
def tests(session: nox.Session) -> None:
    """Run every test, on all cores. Arguments go to pytest."""
    require(session, "-e", ".[test]", "pytest-xdist")
    # Many tests start Python anew, which is slow if it may not keep its bytecode.
    environment = {**ONE_THREAD, "PYTHONDONTWRITEBYTECODE": ""}
    session.run("pytest", "-n", "auto", "--dist", "loadfile", *session.posargs, env=environment)


@nox.session
def lint(session: nox.Session) -> None:
    """Check style, types and the direction of imports."""
    require(session, "-e", ".", *LINTERS)
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("lint-imports")
    session.run("mypy", *(f"--package={path.name.replace('emd-', 'emd16.')}" for path in PACKAGES))


@nox.session
@nox.parametrize("package", [nox.param(path, id=path.name) for path in PACKAGES])
def isolated(session: nox.Session, package: Path) -> None:
    """Test each package in an environment with only its declared dependencies."""
    siblings = [path for path in PACKAGES if path != package and package.name == "emd-sysim"]
    require(session, f"--editable={package}[test]", *(f"--editable={path}" for path in siblings))
    session.run("pytest", str(package / "tests"), *session.posargs, env=ONE_THREAD)


@nox.session
def install(session: nox.Session) -> None:
    """Install the last commit from wheels and from git URLs, and run it outside the checkout."""
    require(session, "-e", ".")  # for the other libraries, which then need no download
    url = f"git+{ROOT.as_uri()}"
    with tempfile.TemporaryDirectory() as scratch, session.chdir(scratch):
        session.run("git", "clone", "--quiet", str(ROOT), "clone", external=True)
        sources = [f"clone/packages/{path.name}" for path in PACKAGES]
        session.run("pip", "wheel", "--quiet", "--no-deps", "--wheel-dir=wheels", *sources)
        simulators = (
            [str(wheel) for wheel in Path("wheels").glob("*.whl")],
            [url],
            [f"{url}#subdirectory=packages/emd-sysim"],
        )
        tiny = ("drops=2", "frames=20", "warmup_frames=0", "layout.users_per_sector=2")
        for requirements in simulators:
            replace_product(session, *requirements)
            session.run("emd-sysim", "run", "baseline", *(f"--set={item}" for item in tiny))
        for path in PACKAGES:
            if path.name != "emd-sysim":
                replace_product(session, f"{url}#subdirectory=packages/{path.name}")
                session.run("python", "-c", f"import {path.name.replace('emd-', 'emd16.')}")


def replace_product(session: nox.Session, *requirements: str) -> None:
    """Leave nothing of this project installed but `requirements`."""
    names = ["emd16", *(path.name for path in PACKAGES)]
    session.run("pip", "uninstall", "--yes", *names, silent=True)
    session.install(*requirements)
    session.run("pip", "check")


@nox.session
def validation(session: nox.Session) -> None:
    """Run the longer checks in validation/, or those that the arguments name."""
    require(session, "-e", ".[test]")
    scripts = sorted(Path("validation").glob("[!_]*.py"))
    for name in [Path(name).stem for name in session.posargs] or [path.stem for path in scripts]:
        session.run("python", f"validation/{name}.py", env=ONE_THREAD)


@nox.session
def curves(session: nox.Session) -> None:
    """Simulate the AWGN reference curves anew. Arguments go to `emd-phyabs curves`."""
    require(session, "-e", ".")
    with session.chdir(session.invoked_from):
        session.run("emd-phyabs", "curves", *session.posargs, env=ONE_THREAD)


@nox.session
def bench(session: nox.Session) -> None:
    """Measure speed and memory, beside Sionna's."""
    require(session, "torch==2.13.0")  # first, or Sionna would choose a build for GPUs
    require(session, "-e", ".", "sionna-no-rt")
    session.run("python", "-m", "benchmarks", *session.posargs, env=ONE_THREAD)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual in docs/_build/html, with warnings as errors."""
    require(session, "-e", ".", "sphinx>=8", "myst-parser>=4", "furo")
    session.run("sphinx-build", "-W", "--keep-going", "-E", "docs", "docs/_build/html")
