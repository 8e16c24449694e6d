"""The state that a list of events, an engine or the reference describes, in one shape."""

import msgspec
import numpy as np
import reference


def typed(value):
    """Python takes 1, 1.0 and True for equal; the events must not."""
    return type(value).__name__, value


def after(events):
    """The open violations and standing fixes of a consumer that has seen `events`.

    Checks on the way that `seq` has no gap, that repeats are exact, and that only changes came.
    """
    by_seq = {}
    for event in events:
        assert by_seq.setdefault(event["seq"], event) == event
    assert sorted(by_seq) == list(range(1, len(by_seq) + 1))
    violations, fixes = set(), {}
    for _, event in sorted(by_seq.items()):
        if event["type"] == "prediction":
            continue
        if edge := event.get("edge"):
            key = edge["src"], edge["label"], edge["dst"]
            assert (fixes.pop(key, None) is None) == (event["state"] == "applied")
            fixes |= {key: "edge"} if event["state"] == "applied" else {}
        elif event["type"] == "violation":
            key = event["rule"], event["subject"]
            assert (key in violations) == (event["state"] == "closed")
            violations ^= {key}
        elif event["state"] == "applied":
            key, change = (
                (event["vertex"], event["attr"]),
                (typed(event["old"]), typed(event["new"])),
            )
            assert fixes.get(key) != change
            fixes[key] = change
        else:
            del fixes[event["vertex"], event["attr"]]
    return violations, fixes


def standing(engine, kind):
    """The events that announced what is open or applied now, in order."""
    saved = sorted(engine.announced.standing.items())
    return [msgspec.msgpack.decode(event) for key, event in saved if key[0] == kind]


def counts_now(engine):
    """Events have the counts at their opening; these are what the tables give at present."""
    evaluators, everyone = (
        engine.stages.evaluators,
        np.arange(engine.graph.vertex_count, dtype=np.int32) + 1,
    )
    return {
        (evaluator.rule.name, engine.graph.id_of(vertex)): (found["agree"], found["disagree"])
        for evaluator, row in zip(
            evaluators, engine.stages.tally(evaluators, everyone, 0), strict=True
        )
        for vertex, found in enumerate(row, 1)
        if found["violated"]
    }


def expected(messages, rules):
    graph = reference.Graph()
    for message in messages:
        graph.apply(message)
    return of_graph(graph, rules)


def of_graph(graph, rules):
    held = getattr(graph, "open", ())  # by `clear after`
    return {*reference.violations(graph, rules)[0], *held}, of_chase(reference.Chase(graph, rules))


def of_chase(chase):
    fixes = {cell: (typed(old), typed(new)) for cell, (old, new, _) in chase.fixes().items()}
    return fixes | dict.fromkeys(chase.edges, "edge")
