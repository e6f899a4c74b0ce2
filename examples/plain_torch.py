"""PPO in one file, as CleanRL writes its agents: torch, a vector environment and nothing else."""

import gymnasium as gym
import torch
from torch import nn

from managed_lanes_bench import benchmark

DAYS_AT_ONCE, STEPS_A_DAY, TOTAL_STEPS = 64, 24, 300_000

torch.manual_seed(0)
envs = gym.make_vec(
    "ManagedLanes-EB-v0",
    DAYS_AT_ONCE,
    toll_interval=60,
    reward_scale=1e-5,
    autoreset_mode="SameStep",  # so that no step is spent on a reset
)
envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)


def network():
    fields = envs.single_observation_space.shape[0]
    hidden = nn.Linear(fields, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()
    return nn.Sequential(*hidden, nn.Linear(64, 1))


actor, critic, log_std = network(), network(), nn.Parameter(torch.tensor(-1.0))
optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters(), log_std], 2e-3)


def policy(observations):
    return torch.distributions.Normal(actor(observations), log_std.exp())


seen, _ = envs.reset(seed=0)
for update in range(TOTAL_STEPS // (DAYS_AT_ONCE * STEPS_A_DAY) + 1):
    steps = []
    with torch.no_grad():
        for _ in range(STEPS_A_DAY):
            observation = torch.as_tensor(seen)
            action = policy(observation).sample()
            seen, reward, _, _, info = envs.step(action.numpy())
            steps.append((observation, action, torch.as_tensor(reward).float()[:, None]))
        observations, actions, rewards = map(torch.stack, zip(*steps, strict=True))
        returns = rewards.flip(0).cumsum(0).flip(0)  # whole days need no bootstrap
        advantages = returns - critic(observations)
        advantages = (advantages - advantages.mean()) / advantages.std()
        old_log_probs = policy(observations).log_prob(actions)
    for days in torch.randperm(4 * DAYS_AT_ONCE).remainder(DAYS_AT_ONCE).chunk(16):
        log_probs = policy(observations[:, days]).log_prob(actions[:, days])
        ratio = (log_probs - old_log_probs[:, days]).exp()
        gain = torch.min(ratio * advantages[:, days], ratio.clamp(0.8, 1.2) * advantages[:, days])
        error = (critic(observations[:, days]) - returns[:, days]).square()
        optimizer.zero_grad()
        (error - gain).mean().backward()
        optimizer.step()
    if update % 20 == 0:
        print(f"update {update}: ${1e5 * info['episode']['r'].mean():,.0f} a day")

print(benchmark({"plain torch": actor}, toll_interval=60, split="validation"))
