"""The pack workload: what a user runs on the first day, configs/environment.rules as it is shipped.

A room has eight sensors. Each sends a temperature and a humidity once a minute with its `ts`, at a
moment of the minute that is drawn at random. One temperature in a thousand is 20 degrees too high.
"""

# pyright cannot follow the mapping of the folders to `starclean`.
# pyright: reportMissingImports=false

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from starclean.pipeline import parse_rules

from .live import Event
from .processes import ROOT
from .sites import in_lists, open_after

RULES = (ROOT / "configs/environment.rules").read_text()
START_S, PER_ROOM, SPIKES = 1_700_000_000, 8, 0.001
_ROOM, _JUMP = "room_temperatures_agree", "temperature_no_jump"


def rules_where(is_wanted: Callable[[str], object]) -> str:
    """Return those of the pack's rules whose name passes a test."""
    rules = re.findall(r"^rule (\w+)(.*?)(?=^rule |\Z)", RULES, re.DOTALL | re.MULTILINE)
    return "".join(f"rule {name}{rest}" for name, rest in rules if is_wanted(name))


def undamped(rules: str) -> str:
    """Leave out `clear after`, so that a violation is open just while its rule is broken."""
    return re.sub(r" clear after \w+$", "", rules, flags=re.MULTILINE)


def without_time() -> str:
    """Return the pack with no rule on time, no damping, and no guard on time in rules on rooms."""
    on_time = {rule.name for rule in parse_rules(undamped(RULES)) if rule.uses_time}
    rules = undamped(rules_where(lambda name: name not in on_time or name.startswith("room_")))
    return re.sub(r"\s+and ((unchanged|silence)\(\S+ <=? \w+|\w\.\w+_retained is null)", "", rules)


def without_faults_in_time() -> str:
    """Return the pack up to its rules on faults in time. The rules on rooms keep their guards."""
    return RULES[: RULES.index("// Faults in time")]


def _runs(broken: Any, gap: int) -> int:
    """Count the sensors' runs of broken minutes. A run goes on over so many sound minutes."""
    sensors, minutes = np.nonzero(broken.T)
    return len(minutes) - int(((np.diff(sensors) == 0) & (np.diff(minutes) <= gap + 1)).sum())


class Pack:
    def __init__(self, sensors: int, drifting: float = 0) -> None:
        """A share of the sensors can read three degrees too high all the time."""
        self.sensors, self._random = sensors, np.random.default_rng(5)
        self.moments_s = self._random.uniform(0, 60, sensors).round(3)
        self.order = np.argsort(self.moments_s, kind="stable")
        self._offsets = 3 * (self._random.random(sensors) < drifting)
        self.temperatures: list[Any] = []  # for each minute so far, by sensor

    def inventory(self) -> Iterator[bytes]:
        updates = [{"op": "vertex", "id": f"r{n}"} for n in range(-(-self.sensors // PER_ROOM))]
        for n in range(self.sensors):
            updates.append(
                {"op": "edge", "src": f"s{n}", "label": "in", "dst": f"r{n // PER_ROOM}"}
            )
        return in_lists(updates)

    def next_minute(self) -> list[tuple[int, float, float, float]]:
        """Return (sensor, ts, temperature, humidity) in order of time."""
        r, start_s = self._random, START_S + 60 * len(self.temperatures)
        spikes = 20 * (r.random(self.sensors) < SPIKES)
        temperatures = (r.uniform(20, 22, self.sensors) + spikes + self._offsets).round(2)
        self.temperatures.append(temperatures)
        columns = start_s + self.moments_s, temperatures, r.uniform(43, 47, self.sensors).round(1)
        sent = [column[self.order].tolist() for column in columns]
        return [*zip(self.order.tolist(), *sent, strict=True)]

    def messages(self, minutes: int) -> Iterator[bytes]:
        for _ in range(minutes):
            updates = []
            for sensor, ts, temperature, humidity in self.next_minute():
                attrs = {"temperature": temperature, "humidity": humidity}
                updates.append({"op": "vertex", "id": f"s{sensor}", "attrs": attrs, "ts": ts})
            yield from in_lists(updates)

    def verify(self, events: Sequence[Event], *, has_time: bool, has_jumps: bool = True) -> None:
        """Stop unless the open violations, and the number of jumps so far, are right.

        The wait of `clear after` starts with the step that takes a sensor's next reading, and that
        step can reach to the reading after it. So either outcome is right for two minutes.
        """
        held = {rule.name: rule.clears_s // 60 * has_time for rule in parse_rules(RULES)}
        slack, jumps = 2 * has_time, self._jumps() & has_time & has_jumps
        odd = self._odd_in_room(held[_ROOM] + slack + 1)

        def broken(more: int) -> set[tuple[str, str]]:
            return {
                (rule, f"s{n}")
                for rule, minutes in ((_ROOM, odd), (_JUMP, jumps))
                for n in np.flatnonzero(minutes[-1 - held[rule] - more :].any(axis=0))
            }

        if not broken(0) <= open_after(events) <= broken(slack):
            sys.exit("starclean's open violations are wrong")
        opened = sum(e.get("rule") == _JUMP and e["state"] == "open" for e in events)
        if not _runs(jumps, held[_JUMP] + slack) <= opened <= _runs(jumps, held[_JUMP] - slack):
            sys.exit("starclean has not reported each jump")

    def _odd_in_room(self, minutes: int) -> Any:
        """Tell, for the last minutes, which readings are far from most others in their room."""
        found = []
        for temperatures in self.temperatures[-minutes:]:
            rooms = temperatures.reshape(-1, PER_ROOM)
            far = (abs(rooms[:, :, None] - rooms[:, None, :]) > 4).sum(axis=2).ravel()
            found.append(2 * far > PER_ROOM - 1)
        return np.array(found)

    def _jumps(self) -> Any:
        """Tell, from the second minute on, which readings are far from the last and the usual."""
        values, found = np.array(self.temperatures), []
        for minute in range(1, len(values)):
            before, now = np.sort(values[max(minute - 5, 0) : minute], axis=0), values[minute]
            middles = before[[(len(before) - 1) // 2, len(before) // 2]]
            found.append((abs(now - values[minute - 1]) > 5) & (abs(now - middles) > 5).all(axis=0))
        return np.array(found)

    def drifting(self) -> list[str]:
        """Return the sensors that break the rule on drift, if it does not wait."""
        values = np.array(self.temperatures[-61:]).reshape(61, -1, PER_ROOM)
        moments = self.moments_s.reshape(-1, PER_ROOM)
        has_sent = moments[:, None, :] <= moments[:, :, None]  # [room, x, y]: y sends before x
        others = np.where(has_sent, values[1:, :, None, :], values[:-1, :, None, :])
        medians = np.sort(values[1:, :, :, None] - others, axis=0)[29]
        far = (abs(medians) > 2).sum(axis=2).ravel()
        return sorted(f"s{n}" for n in np.flatnonzero(2 * far > PER_ROOM - 1))
