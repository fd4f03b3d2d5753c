"""What the controller keeps: a record for each flow, and the state of the topology."""

from typing import Any, NamedTuple, Self

from ctrl.model import Flow, Match, Network, Path, PlannedFlow
from ctrl.model.plan_entries import PathEntry, PlannedFlowEntry, path_document, planned_flow_document


class Record(NamedTuple):
    planned: PlannedFlow
    """As it is carried now. It has no paths while failures leave it no route."""
    home: tuple[Path, ...] = ()
    """While a failure keeps it on other paths: those that it returns to."""
    has_spare_address: bool = False
    """Whether its match is an address that it was given, because another flow has its hosts' prefixes."""

    @property
    def request(self) -> Flow:
        """The flow as it was asked for."""
        return self.planned.flow._replace(match=None) if self.has_spare_address else self.planned.flow

    @property
    def match(self) -> Match:
        return self.planned.flow.match or Match()

    def with_route(self, planned: PlannedFlow) -> Self:
        return self._replace(planned=planned, home=())

    def document(self) -> dict[str, Any]:
        home = [path_document(path) for path in self.home]
        return {"flow": planned_flow_document(self.planned), "home": home, "spare": self.has_spare_address}

    @classmethod
    def of(cls, document: dict[str, Any]) -> Self:
        home = tuple(PathEntry.model_validate(path).path() for path in document["home"])
        return cls(PlannedFlowEntry.model_validate(document["flow"]).planned(), home, document["spare"])


class Topology(NamedTuple):
    """How the network differs from its file."""

    down: frozenset[str] = frozenset()
    metrics: tuple[tuple[str, int], ...] = ()

    def of(self, network: Network) -> Network:
        return network.with_metrics(dict(self.metrics)).without(self.down)

    def document(self) -> dict[str, Any]:
        return {"down": sorted(self.down), "metrics": dict(self.metrics)}

    @classmethod
    def parse(cls, document: dict[str, Any]) -> Self:
        return cls(frozenset(document["down"]), tuple(sorted(document["metrics"].items())))
