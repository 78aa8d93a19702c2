import json
import subprocess
import sys
from importlib.metadata import distributions

import numpy as np
import pint
import pytest
from typer.testing import CliRunner

from emd16 import phyabs
from emd16.phyabs import validation
from emd16.phyabs.cli import app
from emd16.phyabs.link.detectors import DETECTORS
from emd16.phyabs.mapping import eesm_beta
from emd16.phyabs.schemes import TABLE_1

Q = pint.get_application_registry().Quantity
QUICK = ["--block-bytes", "12", "--channels", "2", "--blocks", "300"]


def rms(results, method):
    return float(validation.compare(results, method=method).rms_error)


@pytest.mark.parametrize("mcs", TABLE_1, ids=str)
def test_mappings_predict_the_decoder_within_half_a_db(mcs):
    cases = [("ped-b", "mrc"), ("veh-a", "alamouti"), ("ped-b", "mmse"), ("veh-a", "mmse")]
    if mcs.repetition > 2:  # with MMSE these miss; see the next test
        cases = [("ped-b", "mrc"), ("veh-a", "alamouti")]
    errors = {"rbir": [], "mmib": [], "eesm": []}
    for seed, (profile, receiver) in enumerate(cases, 70):
        results = validation.measure(
            mcs, profile=profile, receiver=receiver, channels=2, blocks=400, seed=seed
        )
        for method, found in errors.items():
            found.append(rms(results, method))
    assert max(np.sqrt(np.mean(np.square(found))) for found in errors.values()) < 0.5


def test_summing_mmse_sinrs_is_optimistic_only_as_the_other_stream_repeats_too(monkeypatch):
    def error():
        results = validation.measure(
            "qpsk-1/2-rep6", block_bytes=24, receiver="mmse", channels=6, blocks=400, seed=7
        )
        return float(validation.compare(results).mean_error)

    def scrambled(symbols, channel, rng, mmse=DETECTORS["mmse"]):
        signs = rng.choice(np.float32([-1, 1]), (len(symbols), 2, 1))
        matched, sinr = mmse(symbols * signs, channel, rng)
        return matched * signs, sinr

    assert error() > 0.2
    monkeypatch.setitem(DETECTORS, "mmse", scrambled)
    assert abs(error()) < 0.1


@pytest.mark.parametrize("harq", ["chase", "ir"])
@pytest.mark.parametrize("mcs", ["qpsk-1/2", "16qam-3/4", "64qam-5/6"])
def test_mappings_predict_the_decoder_after_a_retransmission(mcs, harq):
    results = validation.measure(mcs, transmissions=2, harq=harq, channels=4, blocks=400, seed=7)
    assert max(rms(results, "rbir"), rms(results, "mmib")) < 0.5


def test_the_default_ml_model_predicts_the_decoder():
    results = validation.measure("16qam-1/2", receiver="ml", channels=4, blocks=400, seed=7)
    assert rms(results.sel(ml_model="bit-information"), "mmib") < 0.5
    with pytest.raises(ValueError, match="choose one ML model"):
        validation.compare(results)


def test_a_flat_channel_lies_on_the_awgn_curve():
    assert rms(validation.measure("16qam-3/4", profile="flat", channels=4, seed=1), "rbir") < 0.12


def test_shipped_betas_are_what_a_fresh_calibration_finds():
    results = validation.measure("16qam-1/2", receiver="mmse", channels=8, seed=11)
    assert validation.fit_beta(results) == pytest.approx(eesm_beta("16qam-1/2"), rel=0.15)


def test_shipped_betas_are_near_the_published_ones():
    # Ped-B values of the WiMAX Forum's ns-2 module (github.com/vvillacres/ns2-wimax-awg), as dB.
    published_db = [2.01, 2.37, 6.82, 8.90, 11.01, 13.70, 14.55, 15.27]
    shipped = [eesm_beta(mcs) for mcs in TABLE_1 if mcs.repetition == 1]
    assert 10 * np.log10(shipped) == pytest.approx(published_db, abs=1)


