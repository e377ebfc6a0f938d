"""Several samples as one, so that upgrades can be proposed which serve all of them at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridstow.reinforcement.probe import Probed
from gridstow.reinforcement.sample import Sample
from gridstow.study.upgrade import UpgradeSet


class JoinedSample(Sample):
    """The hard steps of each sample, and the weighted sum of their losses. It has no days for storage."""

    def __init__(self, samples: Sequence[Sample], weights: Sequence[float]) -> None:
        self._samples, self._weights, self.limits = samples, weights, samples[0].limits
        self.days = []
        self.probe = self  # type: ignore[assignment]

    @property
    def hard(self) -> int:
        return sum(sample.hard for sample in self._samples)

    def flow(self, upgrades: UpgradeSet) -> Probed:
        found = [sample.probe.flow(upgrades) for sample in self._samples]
        excess = [own.excess[:, : sample.hard] for own, sample in zip(found, self._samples, strict=True)]
        return Probed(found[0].topology, [flow for own in found for flow in own.flows], np.hstack(excess))

    def loss_cost(self, probed: Probed) -> float:
        count = len(probed.flows) // len(self._samples)
        own = (
            probed._replace(flows=probed.flows[at : at + count]) for at in range(0, len(probed.flows), count)
        )
        return float(np.dot(self._weights, list(map(Sample.loss_cost, self._samples, own))))
