"""Reading a user's own link results from a CSV file."""

import os
import re

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.phyabs._arguments import count
from emd16.phyabs.csvfile import Table, read_table
from emd16.phyabs.curves import read_schemes
from emd16.phyabs.link.simulation import error_rates
from emd16.phyabs.schemes import Mcs, parse_mcs
from emd16.phyabs.validation.measurement import usual_block_bytes

_TONE = re.compile(r"sinr_?db(_?\d+)?|sinr_?\d+_?db")


def read_results(
    path: str | os.PathLike[str], *, mcs: str | Mcs, block_bytes: int | None = None
) -> xr.Dataset:
    """Link results from a file with a row for each channel and SNR.

    Parameters
    ----------
    path
        Its columns are ``blocks``, ``errors`` and the tones' SINRs ``sinr_db_1``, ``sinr_db_2``...
        An optional ``channel`` labels the rows that differ only in SNR; without it each row is a
        channel. If it has ``block_bytes``, or ``mcs``, or ``modulation`` and ``code_rate``, only
        the matching rows are read.
    mcs, block_bytes
        What was sent. The size defaults to the file's, or else to that of `measure`.
    """
    scheme, table = parse_mcs(mcs), read_table(path, ["blocks", "errors"])
    blocks, errors = table.integers("blocks"), table.integers("errors")
    if (bad := (blocks == 0) | (errors > blocks)).any():
        raise ValueError(
            f"{table.where(int(bad.argmax()))}: blocks must be positive, and no fewer than errors"
        )
    sinr_db = np.transpose([table.numbers(name) for name in _tone_columns(table)])
    counted = np.column_stack([blocks, errors, sinr_db])
    if len(counted) > 2 and np.allclose(counted[-1], counted[:-1].sum(axis=0), rtol=1e-3):
        raise ValueError(f"{table.where(-1)}: this row is the total of the others; remove it")
    rows = _rows_of_scheme(table, scheme)
    if "block_bytes" in table:
        sizes = table.integers("block_bytes")
        found = sorted(set(sizes[rows].tolist()))
        if block_bytes is None and len(found) == 1:
            block_bytes = found[0]
        if block_bytes not in found:
            raise ValueError(
                f"{table.path} has {scheme} in blocks of {', '.join(map(str, found))} bytes; "
                "choose one of these sizes"
            )
        rows &= sizes == block_bytes
    size = usual_block_bytes(scheme) if block_bytes is None else count(block_bytes, "block_bytes")
    labels = np.array(table.text("channel") if "channel" in table else table.lines)
    return (
        error_rates("point", blocks[rows], errors[rows])
        .assign(sinr=(("point", "transmission", "tone"), sinr_db[rows, None], {"units": "dB"}))
        .assign_coords(channel=("point", labels[rows]))
        .assign_attrs(mcs=scheme.name, block_bytes=size, harq="chase")
    )


def names_schemes(table: Table) -> bool:
    """Whether the rows say what was sent, so that the file may hold several schemes."""
    return any(column in table for column in ("mcs", "modulation", "code_rate"))


def _tone_columns(table: Table) -> list[str]:
    tones = [name for name in table.columns if _TONE.fullmatch(name)]
    unclear = [name for name in table.columns if re.fullmatch(r"sinr_?\d*", name)]
    if unclear:
        raise ValueError(
            f"{table.path}: the column {unclear[0]!r} is ambiguous, as it may be linear or in dB. "
            "Give the tones in dB, as sinr_db_1, sinr_db_2 and so on"
        )
    if not tones:
        raise ValueError(
            f"{table.path} needs a column for each tone, named sinr_db_1, sinr_db_2 and so on; "
            f"it has {', '.join(table.columns)[:200]}"
        )
    return tones


def _rows_of_scheme(table: Table, scheme: Mcs) -> NDArray[np.bool_]:
    if not names_schemes(table):
        return np.ones(len(table), np.bool_)
    schemes = read_schemes(table)
    if scheme not in schemes:
        found = ", ".join(dict.fromkeys(map(str, schemes)))
        raise ValueError(f"{table.path} has no rows for {scheme}, only for {found}")
    return np.array([own == scheme for own in schemes])