def made_up_rows(beta=5.0, loss_db=0.0, blocks=10**6, rows=30):
    """Results of a decoder that follows equation (66) exactly, but `loss_db` late."""
    rng = np.random.default_rng(1)
    sinr = rng.exponential(7, (20 * rows, 12))
    effective_db = 10 * np.log10(-beta * np.log(np.exp(-sinr / beta).mean(1)))
    bler = phyabs.bler(Q(effective_db - loss_db, "dB"), mcs="16qam-1/2", block_bytes=60)
    table = [["blocks", "errors", *(f"sinr_db_{tone}" for tone in range(12))]]
    for errors, tones in zip(rng.binomial(blocks, bler), 10 * np.log10(sinr), strict=True):
        table.append([str(blocks), str(errors), *(f"{level:.4f}" for level in tones)])
    return table


def save(path, rows, delimiter=",", title="", encoding="utf-8"):
    path.write_text(title + "\n".join(delimiter.join(row) for row in rows), encoding=encoding)
    return path


def read(path):
    return validation.read_results(path, mcs="16qam-1/2")


def test_a_known_beta_and_a_known_loss_are_recovered(tmp_path):
    exact = read(save(tmp_path / "exact.csv", made_up_rows(beta=3.7)))
    assert validation.fit_beta(exact) == pytest.approx(3.7, rel=0.005)
    late = read(save(tmp_path / "late.csv", made_up_rows(loss_db=0.3)))
    found = validation.compare(late, method="eesm", beta=5.0)
    assert found.error.values == pytest.approx(0.3, abs=0.01)


def test_rows_of_single_blocks_are_pooled(tmp_path):
    results = read(save(tmp_path / "single.csv", made_up_rows(loss_db=0.5, blocks=1, rows=400)))
    found = validation.compare(results, method="eesm", beta=5.0)
    assert float(found.mean_error) == pytest.approx(0.5, abs=0.15)


def test_a_spreadsheets_file_reads_as_a_plain_one(tmp_path):
    rows = made_up_rows(rows=1)
    local = [[cell.upper().replace(".", ",") for cell in row] for row in rows]
    odd = read(save(tmp_path / "odd.csv", local, ";", "My link\n\n", "utf-16"))
    plain = read(save(tmp_path / "plain.csv", rows))
    assert odd.drop_vars("channel").identical(plain.drop_vars("channel"))


def test_only_the_rows_of_the_chosen_scheme_are_read(tmp_path):
    text = "mcs,block_bytes,blocks,errors,sinr_db\nqpsk-1/2,6,99,1,2\n16QAM-1/2,24,99,7,7\n"
    (tmp_path / "mixed.csv").write_text(text)
    results = read(tmp_path / "mixed.csv")
    assert (results.errors.values.tolist(), results.block_bytes) == ([7], 24)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, list(arguments))


def test_the_command_prints_its_version(cli):
    answer = cli("--version")
    assert answer.exit_code == 0
    assert answer.output.split() in (["emd-phyabs", each.version] for each in distributions())


def test_validate_plots_and_never_overwrites_unasked(cli, tmp_path):
    command = ["validate", "--mcs", "16QAM-1/2", "--method", "RBIR", *QUICK]
    assert "dB rms" in cli(*command).output
    assert cli(*command, "--receiver", "ml", "--transmissions", "2", "--harq", "ir").exit_code == 0
    assert [path.read_bytes()[1:4] for path in tmp_path.iterdir()] == [b"PNG", b"PNG"]
    (mine := tmp_path / "mine.svg").write_text("mine")
    assert cli(*command, "--out", "mine.svg").exit_code == 2
    assert mine.read_text() == "mine"
    assert cli(*command, "--out", "mine.svg", "--force").exit_code == 0
    assert "<svg" in mine.read_text()


def test_calibrate_and_validate_take_a_users_results(cli, tmp_path):
    save(tmp_path / "own.csv", made_up_rows(beta=3.7))
    own = ["--mcs", "16qam-1/2", "--results", "own.csv"]
    assert cli("calibrate", *own, "--out", "new/betas.csv").exit_code == 0
    beta = (tmp_path / "new/betas.csv").read_text().splitlines()[1].split(",")[1]
    assert float(beta) == pytest.approx(3.7, rel=0.005)
    assert "0.00 dB rms" in cli("validate", *own, "--method", "eesm", "--beta", beta).output


