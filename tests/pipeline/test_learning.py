"""`discover --series` on made-up sites whose faults are known."""

import numpy as np
import pyarrow
import pytest

from starclean.pipeline import clean, parse_rules
from starclean.pipeline.discovery.series.learning import quantities_of
from starclean.pipeline.discovery.series.rule_file import rule_file
from starclean.pipeline.discovery.series.traces import traces_of
from starclean.storage.reading.readings import Readings

START, COUNT = 1_766_286_000, 2000
STEPS = np.arange(COUNT)


def weather(seed):
    dice = np.random.default_rng(seed)
    slow = np.convolve(dice.normal(0, 0.2, COUNT + 99), np.ones(100), "valid") / 3
    return dice, 3 * np.sin(STEPS * 2 * np.pi / 144) + slow


def site(seed=0, sensors=6):
    dice, shared = weather(seed)
    noises = dice.normal(0, 0.05, (sensors, COUNT))
    return {f"s{n}": 18 + n + (1 + n / 10) * shared + noises[n] for n in range(sensors)}


def table(series, **more):
    """Take the temperatures by sensor, and further columns by name."""
    columns = {"id": np.repeat([*series], COUNT), "ts": np.tile(START + 600 * STEPS, len(series))}
    return pyarrow.table(columns | {"t": np.concatenate([*series.values()]).round(2)} | more)


def learned(history):
    return quantities_of(traces_of(Readings([history]), lambda: None), lambda _: None)


def judged(history, readings=None, name="t"):
    """Return the marks, the rules and the clean values, each with a row for each sensor."""
    rules = parse_rules(rule_file(learned(history)))
    found = clean(rules, history if readings is None else readings, reasons=True)
    columns = (found[column].to_numpy() for column in (f"{name}_flag", f"{name}_rules", name))
    return [column.reshape(-1, COUNT) for column in columns]


def test_a_sound_site_keeps_its_rules_also_in_other_weather():
    flags = judged(table(site()), table(site(1)))[0]
    assert (flags != "good").mean() < 0.001 and not (flags == "fixed").any()


def test_each_kind_of_fault_is_found_though_the_history_has_them_all():
    series, true, dice = site(), site(), np.random.default_rng(5)
    series["s0"][[300, 301, 900]] = -9999
    series["s1"][500] += 4
    series["s2"][700:900] = series["s2"][700]
    series["s3"][1000:1200] += dice.normal(0, 1.5, 200)
    series["s4"][1300:1500] += np.linspace(0, 4, 200)
    series["s5"][1600:1700] += 40
    flags, rules, values = judged(table(series))
    faulty = np.array([series[name] != true[name] for name in series])
    assert np.isnan(values[0, [300, 301, 900]]).all() and "t_spike" in rules[1, 500]
    assert all("t_flat_line" in each for each in rules[2, 720:900])
    assert np.mean(["t_noise" in (each or "") for each in rules[3, 1010:1200]]) > 0.75
    assert all(each == "t_neighbours" for each in rules[4, 1350:1500])
    assert abs(values[5, 1601:1700] - true["s5"][1601:1700]).max() < 0.5
    assert (flags[~faulty] != "good").mean() < 0.005 and not (flags[~faulty] == "fixed").any()


def test_neighbours_are_found_with_their_offset_and_slope():
    [quantity] = learned(table(site(sensors=3) | {"far": 9 + site(7)["s0"][::-1] % 1.3}))
    assert {
        line.neighbour.trace.id: (line.offset, line.slope) for line in quantity.lines["s0"]
    } == {
        "s1": (pytest.approx(18 - 19 / 1.1, abs=0.1), pytest.approx(1 / 1.1, abs=0.01)),
        "s2": (pytest.approx(18 - 20 / 1.2, abs=0.1), pytest.approx(1 / 1.2, abs=0.01)),
    }
    assert "far" not in quantity.lines


def test_series_that_only_drift_alike_by_chance_are_no_neighbours():
    walks = np.random.default_rng(2).normal(0, 1, (60, COUNT)).cumsum(axis=1)
    assert learned(table({f"s{n}": walk for n, walk in enumerate(walks)}))[0].lines == {}


@pytest.mark.parametrize("is_in_history", [True, False])
def test_a_change_that_the_neighbours_share_is_no_fault(is_in_history):
    changed = site()
    for number, values in enumerate(changed.values()):
        values[1200:1260] += 25 * (1 + number / 10)
    flags = judged(table(changed if is_in_history else site()), table(changed))[0]
    assert (flags[:, 1190:1280] == "good").all()


@pytest.mark.parametrize("is_in_history", [True, False])
@pytest.mark.parametrize("is_shared", [True, False])
def test_nor_is_one_that_another_quantity_shares(is_in_history, is_shared):
    def station(step):
        dice, shared = weather(3)
        event = step * ((STEPS >= 1200) & (STEPS < 1260))
        humidity = 60 - 2 * (shared + event * is_shared) + dice.normal(0, 0.2, COUNT)
        return table(
            {"mast": 15 + shared + event + dice.normal(0, 0.05, COUNT)}, h=humidity.round(1)
        )

    flags = judged(station(-20 * is_in_history), station(-20))[0][0, 1200:1260]
    assert (flags == ("good" if is_shared else "suspect")).all()


def test_most_neighbours_failing_at_once_harms_no_sound_sensor():
    series = site()
    for name in "s1", "s2", "s3", "s4":
        series[name][800:850] = -9999
    assert (judged(table(series))[0][[0, 5], 790:860] == "good").all()


def test_a_new_sensor_gets_the_limits_of_its_kind():
    def kinds(series):
        return table(series, kind=np.repeat([name.split("_")[0] for name in series], COUNT))

    air = {f"air_{n}": values for n, values in enumerate(site(sensors=2).values())}
    ovens = {f"oven_{n}": values + 200 for n, values in enumerate(site(4, 2).values())}
    new = {"air_9": air["air_0"], "oven_9": air["air_0"], "other_9": air["air_0"]}
    flags = judged(kinds(air | ovens), kinds(new))[0]
    assert [set(each) for each in flags] == [{"good"}, {"suspect"}, {"good"}]


DICE = np.random.default_rng(9)
UNUSUAL = {
    "light": np.maximum(0, 500 * np.sin(STEPS * 2 * np.pi / 144) + DICE.normal(0, 3, COUNT)),
    "pump": (STEPS % 400 > 30) * (50 + DICE.normal(0, 0.3, COUNT)),
    "meter": 9000.0 + STEPS,
    "switch": (STEPS % 700 > 600) * 1.0,
    "rain": (DICE.random(COUNT) < 0.05) * DICE.integers(1, 30, COUNT) * 0.2,
    "direction": DICE.normal(0, 15, COUNT).cumsum() % 360,
    "coarse": np.round(20 + 2 * np.sin(STEPS * 2 * np.pi / 144) + DICE.normal(0, 0.2, COUNT)),
    "constant": np.full(COUNT, 5.0),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_what_is_normal_for_an_unusual_quantity_is_not_marked(name):
    assert set(judged(table({"a": UNUSUAL[name]}))[0][0]) == {"good"}


def test_any_names_make_a_rule_file_that_can_be_read():
    values = site(sensors=4)
    history = table(dict(zip(["a|b", "it's", "x // y", "\\"], values.values(), strict=True)))
    for name in "°C {x}", "1st `t`", "°c x", "table":
        history = history.append_column(name, history["t"])
    assert (judged(history, name="°C {x}")[0] == "good").mean() > 0.999
