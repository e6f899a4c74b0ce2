"""Equation 2 by weighted maximum likelihood: each row weighs as much as it has vehicles."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from managed_lanes_env._common import checks
from managed_lanes_env._common.arrays import HOURS, Floats
from managed_lanes_env._paper.scenario.choice import Choice
from managed_lanes_env._scenario.fields import checked
from managed_lanes_env.calibration._arrays import measurements, rounded

UTILITIES = ("linear", "log", "squared")
HOURLY = ("none", "toll", "time", "both")
MIN_ROWS = 20
_MIN_ROWS_NEAR_AN_HOUR = 5
_LOG_FLOOR_MINUTES: float = Choice.model_fields["log_floor_minutes"].default


@dataclass(frozen=True)
class Candidate:
    """One of the models that were compared. The lowest `bic` with the right signs is chosen."""

    utility: str
    hourly: str
    parameters: int
    log_likelihood: float
    bic: float
    right_signs: bool


@dataclass(frozen=True, eq=False)
class ChoiceFit:
    """What `fit_choice` found. Use it as `scenario.replace(choice=fit.choice)`.

    Attributes:
        choice: the scenario's section.
        hourly: which coefficients vary by the hour.
        fitted_hours: the hours that have data, if any vary. Others repeat the last before them.
        standard_errors: 24 each for "time_coefficient" and "toll_coefficient".
        log_likelihood: of the drivers' choices.
        dispersion: how many times more the shares vary than independent drivers would make them.
            Above 1, it has widened the standard errors by its square root.
        candidates: every model that was compared.
        observed_share, predicted_share, vehicles: for each row that was used.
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


class _Rows(NamedTuple):
    managed: Floats
    vehicles: Floats
    toll: Floats
    saving: Floats
    minute: Floats


class _Estimate(NamedTuple):
    candidate: Candidate
    coefficients: Floats  # βT and βp, by hour
    errors: Floats
    dispersion: float
    share: Floats


def fit_choice(
    managed_vehicles: ArrayLike,
    free_vehicles: ArrayLike,
    toll_dollars: ArrayLike,
    saving_minutes: ArrayLike,
    minute_of_day: ArrayLike | None = None,
    *,
    utility: str | None = None,
    hourly: str | None = None,
) -> ChoiceFit:
    """Fit the logit to counts on both roads. Rows with NaN or no vehicles are left out.

    Args:
        managed_vehicles, free_vehicles: how many took each road in each interval.
        toll_dollars, saving_minutes: what those drivers faced. A loss of time counts as 0.
        minute_of_day: when each interval starts, 0 to 1,439. Hourly coefficients need it.
        utility: "linear", "log" or "squared". By default, the best of them.
        hourly: the coefficients that vary by the hour: "none", "toll", "time" or "both". By
            default, the best of these.

    Raises:
        ValueError: if the data says that a higher toll attracts drivers.
    """
    checks.one_of("utility", utility, (*UTILITIES, None))
    checks.one_of("hourly", hourly, (*HOURLY, None))
    rows = _usable(managed_vehicles, free_vehicles, toll_dollars, saving_minutes, minute_of_day)
    hours = _hours_with_data(rows.minute)
    if len(hours) < 2 and hourly not in (None, "none"):
        raise ValueError("hourly coefficients need the time of day, and rows from several hours")
    variations = [hourly] if hourly else HOURLY if len(hours) > 1 else ["none"]
    attempts = [
        (form, each) for form in ([utility] if utility else UTILITIES) for each in variations
    ]
    estimates = [found for each in attempts if (found := _estimate(rows, *each, hours))]
    if not estimates:
        raise ValueError(
            "the choice data cannot tell the toll's effect from the time saving's: both must be "
            "above 0 in some rows, they must not move in step, and both roads must have drivers"
        )
    estimates = _scored(estimates, len(rows.toll))
    best = _best(estimates)
    keys = ("time_coefficient", "toll_coefficient")
    section = dict(zip(keys, rounded(best.coefficients), strict=True))
    return ChoiceFit(
        checked(Choice, section | {"utility": best.candidate.utility}, "the fitted choice"),
        best.candidate.hourly,
        () if best.candidate.hourly == "none" else tuple(hours),
        dict(zip(keys, best.errors, strict=True)),
        best.candidate.log_likelihood,
        best.dispersion,
        tuple(each.candidate for each in estimates),
        rows.managed / rows.vehicles,
        best.share,
        rows.vehicles,
    )


def _usable(
    managed: ArrayLike,
    free: ArrayLike,
    toll: ArrayLike,
    saving: ArrayLike,
    minute: ArrayLike | None,
) -> _Rows:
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
        raise ValueError(checks.refusal(f"minute_of_day[{row}]", columns[4, row], "below 1,440"))
    columns[1] += columns[0]
    rows = _Rows(*columns[:, np.isfinite(columns).all(axis=0) & (columns[1] > 0)])
    if len(rows.toll) < MIN_ROWS:
        raise ValueError(
            f"the choice model takes {MIN_ROWS} rows with vehicles, a toll and a time saving, and "
            f"the data has {len(rows.toll)}"
        )
    return rows


