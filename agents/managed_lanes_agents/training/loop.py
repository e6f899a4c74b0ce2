"""A whole run: rounds go out to workers, and what comes back is stored and logged here."""

import dataclasses
import time
from collections.abc import Mapping
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

from managed_lanes_agents.training.round import Scalars, train_round
from managed_lanes_agents.training.run import Checkpoint, Point, Run, checked_checkpoints, restore
from managed_lanes_agents.training.validation import validate
from managed_lanes_env.utils import files
from managed_lanes_env.utils.jobs import run_jobs
from managed_lanes_env.utils.progress import progress


def train(
    run: Run, *, jobs: int | None = None, cluster: str | None = None
) -> Mapping[int, Checkpoint]:
    """Carry each seed from its checkpoint, if it has one, to the end."""
    latest = checked_checkpoints(run)
    for seed, checkpoint in latest.items():
        restore(run, seed, checkpoint)
    rounds = run.recipe.rounds(run.settings)

    def finished(seed: int) -> int:
        return len(latest[seed].curve) if seed in latest else 0

    def saved() -> str:
        counts = (f"{finished(seed)} of {len(rounds)} for seed {seed}" for seed in run.seeds)
        return f"Training rounds saved in {run.folder}: {', '.join(counts)}"

    unfinished = [seed for seed in run.seeds if finished(seed) < len(rounds)]
    unscored = [seed for seed in unfinished if seed not in latest or not latest[seed].start]
    if run.start_from is not None and unscored:
        start = _scored_start(run)
        for seed in unscored:
            latest[seed] = dataclasses.replace(latest.get(seed, start), start=start.start)
            if latest[seed].best is start.start:
                run.save_agent(seed, latest[seed])

    remaining = sum(work.steps for seed in unfinished for work in rounds[finished(seed) :])
    with progress("Training", remaining, show=remaining > 0) as advance:
        for index, work in enumerate(rounds):
            due = [seed for seed in run.seeds if finished(seed) == index]
            if not due:
                continue
            arguments = [(run.settings, run.recipe, work, seed, latest.get(seed)) for seed in due]
            results = run_jobs(train_round, arguments, jobs=jobs, cluster=cluster, saved=saved)
            for seed, (checkpoint, logs) in zip(due, results, strict=True):
                run.save(seed, checkpoint)
                _log(run.seed_folder(seed), checkpoint, logs, work.steps // len(logs))
                latest[seed] = checkpoint
                advance(work.steps)
    return {seed: latest[seed] for seed in run.seeds}


def _scored_start(run: Run) -> Checkpoint:
    """Where fine-tuning begins, with the score that a round must beat to be kept."""
    weights = run.start()
    dollars = validate(run.settings, run.recipe, weights.tensors)
    point = Point(0, 0, 0.0, run.settings.toll_interval, *dollars)
    return Checkpoint(weights.tensors, {}, weights.description.reward_scale, [], point)


def _log(folder: Path, checkpoint: Checkpoint, logs: list[Scalars], steps_a_rollout: int) -> None:
    point, now = checkpoint.curve[-1], time.time()
    logs[-1] |= {
        "validation/revenue_dollars": point.validation_revenue,
        "validation/reward_dollars": point.validation_reward,
    }
    events = [Event(wall_time=now, file_version="brain.Event:2")]
    for to_go, scalars in zip(reversed(range(len(logs))), logs, strict=True):
        events.append(Event(wall_time=now, step=point.steps - to_go * steps_a_rollout))
        for tag, value in scalars.items():
            events[-1].summary.value.add(tag=tag, simple_value=value)
    # Not a SummaryWriter, whose thread meets a full disk with a traceback of its own.
    path = folder / "tensorboard" / f"events.out.tfevents.{now:010.0f}.{point.steps:012}"
    files.make_folder(path.parent)
    with files.writing(path), path.open("wb") as file:
        writer = RecordWriter(file)
        for event in events:
            writer.write(event.SerializeToString())
