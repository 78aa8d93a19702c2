"""The models by name, and who runs which: the traffic mixes of EMD section 10.8."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks
from .custom import Custom
from .model import FullBuffer, Model
from .renewal import ConstantRate, Gaming, Poisson
from .transfers import FTP, HTTP, Email
from .video import VideoStreaming, VideoTelephony, VideoTrace
from .voip import VoIP

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        FullBuffer,
        VoIP,
        HTTP,
        FTP,
        Email,
        VideoStreaming,
        VideoTelephony,
        VideoTrace,
        Gaming,
        Poisson,
        ConstantRate,
    )
}

# Table 43: the shares, and the number of full-buffer users that each sector has besides.
_MIXES: dict[str, tuple[dict[str, float], int]] = {
    **{name: ({name: 1.0}, 0) for name in MODELS},
    "ngmn": ({"voip": 0.3, "ftp": 0.1, "http": 0.2, "video-streaming": 0.2, "gaming": 0.2}, 0),
    "voip-full-buffer": ({"voip": 1.0}, 10),
}
_TABLE_43_NAMES = {"nrtv": "video-streaming", "vt": "video-telephony"}

Shares = Mapping[Any, float] | Sequence[tuple[Any, float]]


class Mix:
    """The share of the users that runs each model (EMD section 10.8, Table 43).

    Parameters
    ----------
    shares : str, model, or mapping from models to numbers
        The name of a mix, one model, or shares that add up to 1 (also as a list of pairs). A model
        is a name, an object such as ``VoIP(codec="g729")``, or a source class of your own.
    full_buffer_users : int, optional
        So many users of each sector have a full buffer, and the shares divide the rest. The
        default is 10 for "voip-full-buffer", and otherwise 0.
    options : sequence of models
        Models that stand in for their names in `shares`, as in
        ``Mix("ngmn", options=[VoIP(codec="g729")])``.
    """

    def __init__(
        self,
        shares: str | Model | type | Shares,
        *,
        full_buffer_users: int | None = None,
        options: Sequence[Model] = (),
    ) -> None:
        if not (isinstance(options, Sequence) and all(isinstance(o, Model) for o in options)):
            raise ValueError(f"options must be a list of models such as VoIP(), got {options!r}")
        fixed = 0
        if isinstance(shares, str):
            shares, fixed = _MIXES[_name("traffic model or mix", shares, _MIXES)]
        pairs: list[Any]
        if isinstance(shares, Mapping):
            pairs = list(shares.items())
        else:
            pairs = list(shares) if isinstance(shares, Sequence) else [(shares, 1.0)]
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise ValueError(f"give a share with each model, as in {{'voip': 1}}, got {shares!r}")
        models = [_model(model, options) for model, _ in pairs]
        parts = [checks.share("a share of the traffic mix", share) for _, share in pairs]
        if abs(sum(parts) - 1) > 1e-6:
            raise ValueError(f"the traffic mix's shares must add up to 1, got {sum(parts):.7g}")
        if full_buffer_users is not None:
            fixed = checks.whole("full_buffer_users", full_buffer_users, 0, 1_000_000)
        self.models: tuple[Model, ...] = (*models, FullBuffer()) if fixed else tuple(models)
        self._edges = np.cumsum(parts) / sum(parts)
        self.full_buffer_users = fixed

    def assign(self, sector: ArrayLike, seed: np.random.SeedSequence) -> NDArray[np.intp]:
        """Each user's index into `models`, given each user's sector.

        Every sector has each share to within one user, and exactly on average.

        :meta private:
        """
        _, group, counts = np.unique(sector, return_inverse=True, return_counts=True)
        if self.full_buffer_users and counts.max(initial=0) <= self.full_buffer_users:
            raise ValueError(
                f"the traffic mix has {self.full_buffer_users} full-buffer users in each sector, "
                f"so a sector needs more users than that, got {counts.max(initial=0)}"
            )
        rng = np.random.default_rng(seed)
        order = np.lexsort((rng.random(len(group)), group))
        rank = np.empty(len(group), np.intp)
        rank[order] = np.arange(len(group)) - np.repeat(np.cumsum(counts) - counts, counts)
        others = np.maximum(counts - self.full_buffer_users, 1)
        point = (rank - self.full_buffer_users + rng.random(len(counts))[group]) / others[group]
        shared = np.searchsorted(self._edges[:-1], point, "right")
        return np.where(rank < self.full_buffer_users, len(self.models) - 1, shared)


def _name(what: str, value: str, known: Mapping[str, object]) -> str:
    name = checks.choice(what, value, [*known, *_TABLE_43_NAMES])
    return _TABLE_43_NAMES.get(name, name)


def _model(model: object, options: Sequence[Model]) -> Model:
    if isinstance(model, str):
        name = _name("traffic model", model, MODELS)
        return next((option for option in options if option.name == name), None) or MODELS[name]()
    if isinstance(model, type):
        return model() if issubclass(model, Model) else Custom(model)
    if isinstance(model, Model):
        return model
    raise ValueError(f"a traffic model is a name, a model or a source class, got {model!r}")
