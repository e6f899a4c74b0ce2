"""Equation 2: the best of its forms, if the data can tell the effect of price at all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from managed_lanes_env.calibration.logit import (
    CONSTANT,
    TOLL,
    Estimate,
    Form,
    Rows,
    estimate,
    hours_with_data,
    log_likelihood,
)
from managed_lanes_env.calibration.measurements import TooLittleDataError, measurements, rounded
from managed_lanes_env.models.paper.scenario.choice import Choice
from managed_lanes_env.scenario.fields import checked
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError

UTILITIES = ("linear", "log", "squared")
HOURLY = ("none", "toll", "time", "both")
MIN_ROWS = 20
_CANNOT_TELL = "the data does not show the effect of price"
_WHEN_TOLLS_FOLLOW = "when tolls rise with a demand that the time savings do not reflect"


@dataclass(frozen=True)
class Candidate:
    """One of the models that were compared. The lowest `bic` with the right signs is chosen."""

    utility: str
    hourly: str
    parameters: int
    log_likelihood: float
    bic: float
    right_signs: bool
    constant: bool = False


@dataclass(frozen=True, eq=False)
class ChoiceFit:
    """The result of `fit_choice`. Use it as `scenario.replace(choice=fit.choice)`.

    Attributes:
        choice: The scenario's `[choice]` section.
        hourly: Which coefficients vary by the hour.
        fitted_hours: The hours that have data, if coefficients vary. Any other hour repeats the
            last of these before it.
        standard_errors: 24 values each for "time_coefficient" and "toll_coefficient", and for the
            "constant" if there is one.
        log_likelihood: The log-likelihood of the drivers' choices.
        dispersion: How many times more the shares vary than they would for independent drivers.
            If it is above 1, the standard errors have been multiplied by its square root.
        candidates: Every model that was compared.
        observed_share: The managed lanes' share in each row that was used.
        predicted_share: The fitted model's share in those rows.
        vehicles: The vehicles in those rows.
        constant_share: The model in which the share ignores the toll, for comparison.
        notes: Sentences about any doubts over the effect of the toll.
    """

    choice: Choice
    hourly: str
    fitted_hours: tuple[int, ...]
    standard_errors: dict[str, Floats]
    log_likelihood: float
    dispersion: float
    candidates: tuple[Candidate, ...]
    observed_share: Floats
    predicted_share: Floats
    vehicles: Floats
    constant_share: Candidate | None = None
    notes: tuple[str, ...] = ()


class _Model(NamedTuple):
    candidate: Candidate
    found: Estimate


def fit_choice(
    managed_vehicles: ArrayLike,
    free_vehicles: ArrayLike,
    toll_dollars: ArrayLike,
    saving_minutes: ArrayLike,
    minute_of_day: ArrayLike | None = None,
    *,
    utility: str | None = None,
    hourly: str | None = None,
    constant: bool | None = None,
) -> ChoiceFit:
    """Fit the paper's model of lane choice (its equation 2) to counts on both roads.

    Rows with NaN or with no vehicles are left out.

    Args:
        managed_vehicles: How many vehicles took the managed lanes in each interval.
        free_vehicles: How many took the free lanes.
        toll_dollars: The toll that those drivers saw.
        saving_minutes: The time that the managed lanes saved. A loss of time counts as 0.
        minute_of_day: When each interval starts, from 0 to 1,439. Hourly coefficients need it.
        utility: "linear", "log" or "squared". By default, the one that fits best.
        hourly: The coefficients that vary by the hour: "none", "toll", "time" or "both". By
            default, the choice that fits best.
        constant: Whether the utility has a constant. By default, it has one if that fits better.

    Returns:
        The chosen model, and all the models that were compared.

    Raises:
        InputError: If the data says that a higher toll attracts drivers, or cannot tell.

    Examples:
        >>> import numpy as np
        >>> from managed_lanes_env.calibration import fit_choice
        >>> toll, saving = np.random.default_rng(0).uniform(1, 8, (2, 200))
        >>> managed = np.round(500 / (1 + np.exp(0.4 * toll - 0.1 * saving)))
        >>> fit = fit_choice(managed, 500 - managed, toll, saving)
        >>> round(fit.choice.toll_coefficient[0], 1)
        -0.4
    """
    checks.one_of("utility", utility, (*UTILITIES, None))
    checks.one_of("hourly", hourly, (*HOURLY, None))
    checks.one_of("constant", constant, (True, False, None))
    rows = _usable(managed_vehicles, free_vehicles, toll_dollars, saving_minutes, minute_of_day)
    hours = hours_with_data(rows.minute)
    if len(hours) < 2 and hourly not in (None, "none"):
        raise InputError("hourly coefficients need the time of day, and rows from several hours")
    variations = [hourly] if hourly else HOURLY if len(hours) > 1 else ["none"]
    constants = ["none", "one"] if constant is None else ["one" if constant else "none"]
    pairs = [
        [found for kind in constants if (found := estimate(rows, Form(shape, each, kind)))]
        for shape in ([utility] if utility else UTILITIES)
        for each in variations
    ]
    if not any(pairs):
        raise InputError(
            "the choice data cannot separate the toll's effect from the time saving's. Both must "
            "be above 0 in some rows, and they must not always change together. Both roads must "
            "have drivers"
        )
    dispersion = max(min(found.dispersion for pair in pairs for found in pair), 1)
    scored = (
        [_Model(_candidate(found, dispersion, len(rows.toll)), found) for found in pair]
        for pair in pairs
    )
    models = [min(pair, key=lambda each: each.candidate.bic) for pair in scored if pair]
    flat = _constant_share(rows, dispersion)
    chosen, best = _best(models, flat, rows)
    notes = _doubts(best, rows, hours)

    keys = ("time_coefficient", "toll_coefficient", "constant")[: 2 + chosen.constant]
    section = dict(zip(keys, rounded(best.coefficients), strict=False))
    section |= {"utility": chosen.utility, "constant": rounded(best.coefficients[CONSTANT, 0])}
    return ChoiceFit(
        checked(Choice, section, "the fitted choice"),
        chosen.hourly,
        () if chosen.hourly == "none" else tuple(hours),
        dict(zip(keys, best.errors, strict=False)),
        chosen.log_likelihood,
        best.dispersion,
        tuple(each.candidate for each in models),
        rows.managed / rows.vehicles,
        best.share,
        rows.vehicles,
        flat,
        notes,
    )


def _usable(
    managed: ArrayLike,
    free: ArrayLike,
    toll: ArrayLike,
    saving: ArrayLike,
    minute: ArrayLike | None,
) -> Rows:
    columns = np.array(
        measurements(
            managed_vehicles=managed,
            free_vehicles=free,
            toll_dollars=toll,
            saving_minutes=saving,
            minute_of_day=np.zeros(np.shape(managed)) if minute is None else minute,
            signed="saving_minutes",
        )
    )
    for row in np.flatnonzero(columns[4] >= 1440):
        raise InputError(checks.refusal(f"minute_of_day[{row}]", columns[4, row], "below 1,440"))
    columns[1] += columns[0]
    rows = Rows(*columns[:, np.isfinite(columns).all(axis=0) & (columns[1] > 0)])
    if len(rows.toll) < MIN_ROWS:
        raise TooLittleDataError(
            f"the choice model needs at least {MIN_ROWS} rows with vehicles, a toll and a time "
            f"saving, and the data has {len(rows.toll)}"
        )
    return rows


def _candidate(found: Estimate, dispersion: float, count: int) -> Candidate:
    time, toll, _ = found.coefficients
    return Candidate(
        found.form.utility,
        found.form.hourly,
        found.parameters,
        found.log_likelihood,
        _bic(found.log_likelihood, found.parameters, dispersion, count),
        bool(time.min() >= 0 and toll.max() < 0),
        found.form.constant != "none",
    )


def _bic(fit: float, parameters: int, dispersion: float, count: int) -> float:
    """Real shares scatter more than a binomial, and a plain BIC would take that for signal."""
    return -2 * fit / dispersion + parameters * float(np.log(count))


def _constant_share(rows: Rows, dispersion: float) -> Candidate:
    odds = rows.managed.sum() / (rows.vehicles - rows.managed).sum()
    fit = log_likelihood(np.full(len(rows.toll), np.log(odds)), rows)
    return Candidate("none", "none", 1, fit, _bic(fit, 1, dispersion, len(rows.toll)), True, True)


def _best(models: list[_Model], flat: Candidate, rows: Rows) -> _Model:
    ranked = sorted(models, key=lambda each: each.candidate.bic)
    deterring = [each for each in ranked if each.found.coefficients[TOLL].max() < 0]
    toll, errors = ranked[0].found.coefficients[TOLL], ranked[0].found.errors[TOLL]
    # A form that fits badly can get the sign right by accident, so the best one has a veto.
    if not deterring or np.median(toll) >= 0:
        hour = int(toll.argmax())
        when = f" at {hour:02}:00" if np.ptp(toll) else ""
        raise InputError(
            f"{_CANNOT_TELL}: the toll's coefficient{when} is {toll[hour]:+.4f} ± "
            f"{errors[hour]:.4f}, which has the wrong sign. A higher toll would attract drivers. "
            f"This can happen when the two roads' columns are swapped, or {_WHEN_TOLLS_FOLLOW}"
        )
    useful = [each for each in deterring if each.candidate.bic < flat.bic]
    if not useful:
        raise InputError(
            f"{_CANNOT_TELL}: a constant share of {rows.managed.sum() / rows.vehicles.sum():.1%} "
            "explains the counts better than any model in which a toll deters drivers"
        )
    best = next((each for each in useful if each.candidate.right_signs), useful[0])
    toll, errors = best.found.coefficients[TOLL], best.found.errors[TOLL]
    if np.median(toll + 2 * errors) >= 0:
        raise InputError(
            f"{_CANNOT_TELL}: the toll's coefficient is {np.median(toll):+.4f} ± "
            f"{np.median(errors):.4f}, which may really be 0"
        )
    return best


def _doubts(best: Estimate, rows: Rows, hours: list[int]) -> tuple[str, ...]:
    """Check the toll's effect between rows at one time of day, where habit cannot mimic it."""
    by_hour = len(hours) > 1
    where = "at the same time of day" if by_hour else "once the utility has a constant"
    form = Form(best.form.utility, "none", "hourly" if by_hour else "one")
    if not (within := estimate(rows, form)):
        return (
            "The data alone does not show the effect of price, because tolls do not vary enough "
            f"{where}. The toll's coefficient depends on the assumed form of the model, and so "
            "does any revenue.",
        )
    toll, error = within.coefficients[TOLL, 0], within.errors[TOLL, 0]
    fitted = float(np.median(best.coefficients[TOLL, hours or [0]]))
    finding = f"{where}, the toll's coefficient is {toll:+.4f} ± {error:.4f}"
    if toll - 2 * error > 0:
        raise InputError(
            f"{_CANNOT_TELL}: {finding}, which has the wrong sign. More drivers pay when the toll "
            f"is higher. This can happen {_WHEN_TOLLS_FOLLOW}"
        )
    if toll + 2 * error >= 0 or toll - 2 * error > fitted / 2:
        return (
            f"The data barely shows the effect of price: {finding}, but the fit has "
            f"{fitted:+.4f}. Do not trust revenues from this fit.",
        )
    return ()
