"""Each script in examples/ runs as a user would run it, and shows what it sets out to."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
OFFERED = 10 * 60 * 8  # bit/s of a sensor
SLOTS = 200 * 3 * 330  # frames, sectors, and the data slots of Table 1

# Each takes the numbers that the script prints after its labels.
CLAIMS = {
    "scheduler": lambda sector, _low, _high, edge, *_: sector < 1 < edge,
    "link_adaptation": lambda errors, fewer, rate, lower: fewer < errors / 2 and lower < rate,
    # 1800 packets are expected, so four standard deviations are under 10 %.
    "traffic_source": lambda rate, delay: abs(rate / OFFERED - 1) < 0.1 and 20 < delay < 100,
    "path_loss": lambda loss, geometry: 0 < loss < 12.4 and geometry != 0,
    "stepping": lambda slots, rate, *odd: slots == SLOTS and rate > 0 and odd == (0, 0),
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_shows_its_effect(script, tmp_path):
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    values = " ".join(line.partition(":")[2] for line in done.stdout.splitlines())
    numbers = map(float, re.findall(r"-?\d+(?:\.\d+)?", values))
    assert CLAIMS[script.stem](*numbers), done.stdout
