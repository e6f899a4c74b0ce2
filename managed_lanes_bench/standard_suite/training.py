"""One training with one seed, and the scoring of its policy."""

import os
import tempfile
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from managed_lanes_bench.adapters.named_policies import is_ours
from managed_lanes_bench.adapters.policy_adapter import imported, owner_of
from managed_lanes_bench.adapters.policy_spec import as_spec
from managed_lanes_bench.evaluation.rollouts import INTERFACE, PolicySetup
from managed_lanes_bench.standard_suite.budget import Budget, BudgetSpentError, Uses
from managed_lanes_bench.standard_suite.env_maker import EnvMaker
from managed_lanes_bench.standard_suite.result import COPIES, FORKS, Run
from managed_lanes_bench.standard_suite.scoring import play_policy
from managed_lanes_bench.standard_suite.tasks import TASKS, Protocol
from managed_lanes_env import load_scenario
from managed_lanes_env.envs.wrappers import is_a, is_remote, layers
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.supervision import supervised_by

Learner = Callable[[EnvMaker, int], Any]

_STOPPED = "The budget ran out inside the model's learn(), so it was scored as it then stood."
_NO_DAYS = (
    "No day of training was counted. If the policy was trained, its environments did not come from "
    "make_env, and the score must not be reported."
)
_NO_WRAPPERS = (
    "The policy records no wrappers, and played with none. If it needs some, return "
    "PolicySpec(policy, env=your_wrapped_env)."
)


def train_and_score(learner: Learner | str, training: str, seed: int, protocol: Protocol) -> Run:
    """Score the policy on every task that has this training. An error is kept, and not raised."""
    began = _cpu_seconds()
    with tempfile.TemporaryDirectory(prefix="managed-lanes-suite-") as folder:
        budget = Budget(Path(folder), load_scenario(training), protocol.budget_days, seed)
        make_env = EnvMaker(training, budget)
        try:
            policy, notes = _trained(learner, make_env, budget, seed)
            fields = _scored(policy, notes, make_env, budget, protocol)
        except (Exception, SystemExit) as error:
            fields = {
                "error": " ".join(f"{type(error).__name__}: {error}".split()),
                "traceback": "".join(traceback.format_exception(error)),
            }
        fields["days_used"] = make_env._days_used()
    return Run(training=training, seed=seed, cpu_seconds=round(_cpu_seconds() - began, 1), **fields)


def _cpu_seconds() -> float:
    """Of this process, and of its children that have ended."""
    return sum(os.times()[:4])


def _trained(
    learner: Learner | str, make_env: EnvMaker, budget: Budget, seed: int
) -> tuple[Any, list[str]]:
    train = imported(learner, "learner") if isinstance(learner, str) else learner
    try:
        with supervised_by(budget):
            policy = train(make_env, seed)
    except BudgetSpentError as error:
        if (model := _model_in_learn(error)) is None:
            raise
        return model, [_STOPPED]
    except (EOFError, ConnectionError) as error:  # a refusal ends the process of a SubprocVecEnv
        if not budget.has_refused:
            raise
        if (model := _model_in_learn(error)) is None:
            raise budget.refusal() from error
        for remote in filter(is_remote, layers(model.get_env())):
            remote.closed = True
        return model, [_STOPPED]
    if policy is None:
        raise InputError("the learner returned no policy; end it with `return policy`")
    return policy, []


def _model_in_learn(error: Exception) -> Any:
    """The SB3 model whose `learn` was cut short. SB3 rounds its steps up, so this is common."""
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    owners = (it.f_locals.get("self") for it in frames if it.f_code.co_name == "learn")
    return next((owner for owner in owners if is_a(owner, "BaseAlgorithm")), None)


def _notes_on_no_days(policy: Any) -> list[str]:
    """Environments that other threads or processes make without `make_env` are not counted."""
    inner = as_spec(policy).policy
    if getattr(owner_of(inner), "num_timesteps", 0) and not is_ours(inner):
        raise InputError(
            "the model was trained in environments that the budget did not count; get every "
            "environment from make_env, which you may pass to other processes"
        )
    return [] if is_ours(inner) else [_NO_DAYS]


def _scored(
    policy: Any, notes: list[str], make_env: EnvMaker, budget: Budget, protocol: Protocol
) -> dict[str, Any]:
    if not (budget.minutes_spent or budget.used):
        notes = [*notes, *_notes_on_no_days(policy)]
    uses, revenue, interfaces = Uses(), {}, budget.interfaces()
    setups: list[PolicySetup] = []
    for task in (task for task in TASKS.values() if task.training == make_env.id):
        try:
            with supervised_by(uses):
                played = play_policy(policy, task, protocol.split, protocol.scored_days, interfaces)
        except BudgetSpentError as error:
            raise InputError(
                "the policy plays an environment of its training while it is scored; to plan with "
                "forks, return a function or class with a parameter named env"
            ) from error
        revenue[task.id] = played.revenue
        setups += played.setups
    if make_env._curve:
        make_env.record(policy)
    marks = uses.used | budget.used
    for how in (setup.how for setup in setups):
        marks |= {*[FORKS] * how.forks, *[COPIES] * how.may_have_seen_future}
        notes = [*notes, *how.notes, *[_NO_WRAPPERS] * ("wrappers" in how.assumed)]
    first = setups[0]
    return {
        "revenue": revenue,
        "curve": list(make_env._curve.items()),
        "played": {key: getattr(first.settings, key) for key in INTERFACE}
        | {"wrappers": first.how.wrappers},
        "marks": sorted(marks),
        "notes": list(dict.fromkeys(notes)),
    }
