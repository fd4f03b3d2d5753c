"""The entries that one flow needs."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ctrl.model import Flow, Path, Segment, Transport
from ctrl.model.labels import endpoint_label, pack_labels, segment_label
from ctrl.pipeline.buckets import bucket_prefixes
from ctrl.pipeline.content_ids import ContentIds
from ctrl.pipeline.entry import Entry
from ctrl.pipeline.lsp import Lsps
from ctrl.pipeline.rules import Rule
from ctrl.pipeline.wiring import Wiring
from ctrl.routing import ShortestPaths

Placed = tuple[str, Entry]
"""An entry, after the name of its node."""


class FlowCompiler:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._lsps = wiring, Lsps(wiring)
        self._policies: dict[str, ContentIds] = defaultdict(ContentIds)

    def entries(self, rules: Sequence[Rule], route: Sequence[Path], paths: ShortestPaths) -> list[Placed]:
        """For rules of one flow. Flows with the same weighted paths share the entries of `path`."""
        if not route:
            return []
        flow, placed, stacks = rules[0].flow, list[Placed](), []
        for path in route:
            if flow.transport is Transport.LSP:
                placed += self._lsps.entries(flow, path.segments, paths)
                stacks.append(placed[-1][1].exact("label"))
            else:
                stacks.append(pack_labels(stack_labels(self._wiring, flow, path.segments)))

        action, params = "push", {"labels": stacks[0]}
        if len(stacks) > 1:
            choices = tuple(
                (prefix, stacks[i]) for i, prefix in bucket_prefixes([path.share for path in route])
            )
            policy, _ = self._policies[flow.source].claim(choices)
            action, params = "split", {"policy": policy}
            for prefix, labels in choices:
                placed.append(
                    (flow.source, Entry("path", {**params, "bucket": prefix}, "push", {"labels": labels}))
                )
        return placed + [
            (flow.source, Entry("flow", rule.key(), action, params, rule.priority)) for rule in rules
        ]

    def release(self, node: str, entry: Entry) -> None:
        """Free the number in an entry of `path` or `service_label` that no flow uses any more."""
        if entry.table == "path":
            self._policies[node].release(entry.exact("policy"))
        else:
            self._lsps.release(node, entry.exact("label"))


def stack_labels(wiring: Wiring, flow: Flow, segments: Iterable[Segment]) -> list[int]:
    """The labels of a segment-routed packet that has these segments ahead of it."""
    egress = wiring.egress(flow)
    sids = (segment_label(wiring.network, segment, pseudowire=egress.is_pseudowire) for segment in segments)
    return [*sids, endpoint_label(egress.number, pseudowire=egress.is_pseudowire)]
