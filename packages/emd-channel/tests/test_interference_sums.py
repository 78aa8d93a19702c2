"""The interference of section 12, against plain sums over every link."""

import numpy as np
import pytest

from emd16.channel.interference import Fading, Interference

USERS, SECTORS, RX, TX = 9, 19, 3, 2


class KnownFading(Fading):
    """Fixed channels, handed out in shuffled rows."""

    def __init__(self, rng, tones):
        self.parts = rng.normal(0, 0.5**0.5, (USERS * SECTORS, RX, TX, 2, tones)).astype(np.float32)
        self.rows = rng.permutation(USERS * SECTORS).astype(np.int32)
        self.flat = rng.exponential(1, (USERS, SECTORS)).astype(np.float32)
        h = (self.parts[:, :, :, 0] + 1j * self.parts[:, :, :, 1])[self.rows]
        self.h = h.reshape(USERS, SECTORS, RX, TX, tones)

    def response(self, frame, links):
        return self.parts, self.rows[links]

    def power(self, frame, links):
        return (self.parts**2).sum(3).mean((1, 2)), self.rows[links]

    def flat_power(self, frame, users):
        return self.flat[::-1].copy(), USERS - 1 - users


@pytest.mark.parametrize("users", [[], [4], [7, 0, 3, 8]], ids=len)
@pytest.mark.parametrize(("tones", "layers"), [(48, 1), (5, 3), (37, 2)])
@pytest.mark.parametrize("strong", [0, 2, 50])
@pytest.mark.parametrize("uplink", [False, True], ids=["dl", "ul"])
def test_interference_is_the_sum_of_strong_faded_and_weak_flat_links(
    uplink, strong, tones, layers, users
):
    rng, users = np.random.default_rng(1), np.array(users, np.int32)
    fading = KnownFading(rng, tones)
    gain = 10 ** rng.uniform(-2, 2, (USERS, SECTORS))
    gain[np.arange(USERS), np.arange(USERS) % SECTORS] = 0
    interference = Interference(fading, USERS, SECTORS, strong, uplink)
    interference.set_gains(np.arange(USERS), gain[::-1])
    interference.set_gains(np.arange(USERS), gain)  # nothing of the earlier gains may stay
    shape = (len(users) if uplink else SECTORS, layers * tones)
    sent = rng.random(shape, np.float32) * (rng.random(shape) < 0.7)

    is_strong = (-gain).argsort(1).argsort(1) < strong
    faded = np.einsum("usatf,usbtf->usfab", fading.h, fading.h.conj()) / TX
    flat = fading.flat[..., None, None, None] * np.eye(RX)
    link = gain[..., None, None, None] * np.where(is_strong[..., None, None, None], faded, flat)
    link = np.tile(link[users], (1, 1, layers, 1, 1))
    expected = np.einsum("uscab,uc->scab" if uplink else "uscab,sc->ucab", link, sent)

    covariance = interference.covariance(0, users, sent)
    np.testing.assert_allclose(covariance, expected, rtol=1e-4, atol=1e-4)
    power = np.einsum("rcaa->rc", expected).real / RX
    np.testing.assert_allclose(interference.power(0, users, sent), power, rtol=1e-4)

    wideband = np.einsum("uscaa->us", link).real / (RX * link.shape[2])
    np.testing.assert_allclose(interference.wideband_gains(0, users), wideband, rtol=1e-4)
    each = rng.random(SECTORS, np.float32)
    total = interference.wideband_power(0, users, each)
    np.testing.assert_allclose(total, wideband @ each, rtol=1e-4)
