"""Turns a rule with `around` into one on its centre alone."""

from dataclasses import replace

from ...rules.syntax import Apply, Read, Rule, hidden


def broken(rule: Rule) -> str:
    return hidden(f"breaks {rule.name}")


def on_verdict(rule: Rule) -> Rule:
    then = Apply("is null", (Read(rule.subject, broken(rule)),))
    labels = {rule.subject: rule.labels[rule.subject]}
    return replace(rule, labels=labels, edges=(), where=(), then=then, fix="none", centre=None)
