"""Compare the ML receiver's models with the true information, or rebuild their table.

python validation/ml_models.py             the errors, over Rayleigh channels
python validation/ml_models.py --rebuild   recompute emd-phyabs's data/ml_loss.npz (2 minutes)
"""

import argparse

import numba
import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from emd16.phyabs import ml
from emd16.phyabs.csvfile import DATA
from emd16.phyabs.mapping import deficit, sinr_db_at
from emd16.phyabs.schemes import BITS_PER_SYMBOL

SAMPLES = 2048
# A smaller loss of information rests on too few of the samples to be inverted.
RELIABLE = 1e-3


@numba.njit(fastmath=True)
def any_level(received, gain, levels):
    """The likelihood of one axis, summed over what the other stream may have sent on it."""
    total = 0.0
    for level in levels:
        distance = (received - gain * level) ** 2
        if distance < 30:
            total += np.exp(-distance)
    return total


@numba.njit(fastmath=True)
def lost_information(own, other, sine, phase, sent, noise, levels):
    """The mean of 1 - MMIB and of 1 - RBIR of a stream, from the entropy of its exact posterior.

    `own`, `other`, `sine` and `phase` describe each sample's channel. After a QR decomposition
    one output holds this stream alone, and the other stream's axes separate in the second.
    """
    size = len(levels)
    bits = int(np.log2(size))
    posterior = np.empty((size, size))
    bit_entropy = symbol_entropy = 0.0
    for s in range(len(phase)):
        cosine = np.sqrt(1 - sine[s] ** 2) * np.exp(1j * phase[s])
        alone, mixed, rival = np.sqrt(own[s]) * sine[s], np.sqrt(own[s]) * cosine, np.sqrt(other[s])
        y0 = alone * sent[s, 0] + sine[s] * noise[s, 0] - np.conj(cosine) * noise[s, 1]
        y1 = mixed * sent[s, 0] + rival * sent[s, 1] + cosine * noise[s, 0] + sine[s] * noise[s, 1]
        for i in range(size):
            for q in range(size):
                symbol = levels[i] + 1j * levels[q]
                miss, rest = y0 - alone * symbol, y1 - mixed * symbol
                distance = miss.real**2 + miss.imag**2
                posterior[i, q] = 0.0
                if distance < 30:
                    in_phase = any_level(rest.real, rival, levels)
                    quadrature = any_level(rest.imag, rival, levels)
                    posterior[i, q] = np.exp(-distance) * in_phase * quadrature
        posterior /= posterior.sum()
        for p in posterior.flat:
            if p > 1e-12:
                symbol_entropy -= p * np.log2(p)
        for bit in range(bits):
            one_i = one_q = 0.0
            for i in range(size):
                if (i ^ (i >> 1)) >> bit & 1:
                    for q in range(size):
                        one_i += posterior[i, q]
                        one_q += posterior[q, i]
            for p in (one_i, one_q):
                if 1e-12 < p < 1 - 1e-12:
                    bit_entropy -= p * np.log2(p) + (1 - p) * np.log2(1 - p)
    return np.array([bit_entropy, symbol_entropy]) / (2 * bits * len(phase))


