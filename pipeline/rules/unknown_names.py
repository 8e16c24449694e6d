"""The names in rules that the data does not have. Such a rule is silent, and looks satisfied."""

from collections import defaultdict
from collections.abc import Sequence

from ...storage.errors import did_you_mean, nearest_hint
from ...storage.memory.graph import Graph
from .forms import Deduction, form_of
from .routes import labels_in
from .syntax import ID, Rule, reads_of

_MOST_RULES_NAMED, _MOST_COMPARED = 3, 5000
_NOTES = ("_error", "_retained")  # a source adds these to a name only while something is amiss


def unknown_names(rules: Sequence[Rule], graph: Graph) -> list[str]:
    """Return a warning for each. An empty graph has nothing to compare with."""
    if not graph.vertex_count:
        return []
    labels, attributes, edge_labels = graph.names_used()
    rules = [scope for rule in rules for scope in rule.scopes]
    # The data need not have an edge that is deduced or predicted, but a near miss may be a slip.
    predicted = {str(rule.then.link.route) for rule in rules if rule.predicts and rule.then.link}
    some = sorted(edge_labels)[:_MOST_COMPARED]
    edge_labels |= {label for label in predicted if not did_you_mean(label, some)}
    edge_labels |= {form.label for form in map(form_of, rules) if isinstance(form, Deduction)}
    read = {each.attribute for rule in rules for each in reads_of(*rule.expressions)}
    unneeded = {ID, *(name + end for name in {*attributes, *read, "clock"} for end in _NOTES)}
    known = {"label": labels, "attribute": attributes, "edge label": edge_labels}
    users = defaultdict[tuple[str, str], dict[str, None]](dict)
    for rule in rules:
        names = [("label", label) for label in rule.labels.values() if label]
        names += [("label", p.link.far_label) for p in rule.parts if p.link and p.link.far_label]
        names += [("edge label", name) for route in rule.routes for name in labels_in(route)]
        names += [("attribute", read.attribute) for read in reads_of(*rule.expressions)]
        for kind, name in names:
            if name not in known[kind] and not (kind == "attribute" and name in unneeded):
                users[kind, name][rule.name] = None
    warnings = []
    for (kind, name), using in users.items():
        listed = ", ".join([*using][:_MOST_RULES_NAMED]) + ", ..." * (
            len(using) > _MOST_RULES_NAMED
        )
        # `probe_temperature` is no slip for `temperature` in rules that use both.
        others = known[kind] - read.intersection(name.split("_"))
        hint = nearest_hint(name, sorted(others)[:_MOST_COMPARED])
        warnings.append(f"the data has no {kind} `{name}` (used by {listed}){hint}")
    return warnings
