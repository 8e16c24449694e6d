"""The usual checks of SaQC and of ioos_qc, each with the settings that a search may try.

A check's settings are listed from the most lenient to the strictest.
"""

import importlib
from collections.abc import Callable
from itertools import product
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Only the peers' environment has these.
pandas, saqc, qartod = map(importlib.import_module, ("pandas", "saqc", "ioos_qc.qartod"))

Settings = dict[str, Any]


class Check(NamedTuple):
    name: str
    function: str
    choices: list[Settings]


class Scales(NamedTuple):
    """What the search knows of a quantity, from its labelled readings."""

    interval_s: int
    lows: list[float]
    highs: list[float]
    steps: list[float]  # from twice the largest change between readings down to the median one
    resolution: float

    @property
    def tolerances(self) -> list[float]:
        return [self.resolution * factor for factor in (0.5, 1.5, 5, 20)]


class Tool(NamedTuple):
    checks: Callable[[Scales], list[Check]]
    flags: Callable[[Any, str, Settings], NDArray[np.bool_]]


_FLAT_READINGS = 192, 96, 48, 24, 12, 6, 3


def _saqc_checks(scales: Scales) -> list[Check]:
    def lasting(readings: int) -> str:
        return f"{readings * scales.interval_s}s"

    flat = [
        {"window": lasting(n), "thresh": tolerance, "min_periods": max(2, n // 2)}
        for tolerance, n in product(scales.tolerances, _FLAT_READINGS)
    ]
    offsets = [
        {"thresh": step, "tolerance": step, "window": lasting(n)}
        for step, n in product(scales.steps[2:-3:3], (4, 24))
    ]
    noise = [
        {"thresh": limit, "window": lasting(n), "sub_thresh": limit, "sub_window": lasting(5)}
        for limit in np.geomspace(scales.steps[4], scales.steps[-1], 14).tolist()
        for n in (10, 30, 90)
    ]
    scores = [
        {"method": "modified", "window": n, "thresh": 3.5, "min_residuals": step}
        for step, n in product(scales.steps[2:-1:2], (7, 25))
    ]
    jumps = [{"thresh": step, "window": lasting(2)} for step in scales.steps[3:-3:4]]
    return [
        Check("low limit", "flagRange", [{"min": low} for low in scales.lows]),
        Check("high limit", "flagRange", [{"max": high} for high in scales.highs]),
        Check("flat line", "flagConstants", flat),
        Check("spike or offset", "flagOffset", offsets),
        Check("outlier", "flagZScore", scores),
        Check("local outlier", "flagUniLOF", [{"thresh": limit} for limit in (3, 1.5)]),
        Check("noise", "flagByScatterLowpass", noise),
        Check("jump", "flagJumps", jumps),
        Check("rate of change", "flagGeneric", [{"step": step} for step in scales.steps]),
    ]


def _saqc_flags(series: Any, function: str, settings: Settings) -> NDArray[np.bool_]:
    if step := settings.get("step"):

        def jumps(x: Any) -> Any:
            return x.diff().abs() > step

        # SaQC writes its own `max` and `min` into the globals of the function that it is given.
        settings = {"func": FunctionType(jumps.__code__, {}, closure=jumps.__closure__)}
    checked = getattr(saqc.SaQC(series.to_frame("x")), function)("x", **settings)
    return checked.flags["x"].to_numpy() > 0


def _ioos_checks(scales: Scales) -> list[Check]:
    def calm(n: int, tolerance: float) -> Settings:
        limits = {"suspect_threshold": tolerance, "fail_threshold": tolerance}
        return limits | {"test_period": n * scales.interval_s, "min_obs": n // 2}

    flat = [
        {"suspect_threshold": seconds, "fail_threshold": seconds, "tolerance": tolerance}
        for tolerance in scales.tolerances
        for seconds in (n * scales.interval_s for n in (*_FLAT_READINGS, 2, 1))
    ]
    spikes = [
        {"fail_threshold": step, "method": method}
        for step, method in product(scales.steps, ("differential", "average"))
    ]
    rates = [{"threshold": step / scales.interval_s} for step in scales.steps]
    attenuated = [calm(n, limit) for limit, n in product(scales.tolerances, (96, 24, 6))]
    return [
        Check("low limit", "gross_range_test", [{"fail_span": (x, np.inf)} for x in scales.lows]),
        Check(
            "high limit", "gross_range_test", [{"fail_span": (-np.inf, x)} for x in scales.highs]
        ),
        Check("flat line", "flat_line_test", flat),
        Check("spike", "spike_test", spikes),
        Check("rate of change", "rate_of_change_test", rates),
        Check("attenuated signal", "attenuated_signal_test", attenuated),
    ]


def _ioos_flags(series: Any, function: str, settings: Settings) -> NDArray[np.bool_]:
    is_timed = function not in ("gross_range_test", "spike_test")
    times = {"tinp": series.index.to_numpy()} if is_timed else {}
    flags = getattr(qartod, function)(series.to_numpy(), **times, **settings)
    return np.isin(np.ma.getdata(flags), (qartod.QartodFlags.SUSPECT, qartod.QartodFlags.FAIL))


TOOLS = {"SaQC": Tool(_saqc_checks, _saqc_flags), "ioos_qc": Tool(_ioos_checks, _ioos_flags)}