def _hours_with_data(minute: Floats) -> list[int]:
    weights = _between_hours(minute).sum(axis=0)
    return [int(hour) for hour in np.flatnonzero(weights >= _MIN_ROWS_NEAR_AN_HOUR)]


def _between_hours(minute: Floats) -> Any:
    """Each row's weights on the full hours either side of it."""
    from scipy.sparse import csr_array

    hour, part = np.divmod(minute / 60, 1)
    places = np.tile(np.arange(len(minute)), 2), np.append(hour, (hour + 1) % HOURS).astype(int)
    return csr_array((np.append(1 - part, part), places), shape=(len(minute), HOURS))


def _estimate(rows: _Rows, utility: str, hourly: str, hours: list[int]) -> _Estimate | None:
    from scipy.linalg import block_diag
    from scipy.sparse import csr_array, hstack

    saving = rows.saving.clip(0)
    felt = {"linear": saving, "log": np.log(saving.clip(_LOG_FLOOR_MINUTES)), "squared": saving**2}
    # These turn the parameters into 24 hourly values. An hour without data takes the last with.
    blocks = [
        np.eye(len(hours))[np.searchsorted(hours, np.arange(HOURS), side="right") - 1]
        if hourly in (name, "both")
        else np.ones((HOURS, 1))
        for name in ("time", "toll")
    ]
    spread, between = block_diag(*blocks), _between_hours(rows.minute)
    by_hour = hstack([between * felt[utility][:, None], between * rows.toll[:, None]])
    design = by_hour.tocsr() @ csr_array(spread)
    count, parameters = design.shape
    if count < 2 * parameters or not saving.any() or not (found := _maximise(design, rows)):
        return None
    beta, covariance = found
    share = _share(design @ beta)
    variance = np.maximum(rows.vehicles * share * (1 - share), 0.01)
    dispersion = np.sum((rows.managed - rows.vehicles * share) ** 2 / variance) / (
        count - parameters
    )
    coefficients = (spread @ beta).reshape(2, HOURS)
    errors = (spread @ np.sqrt(np.diag(covariance) * max(dispersion, 1))).reshape(2, HOURS)
    right = bool(coefficients[0].min() >= 0 and coefficients[1].max() < 0)
    candidate = Candidate(
        utility, hourly, parameters, _log_likelihood(design @ beta, rows), 0, right
    )
    return _Estimate(candidate, coefficients, errors, float(dispersion), share)


def _maximise(design: Any, rows: _Rows) -> tuple[Floats, Floats] | None:
    """Newton's method: the estimates and their covariance, or None if there is no one maximum."""
    beta = np.zeros(design.shape[1])
    for _ in range(50):
        utility = design @ beta
        share = _share(utility)
        information = (
            design.T @ (design * (rows.vehicles * share * (1 - share))[:, None])
        ).toarray()
        scale = np.sqrt(np.outer(np.diag(information), np.diag(information)))
        if not scale.all() or np.linalg.cond(information / scale) > 1e9:
            return None
        covariance = np.linalg.inv(information / scale) / scale
        step = covariance @ (design.T @ (rows.managed - rows.vehicles * share))
        change = design @ step
        if np.abs(change).max() < 1e-7:
            return beta + step, covariance
        so_far, length = _log_likelihood(utility, rows), 1.0
        while _log_likelihood(utility + length * change, rows) < so_far * (1 + 1e-12):
            length /= 2
        beta += length * step
    return None


def _share(utility: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -utility))


def _log_likelihood(utility: Floats, rows: _Rows) -> float:
    return float(rows.managed @ utility - rows.vehicles @ np.logaddexp(0, utility))


def _scored(estimates: list[_Estimate], count: int) -> list[_Estimate]:
    """Real shares scatter more than a binomial, and a plain BIC would take that for signal."""
    dispersion = max(min(each.dispersion for each in estimates), 1)
    scored = []
    for each in estimates:
        model = each.candidate
        bic = -2 * model.log_likelihood / dispersion + model.parameters * float(np.log(count))
        scored.append(each._replace(candidate=dataclasses.replace(model, bic=bic)))
    return scored


def _best(estimates: list[_Estimate]) -> _Estimate:
    ranked = sorted(estimates, key=lambda each: each.candidate.bic)
    deterring = [each for each in ranked if each.coefficients[1].max() < 0]
    # A form that fits badly can get the sign right by accident, so the best one has a veto.
    if not deterring or np.median(ranked[0].coefficients[1]) >= 0:
        toll, hour = ranked[0].coefficients[1], int(ranked[0].coefficients[1].argmax())
        when = f" at {hour:02}:00" if np.ptp(toll) else ""
        raise ValueError(
            f"the toll's coefficient{when} is {toll[hour]:+.4f} ± {ranked[0].errors[1, hour]:.4f}, "
            "the wrong sign: a higher toll would attract drivers, as it seems to when the roads' "
            "columns are swapped or when tolls follow a congestion that the time savings miss"
        )
    return next((each for each in deterring if each.candidate.right_signs), deterring[0])
