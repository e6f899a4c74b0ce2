"""A whole run: rounds go out to workers, and what comes back is stored and logged here."""

from collections.abc import Mapping
from pathlib import Path

from torch.utils.tensorboard import SummaryWriter

from managed_lanes_agents._round import Scalars, train_round
from managed_lanes_agents._run import Checkpoint, Run
from managed_lanes_env._common.jobs import run_jobs
from managed_lanes_env._common.progress import progress


def train(
    run: Run, *, jobs: int | None = None, cluster: str | None = None
) -> Mapping[int, Checkpoint]:
    """Carry each seed from its checkpoint, if it has one, to the end."""
    rounds = run.recipe.rounds(run.settings)
    latest = {seed: found for seed in run.seeds if (found := run.checkpoint(seed))}

    def finished(seed: int) -> int:
        return len(latest[seed].curve) if seed in latest else 0

    remaining = sum(work.steps for seed in run.seeds for work in rounds[finished(seed) :])
    with progress("Training", remaining, show=remaining > 0) as advance:
        for index, work in enumerate(rounds):
            due = [seed for seed in run.seeds if finished(seed) == index]
            if not due:
                continue
            arguments = [(run.settings, run.recipe, work, seed, latest.get(seed)) for seed in due]
            results = run_jobs(train_round, arguments, jobs=jobs, cluster=cluster)
            for seed, (checkpoint, logs) in zip(due, results, strict=True):
                run.save(seed, checkpoint)
                _log(run.seed_folder(seed), checkpoint, logs, work.steps // len(logs))
                latest[seed] = checkpoint
                advance(work.steps)
    return {seed: latest[seed] for seed in run.seeds}


def _log(folder: Path, checkpoint: Checkpoint, logs: list[Scalars], steps_a_rollout: int) -> None:
    point = checkpoint.curve[-1]
    logs[-1] |= {
        "validation/revenue_dollars": point.validation_revenue,
        "validation/reward_dollars": point.validation_reward,
    }
    with SummaryWriter(str(folder / "tensorboard")) as writer:
        for to_go, scalars in zip(reversed(range(len(logs))), logs, strict=True):
            for tag, value in scalars.items():
                writer.add_scalar(tag, value, point.steps - to_go * steps_a_rollout)