def draw(modulation, count, seed):
    """Quasi-random phases, symbols and noise, and the levels of one axis."""
    size = 2 ** (BITS_PER_SYMBOL[modulation] // 2)
    levels = np.arange(1 - size, size, 2) / np.sqrt(2 * (size**2 - 1) / 3)
    uniform = qmc.Sobol(9, seed=seed).random(count)
    noise = np.ascontiguousarray(ndtri(uniform[:, [0, 1, 4, 5]]) / np.sqrt(2)).view(complex)
    sent = np.ascontiguousarray(levels[(uniform[:, [2, 3, 6, 7]] * size).astype(int)]).view(complex)
    return uniform[:, 8] * np.pi / 2, sent, noise, levels


def awgn_inverse(samples):
    """From lost information to AWGN SNR in dB; using the same samples cancels their error."""
    ones = np.ones(len(samples[0]))
    snr_db = np.arange(-45, 32, 0.25)
    lost = np.array(
        [lost_information(10 ** (x / 10) * ones, 0 * ones, ones, *samples) for x in snr_db]
    )

    def level(values):
        return np.log(-np.log(np.clip(values, 1e-300, 1 - 1e-12)))

    return lambda values, kind: np.interp(level(values), level(lost[:, kind]), snr_db)


def rebuild():
    tables = {}
    ones = np.ones(SAMPLES)
    for modulation in BITS_PER_SYMBOL:
        samples = draw(modulation, SAMPLES, seed=1)
        inverse = awgn_inverse(samples)
        loss = np.zeros((len(ml.OWN_SNR_DB), len(ml.OTHER_OVER_OWN_DB), len(ml.SINE), 2))
        for j, k in np.ndindex(loss.shape[1:3]):
            for i, own_db in enumerate(ml.OWN_SNR_DB):
                own, other = 10 ** (np.array([own_db, own_db + ml.OTHER_OVER_OWN_DB[j]]) / 10)
                lost = lost_information(own * ones, other * ones, ml.SINE[k] * ones, *samples)
                if lost.min() < RELIABLE:
                    break
                loss[i:, j, k] = [own_db - inverse(lost[kind], kind) for kind in range(2)]
        # More SNR never gives less information, nor more than the stream has alone.
        own_db = ml.OWN_SNR_DB[:, None, None, None]
        steady = own_db / 20
        loss = own_db - steady - np.maximum.accumulate(own_db - steady - loss.clip(0), axis=0)
        for kind, model in enumerate(ml.ML_MODELS[:2]):
            tables[f"{model}-{modulation}"] = np.round(100 * loss[..., kind]).astype(np.int16)
    np.savez_compressed(DATA / "ml_loss.npz", **tables)


def compare(channels=40, tones=16):
    """The error in the effective SINR of a codeword on both streams of independent tones."""
    rng = np.random.default_rng(2)
    print(f"{'rms error, dB':22}", *(f"{name:>19}" for name in (*ml.ML_MODELS, "mmse")))
    for mcs, snr_db in [
        ("qpsk-1/2", 1),
        ("qpsk-3/4", 5),
        ("16qam-1/2", 8),
        ("16qam-3/4", 12),
        ("64qam-1/2", 13),
        ("64qam-5/6", 20),
    ]:
        _, *samples = drawn = draw(mcs.split("-")[0], 2 * tones * 512, seed=3)
        inverse = awgn_inverse(draw(mcs.split("-")[0], 4096, seed=4))
        for correlation in (0.0, 0.7):
            errors = []
            for _ in range(channels):
                h = rng.normal(size=(tones, 2, 4)).view(complex) * 10 ** (snr_db / 20) / 2
                h = h @ np.linalg.cholesky([[1, correlation], [correlation, 1]]).T
                g = h.conj().mT @ h
                g00, g11, g01 = g[:, 0, 0].real, g[:, 1, 1].real, g[:, 0, 1]
                sine = np.sqrt(1 - abs(g01) ** 2 / (g00 * g11))
                each = np.r_[g00, g11], np.r_[g11, g00], np.r_[sine, sine]
                each = (*each, np.angle(np.r_[g01.conj(), g01]))
                repeats = len(drawn[0]) // (2 * tones)
                lost = lost_information(*(np.repeat(v, repeats) for v in each), *samples)
                gram = np.array([[g00, g11, g01.real, g01.imag]])
                sinrs = [ml.equivalent_sinr(gram, mcs, model) for model in ml.ML_MODELS]
                sinrs.append(1 / np.linalg.inv(np.eye(2) + g).diagonal(0, 1, 2).real - 1)
                errors.append(
                    [
                        sinr_db_at(np.log(deficit(sinr, method, mcs).mean()), method, mcs)
                        - inverse(lost[kind], kind)
                        for sinr, kind in zip(sinrs, (0, 1, 0, 1, 0), strict=True)
                        for method in [("mmib", "rbir")[kind]]
                    ]
                )
            rms = np.sqrt(np.mean(np.square(errors), axis=0))
            print(f"{mcs:10} corr. {correlation:<5}", *(f"{value:19.2f}" for value in rms))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rebuild", action="store_true")
    if parser.parse_args().rebuild:
        rebuild()
    else:
        compare()
