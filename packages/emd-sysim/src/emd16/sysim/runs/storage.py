"""The output folder: finished drops, the results, and the lock that guards them."""

import contextlib
import functools
import io
import json
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock
import numpy as np
import xarray as xr

from emd16.sysim.runs import identity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1

_MANIFEST = "run.json"
_LOCK = ".lock"
# Everything that a run or a study writes, apart from the manifest and the lock.
_OUTPUT = (
    *("results.nc", "summary.json", "comparison.json", "sweep.nc", "*.png", "drops/*.npz"),
    *("capacity.json", "evaluation.json", "evaluated.toml"),
    *("report.html", "table*.csv", "table*.tex"),
    *("budget.csv", "coverage.nc", "coverage.json"),
)
_STUDY_OUTPUT = ("runs/*/drops/*.npz", "runs/*/results.nc")


def open_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a stored run, given its folder or its `results.nc`. No plug-in is imported."""
    given = Path(path).expanduser()
    file = given / "results.nc" if given.is_dir() else given
    if not file.is_file():
        raise ValueError(f"there is no {file}{_advice(file.parent)}")
    try:
        results = xr.load_dataset(file, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot read {file} as netCDF-4: {error}") from None
    _check_format(results.attrs, file)
    if "scenario" not in results.attrs:
        raise ValueError(f"{file} is not the result of a run: it holds no scenario")
    return results


def _advice(folder: Path) -> str:
    if run := min(folder.glob("runs/*/results.nc"), default=None):
        return f"; a study has a folder for each of its runs, such as {run.parent}"
    unfinished = (folder / _MANIFEST).is_file() and (folder / "drops").is_dir()
    return "; finish that run with --resume" * unfinished


@functools.cache
def load_writers() -> None:
    """Import now what results and figures are written with, which takes most of a second."""
    import matplotlib.backends.backend_agg
    import matplotlib.figure  # noqa: F401

    xr.Dataset().to_netcdf(io.BytesIO(), engine="h5netcdf")


def _check_format(attributes: Mapping[str, Any], file: Path) -> None:
    version = attributes.get("format_version")
    if not isinstance(version, int | np.integer):
        raise ValueError(f"{file} was not written by emd-sysim: it has no format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{file} has format_version {version}, and this emd-sysim reads up to "
            f"{FORMAT_VERSION}; upgrade emd-sysim"
        )


class Folder:
    """The files of one run or study. Each appears whole or not at all."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()

    def __fspath__(self) -> str:
        return str(self.path)

    @contextlib.contextmanager
    def claimed(self, wanted: dict[str, Any], *, resume: bool) -> Iterator["Folder"]:
        """Hold the folder for the run whose identity is `wanted`, or refuse with ValueError."""
        lock = filelock.FileLock(self.path / _LOCK, blocking=False)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise ValueError(f"{self.path} is in use by another run") from None
        except OSError as error:
            raise ValueError(f"cannot write to the folder {self.path}: {error.strerror}") from None
        try:
            self.adopt(wanted, resume=resume)
            yield self
        finally:
            lock.release()

    def adopt(self, wanted: dict[str, Any], *, resume: bool) -> None:
        """As `claimed`, without the lock: for a folder inside one that is held."""
        stored = self.identity()
        held = next((f for name in _OUTPUT + _STUDY_OUTPUT for f in self.path.glob(name)), None)
        if held is None:
            self.write_json(_MANIFEST, {"format_version": FORMAT_VERSION, "identity": wanted})
        elif stored is None:
            raise ValueError(f"{self.path} already holds {held.name}; choose another --out")
        elif changes := identity.differences(stored, wanted):
            refusal = f"{self.path} holds the results of another scenario; choose another --out"
            raise ValueError("\n  ".join([refusal, *changes[:10]]))
        elif not resume:
            raise ValueError(
                f"{self.path} already holds results; go on with --resume, or choose another --out"
            )

    def identity(self) -> dict[str, Any] | None:
        """The identity of the run that is stored here, if there is one."""
        file = self.path / _MANIFEST
        if not file.exists():
            return None
        try:
            manifest = dict(json.loads(file.read_bytes()))
            stored = dict(manifest.get("identity", ()))
        except (OSError, ValueError, TypeError):
            raise ValueError(f"{file} is damaged or foreign; choose another --out") from None
        _check_format(manifest, file)
        return stored

    def drops_in_results(self) -> int:
        """How many drops the finished results here hold, or 0."""
        if not (self.path / "results.nc").exists():
            return 0
        return open_results(self.path).sizes["drop_id"]

    def write_drop(self, drop: int, result: xr.Dataset) -> None:
        """Keep a finished drop, as plain arrays: netCDF would take a hundred times as long."""
        layout = result.to_dict(data=False)
        arrays = [result[name].to_numpy() for name in (*layout["coords"], *layout["data_vars"])]
        buffer = io.BytesIO()
        np.savez_compressed(
            buffer,
            *(array.astype(str) if array.dtype == object else array for array in arrays),
            layout=json.dumps(layout),
        )
        self.write(_drop_name(drop), buffer.getvalue())

    def read_drop(self, drop: int) -> xr.Dataset | None:
        """A finished drop, or None if it has to be simulated."""
        file = self.path / _drop_name(drop)
        if not file.exists():
            return None
        try:
            with file.open("rb") as content, np.load(content, allow_pickle=False) as arrays:
                layout = json.loads(str(arrays["layout"]))
                variables = [*layout["coords"].values(), *layout["data_vars"].values()]
                for index, variable in enumerate(variables):
                    variable["data"] = arrays[f"arr_{index}"]
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            warnings.warn(f"{file} is damaged, so its drop is simulated again", stacklevel=2)
            return None
        return xr.Dataset.from_dict(layout)

    def write_dataset(self, name: str, dataset: xr.Dataset) -> None:
        """Write netCDF-4, by way of memory: HDF5 does not recover from a full disk."""
        encoding = {
            key: {"zlib": True, "complevel": 1}
            for key, variable in dataset.data_vars.items()
            if variable.size > 1000 and variable.dtype.kind in "biuf"
        }
        buffer = io.BytesIO()
        dataset.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
        self.write(name, buffer.getvalue())

    def write_json(self, name: str, content: Any) -> None:
        """Write strict JSON."""
        self.write(name, f"{json.dumps(content, indent=2, allow_nan=False)}\n".encode())

    def write_figures(self, figures: Mapping[str, "Figure"]) -> None:
        """Write each figure as NAME.png."""
        for name, figure in figures.items():
            buffer = io.BytesIO()
            figure.savefig(buffer, format="png", dpi=110)
            self.write(f"{name}.png", buffer.getvalue())

    def write(self, name: str, content: bytes) -> None:
        """Write a file atomically, so that a crash leaves either all of it or what was there."""
        file = self.path / name
        partial = file.with_name(f".{file.name}.partial")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(file)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(file)) from None
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()


