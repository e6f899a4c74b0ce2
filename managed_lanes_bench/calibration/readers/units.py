"""An export's numbers in the project's units, from what its header or the user says."""

import re

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import KM_A_MILE, Options
from managed_lanes_bench.calibration.readers.exports import Export
from managed_lanes_bench.calibration.readers.lanes import mean_speed
from managed_lanes_env.calibration.days import HOUR, spelt_step
from managed_lanes_env.calibration.measurements import Mask
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import quoted, tidy, words
from managed_lanes_env.utils.errors import InputError

_KMH = r"\b(kmh|kph|kmph|km (per )?(h|hr|hour)|kilomet\w+ per hour)\b"
_MPH = r"\b(mph|(mi|miles) (per )?(h|hr|hour))\b"
_HOURLY = r"\b(vph|vphpl|hourly|per (1 )?(h|hr|hour)|veh (h|hr))\b"
_MINUTES = r"\b(\d+|per) min(ute)?s?\b"
_PER_LANE = r"\b(vphpl|per (lane|ln))\b"
_METRES_A_SECOND = r"\b(m per s|mps)\b"
# Names of columns in which "yes" marks a good row, those in which "no" does, and all such names.
_IF_GOOD = r"\b(good|valid\w*|complete\w*|coverage|confidence|health)\b|quality$"
_IF_BAD = r"\b(flags?|filled)\b|^(is |has )?(bad|error|fault|invalid|suspect)$"
_QUALITY = rf"\b(quality|qc|status)\b|{_IF_GOOD}|{_IF_BAD}"
_YES, _NO = r"1([.,]0+)?|true|t|yes|y", r"0([.,]0+)?|false|f|no|n"
_GOOD = r"100([.,]0+)? ?%?|ok|good|valid|normal|active|online|pass(ed)?|measured|observed"
_BAD = re.compile(r"(imputed|estimated|interpolated)\b.*|invalid|suspect|bad|error|failed|faulty?")
_FASTEST_USUAL_MPH = 80
_NO_SPEED = 250  # in any unit. Loggers write 255 or 999 where they have none.
_LONGEST_USUAL_SAVING_MINUTES = 90


def station_lanes(export: Export, step: int | None, options: Options) -> int | None:
    """How many lanes the export's volumes cover, if it says."""
    if options.station_lanes or export.lanes:
        return options.station_lanes or export.lanes
    by_lane = [each for each in export.numbers("lane volumes") if np.isfinite(each).any()]
    # PeMS counts a point for each lane and five minutes.
    for role, points_a_lane in (("lanes", 1), ("lane points", max((step or 0) / 300, 1))):
        for column in export.numbers(role)[:1]:
            if len(values := column[column > 0]):
                return max(round(float(np.median(values)) / points_a_lane), len(by_lane), 1)
    return len(by_lane) or None


def flow_factor(
    export: Export, role: str, step: int | None, options: Options
) -> tuple[float, bool]:
    """What turns a column into vehicles an hour, and whether those are for each lane."""
    name = export.names[role][0]
    text, unit = words(name), options.volume_unit
    per_lane = unit == "vphpl" if unit else bool(re.search(_PER_LANE, text))
    if unit in ("vph", "vphpl"):
        return 1, per_lane
    if not unit and re.search(_HOURLY, text):
        return 1, per_lane
    minutes = None if unit else re.search(_MINUTES, text)
    stated = 60 * int(minutes[1].replace("per", "1")) if minutes else None
    if stated and step and stated != step:
        raise InputError(
            f"{export.source} has {quoted(name)} and a row every {spelt_step(step)}; give "
            "--volume-unit count if each row counts its whole interval"
        )
    if not (seconds := step or stated):
        raise InputError(
            f"{export.source} has no dates and times to show the unit of {quoted(name)}; name "
            "their column with --time-column, or give --volume-unit vph or vphpl"
        )
    return HOUR / seconds, per_lane


def has_volume_unit(export: Export, options: Options) -> bool:
    name = words(export.names["volume"][0])
    return bool(options.volume_unit or re.search(f"{_HOURLY}|{_MINUTES}", name))


def check_counts(export: Export, step: int, options: Options, log: FitLog) -> None:
    """A volume with no unit is a count, unless it is plainly a count multiplied up to an hour."""
    name, multiple = export.names["volume"][0], HOUR // step
    if multiple == 1 or has_volume_unit(export, options):
        return
    volume = np.concatenate(export.numbers("volume"))
    values = np.unique(volume[volume > 0])
    if len(values) > 20 and not (values % multiple).any():
        raise InputError(
            f"{export.source}: {quoted(name)} is always a multiple of {multiple}, as an hourly "
            "rate would be; give --volume-unit vph, or --volume-unit count if it is a count"
        )
    say = log.warn if "rate" in words(name).split() else log.note  # which is usually hourly
    say(
        f"{quoted(name)} has no unit and is taken as the count in {spelt_step(step)} "
        "(--volume-unit)."
    )