def test_curves_makes_a_file_that_bler_reads(cli, tmp_path):
    result = cli("curves", "--mcs", "qpsk-1/2-rep2", "--block-bytes", "6", "--blocks", "3000")
    assert result.exit_code == 0
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv", ".json", ".png"}
    assert json.loads((tmp_path / "awgn_curves.json").read_text())["blocks"] == 3000
    bler = phyabs.bler(Q([1.7, 2.3], "dB"), mcs="qpsk-1/2", block_bytes=6, curves="awgn_curves.csv")
    assert bler[0] > 0.1 > bler[1]  # published: 1.98 dB


OWN = "--mcs qpsk-1/2 --results own.csv"


@pytest.mark.parametrize(
    ("command", "file", "message"),
    [
        ("validate --mcs 16qan-1/2", "", "did you mean '16qam-1/2'"),
        ("validate --mcs qpsk-1/2 --method rbri", "", "did you mean 'rbir'"),
        ("validate --mcs qpsk-1/2 --beta 2", "", "beta belongs"),
        ("validate --mcs qpsk-1/2 --harq ir", "", "--transmissions"),
        ("validate --mcs qpsk-1/2 --ml-model printed-rbir", "", "--receiver ml"),
        ("validate --mcs qpsk-1/2 --receiver mmse --rx 1", "", "two receive antennas"),
        ("validate --mcs qpsk-1/2 --out plot.txt", "", ".png"),
        ("validate --mcs qpsk-1/2 --out own.csv/plot.png", "", "cannot write"),
        ("validate --mcs qpsk-1/2 --results absent.csv", "", "cannot read"),
        (f"validate {OWN} --rx 2", "", "--rx"),
        (f"validate {OWN}", "blocks,errors,sinr_db_1\n100,10,nan", "line 2"),
        (f"validate {OWN}", "blocks,errors,sinr_db_1\n100,101,1", "line 2"),
        (f"validate {OWN}", "blocks,errors,sinr_1\n100,10,1", "linear or in dB"),
        (f"validate {OWN}", "blocks,errors,sinr_db_1\n100,0,9", "0.5 % to 70 %"),
        (f"calibrate {OWN}", "blocks,errors,sinr_db_1\n100,10,1", "nothing about beta"),
        (f"calibrate {OWN}", "blocks,errors,sinr_db_1,sinr_db_2\n100,10,20,25", "no beta"),
        (f"calibrate {OWN} --out own.csv --force", "", "also an input"),
        ("calibrate --results own.csv", "", "--mcs"),
        ("curves --block-bytes 50", "", "nearest is 48"),
        ("curves --lowest-bler 0", "", "between 0 and 1"),
        ("curves --out own.csv", "", "--force"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, tmp_path, command, file, message):
    (tmp_path / "own.csv").write_text(file)
    result = cli(*command.split())
    assert result.exit_code == 2
    assert message in result.output
    assert len(result.output.splitlines()) == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == [file]


def test_help_imports_no_numba():
    code = (
        "import sys; from emd16.phyabs.cli import app\n"
        "app(['validate', '--help'], standalone_mode=False); sys.exit('numba' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0
    assert "Usage" in result.stdout


def test_one_schemes_rows_never_pass_for_anothers(cli, tmp_path):
    (both := tmp_path / "both.csv").write_text(
        "modulation,code_rate,blocks,errors,sinr_db_1\nQPSK,0.5,100,7,1.3\n16QAM,1/2,100,9,7\n"
    )
    assert validation.read_results(both, mcs="16qam-1/2").errors.values.tolist() == [9]
    (tmp_path / "one.csv").write_text("blocks,errors,sinr_db_1\n100,7,1.3\n")
    answer = cli("calibrate", "--mcs", "qpsk-1/2", "--mcs", "qpsk-3/4", "--results", "one.csv")
    assert answer.exit_code == 2
    assert "only one --mcs" in answer.output


def test_a_spreadsheets_total_is_not_read_as_a_channel(tmp_path):
    (path := tmp_path / "r.csv").write_text(
        "channel,blocks,errors,sinr_db_1\na,100,7,1.3\nb,100,9,1.2\nTotal,200,16,2.5\n"
    )
    with pytest.raises(ValueError, match="line 4: this row is the total"):
        validation.read_results(path, mcs="qpsk-1/2")