def _drop_name(drop: int) -> str:
    return f"drops/{drop:06}.npz"


class NumberedFolder(Folder):
    """The first of STEM, STEM-2, ... that is new; to resume, the last that holds the same run."""

    @contextlib.contextmanager
    def claimed(self, wanted: dict[str, Any], *, resume: bool) -> Iterator[Folder]:
        """Choose the number, then hold that folder."""
        self.path = self._choose(wanted, resume=resume)
        with super().claimed(wanted, resume=resume):
            yield self

    def _choose(self, wanted: dict[str, Any], *, resume: bool) -> Path:
        stem = self.path
        numbered = re.compile(rf"{re.escape(stem.name)}(?:-(\d+))?")
        matches = (numbered.fullmatch(path.name) for path in stem.parent.glob("*"))
        taken = sorted((int(match[1] or 1), match[0]) for match in matches if match)
        for _, name in reversed(taken if resume else []):
            with contextlib.suppress(ValueError):
                if Folder(stem.with_name(name)).identity() == wanted:
                    return stem.with_name(name)
        if resume and taken:
            warnings.warn(f"no folder {stem}* holds this run, so it starts anew", stacklevel=2)
        number = taken[-1][0] + 1 if taken else 1
        while True:
            path = stem.with_name(f"{stem.name}-{number}") if number > 1 else stem
            try:
                path.mkdir(parents=True)
                return path
            except OSError as error:
                if not os.path.lexists(path):  # else another run was quicker
                    raise ValueError(
                        f"cannot make the folder {path}: {error.strerror}; choose another --out"
                    ) from None
            number += 1