def mph(export: Export, options: Options, log: FitLog) -> tuple[Floats, bool]:
    """The speeds, and whether the file has them in metric units."""
    speeds, name = _mean_over_lanes(export, "speed"), export.names["speed"][0]
    if not options.speed_unit and re.search(_METRES_A_SECOND, words(name)):
        return speeds * 3.6 / KM_A_MILE, True
    unit = options.speed_unit or _stated_speed_unit(name) or _stated_speed_unit(export.remarks)
    if not unit:
        if (usual := export.usual_speed) > _FASTEST_USUAL_MPH:
            raise InputError(
                f"{export.source} gives no unit for {quoted(name)}, whose median of {usual:.0f} "
                "looks like km/h; give --speed-unit km/h or mph"
            )
        log.note(f"{quoted(name)} has no unit and is taken as mph (--speed-unit).")
    return (speeds / KM_A_MILE, True) if unit == "km/h" else (speeds, False)


def is_metric(export: Export, options: Options) -> bool:
    name = export.names["speed"][0]
    unit = options.speed_unit or _stated_speed_unit(name) or _stated_speed_unit(export.remarks)
    return unit == "km/h" if unit else bool(re.search(_METRES_A_SECOND, words(name)))


def density(export: Export, metric: bool, options: Options, log: FitLog) -> Floats:
    name, unit = export.names["density"][0], options.density_unit
    if not unit and (stated := re.search(r"\b(km|kilomet\w+)\b|\b(mi|miles?)\b", words(name))):
        unit = "km" if stated[1] else "mile"
    if not unit:
        unit = "km" if metric else "mile"
        log.note(
            f"{quoted(name)} has no unit and is taken as vehicles per {unit} and lane "
            "(--density-unit)."
        )
    return _mean_over_lanes(export, "density") * (KM_A_MILE if unit == "km" else 1)


def observed_share(export: Export) -> Floats | None:
    """How much of each row was measured, from a percentage, a fraction or a flag."""
    for role in export.values.keys() & {"observed"} or export.values.keys() & {"imputed"}:
        is_percentage = np.nanmax(export.values[role][0], initial=0) > 1
        share = export.numbers(role)[0] / (100 if is_percentage else 1)
        return share if role == "observed" else 1 - share
    return None


def warn_of_quality_marks(export: Export, kept: Mask, log: FitLog) -> None:
    """Each agency has its own codes for bad rows, so only the user can say what they mean."""
    for column in export.others:
        name, labels = column.distinct.name, set(map(tidy, column.of(kept).labels()))
        text = words(name)
        good = _YES if re.search(_IF_GOOD, text) else _NO if re.search(_IF_BAD, text) else _GOOD
        is_unknown = (not re.fullmatch(f"{_GOOD}|{good}", each) for each in labels)
        if (re.search(_QUALITY, text) and any(is_unknown)) or any(map(_BAD.fullmatch, labels)):
            log.warn(
                f"{quoted(name)} may mark rows that were not measured, but all its rows are used. "
                "Choose the good ones with --where, or call the column observed if it is the share "
                "that was measured."
            )


def dollars(export: Export) -> Floats:
    cents = "cents" in words(export.names["toll"][0]).split()
    return export.numbers("toll")[0] / (100 if cents else 1)


def saving_minutes(export: Export, options: Options) -> Floats:
    """The time saving, or else the difference between the roads' travel times."""
    if "saving" not in export.values:
        return _minutes(export, "free time", options) - _minutes(export, "managed time", options)
    return _minutes(export, "saving", options)


def _minutes(export: Export, role: str, options: Options) -> Floats:
    values, name, unit = export.numbers(role)[0], export.names[role][0], options.saving_unit
    if not unit and (stated := re.search(r"\b(s|secs?|seconds)$|\bmin(ute)?s?\b", words(name))):
        unit = "seconds" if stated[1] else "minutes"
    if not unit and re.search(r"\b(h|hrs?|hours)$", words(name)):
        return values * 60
    if not unit and np.mean(values > _LONGEST_USUAL_SAVING_MINUTES) > 0.05:
        raise InputError(
            f"{export.source} gives no unit for {quoted(name)}, which reaches "
            f"{np.nanmax(values):.0f} and looks like seconds; give --saving-unit seconds or minutes"
        )
    return values / 60 if unit == "seconds" else values


def _stated_speed_unit(text: str) -> str | None:
    stated = [
        unit for unit, spelt in (("km/h", _KMH), ("mph", _MPH)) if re.search(spelt, words(text))
    ]
    return stated[0] if len(stated) == 1 else None


def _mean_over_lanes(export: Export, role: str) -> Floats:
    """Speeds are weighted by the lanes' flows, where the export has those."""
    lanes = np.array(export.numbers(role))
    if len(lanes) == 1:
        return np.asarray(lanes[0])
    if role == "speed":
        lanes[lanes >= _NO_SPEED] = np.nan
    flows = export.numbers("lane volumes")
    is_weighted = role == "speed" and len(flows) == len(lanes)
    return mean_speed(lanes, np.array(flows) if is_weighted else 1)
