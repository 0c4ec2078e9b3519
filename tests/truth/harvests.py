"""Harvests with a known truth, and errors that can be switched on one by one."""

import numpy as np
import pandas as pd

import geokrige_gis as gk

LAYOUTS = ("straight", "slanting", "curved", "circular", "spiral", "two machines", "headlands")
EVERY_ERROR = {"offsets": 0.8, "drift": 0.4, "ramps": 5, "spikes": 0.01, "stops": 4, "lag": 6.0}
ORIGIN = np.array([500_000.0, 6_100_000.0])
CRS = "EPSG:32755"
TURN_SECONDS = 25
STOP_READINGS = 12


def field(points, seed=0, scale=60.0):
    """Mean 10 and variance 1, with Matérn 3/2 correlation, at (x, y) rows in `CRS`."""
    random = np.random.default_rng([seed, 1])
    waves = random.normal(size=(200, 2)) / np.sqrt(random.chisquare(3, (200, 1)) / 3) / scale
    total = np.zeros(len(points))
    for wave, phase in zip(waves, random.uniform(0, 2 * np.pi, 200), strict=True):
        total += np.cos((points - ORIGIN) @ wave + phase)
    return 10 + total / 10


def harvest(
    layout="straight",
    *,
    passes=24,
    length=300.0,
    swath=9.0,
    step=3.0,
    interval=2.0,
    noise=0.3,
    jitter=0.1,
    scale=60.0,
    offsets=0.0,
    drift=0.0,
    ramps=0,
    spikes=0.0,
    stops=0,
    lag=0.0,
    seed=0,
):
    """A table in order of time, with x, y, time and yield as logged.

    `offsets` and `drift` are standard deviations, `ramps` the readings at each end of a pass, `spikes` a share, `stops`
    a count, and `lag` in seconds. The truth is in `truth` (the field at x, y), `true_x` and `true_y` (where the value
    came from), `true_pass`, and `fault` ("", "ramp", "spike" or "stop").
    """
    random = np.random.default_rng([seed, 2])
    lines = _lines(layout, passes, length, swath, step)
    stopping = random.choice(len(lines), stops, replace=False)
    clocks = [0.0, interval / 2]
    parts = []
    for number, line in enumerate(lines):
        places = np.arange(len(line))
        if number in stopping:
            places = np.sort(np.append(places, np.full(STOP_READINGS, len(line) // 2)))
        count = len(places)
        rows = np.arange(count)
        points = line[places] + ORIGIN
        source = np.column_stack([np.interp(rows - lag / interval, rows, each) for each in points.T])
        wander = np.convolve(random.normal(size=count + 29), np.ones(30) / np.sqrt(30), "valid")
        error = offsets * random.normal() + drift * wander + noise * random.normal(size=count)
        # A spiral is driven without a break, so only its two ends have ramps.
        unbroken = layout == "spiral"
        from_start = rows + (count if unbroken and number else 0)
        from_end = rows[::-1] + (count if unbroken and number < len(lines) - 1 else 0)
        gain = np.minimum((np.minimum(from_start, from_end) + 1) / (ramps + 1), 1)
        fault = np.where(gain < 1, "ramp", "").astype(object)
        standing = np.append(False, np.diff(places) == 0)
        gain[standing] = 0.5 ** np.arange(1, standing.sum() + 1)
        fault[standing] = "stop"
        wild = (random.random(count) < spikes) & (fault == "")
        gain[wild] = random.choice([0.2, 2.0, 3.0], wild.sum())
        fault[wild] = "spike"
        machine = int(layout == "two machines" and number >= len(lines) // 2)
        times = clocks[machine] + interval * rows
        clocks[machine] = times[-1] + (interval if unbroken else TURN_SECONDS)
        logged = points + jitter * random.normal(size=(count, 2))
        columns = {"x": logged[:, 0], "y": logged[:, 1], "time": times, "error": error, "gain": gain}
        truths = {"true_x": source[:, 0], "true_y": source[:, 1], "true_pass": number + 1, "fault": fault}
        parts.append(pd.DataFrame(columns | truths))
    table = pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)
    cut = field(table[["true_x", "true_y"]].to_numpy(), seed, scale)
    table.insert(3, "yield", (cut + table.pop("error")) * table.pop("gain"))
    table.insert(4, "truth", field(table[["x", "y"]].to_numpy(), seed, scale))
    return table


def _lines(layout, passes, length, swath, step):
    if layout in ("circular", "spiral"):
        return [_lap(swath * (number + 2), swath * (layout == "spiral"), step) for number in range(passes)]
    y = np.arange(0, length, step)
    bend = length / 12 * np.sin(2 * np.pi * y / length) * (layout == "curved")
    lines = [np.column_stack([swath * number + bend, y])[:: -1 if number % 2 else 1] for number in range(passes)]
    if layout == "slanting":
        angle = np.radians(33)
        return [line @ np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) for line in lines]
    if layout == "two machines":
        # They start at opposite sides, and meet in the middle.
        return lines[: passes // 2] + lines[passes // 2 :][::-1]
    if layout == "headlands":
        x = np.arange(0, swath * (passes - 1), step)
        ends = [-swath, -2 * swath, y[-1] + swath, y[-1] + 2 * swath]
        return [np.column_stack([x, np.full(len(x), end)])[:: (-1) ** k] for k, end in enumerate(ends)] + lines
    return lines


def _lap(radius, growth, step):
    turns = np.linspace(0, 1, round(2 * np.pi * (radius + growth / 2) / step), endpoint=False)
    return (radius + growth * turns)[:, None] * np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])


def cleaned(table, tracks="time", **options):
    """What `clean` makes of a simulated table. A kept row's reason is ""."""
    points = gk.clean(table, value="yield", crs=CRS, tracks=tracks, **options).points
    return points.assign(reason=points["reason"].fillna(""))
