"""The mutations of `validation/mutations.py` take minutes, so CI checks only that each applies."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MUTATIONS = runpy.run_path(str(ROOT / "validation" / "mutations.py"))["MUTATIONS"]


@pytest.mark.parametrize("mutation", MUTATIONS, ids=lambda each: each.name)
def test_a_mutation_names_one_place_and_a_test_that_exists(mutation):
    assert (ROOT / mutation.source).read_text("utf-8").count(mutation.text) == 1
    file, _, test = mutation.target.partition("::")
    assert f"def {test}" in (ROOT / file).read_text("utf-8")
