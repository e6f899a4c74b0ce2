"""PPO from TorchRL's parts. It needs `pip install torchrl`."""

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, GymEnv
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from managed_lanes_bench import benchmark

DAYS_AT_ONCE, STEPS_A_DAY, TOTAL_STEPS = 32, 24, 100_000

torch.manual_seed(0)
env = GymEnv("ManagedLanes-EB-v0", toll_interval=60, reward_scale=1e-5)
env.set_seed(0)
fields = env.observation_spec["observation"].shape[-1]

network = torch.nn.Sequential(
    MLP(fields, 2, num_cells=[64, 64]), NormalParamExtractor("biased_softplus_0.3")
)
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["loc", "scale"]),
    ["loc", "scale"],
    distribution_class=IndependentNormal,
    default_interaction_type=ExplorationType.RANDOM,  # or rollouts would not explore
    return_log_prob=True,
)
critic = ValueOperator(MLP(fields, 1, num_cells=[64, 64]))
advantage = GAE(gamma=1.0, lmbda=0.95, value_network=critic, average_gae=True)
loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimizer = torch.optim.Adam(loss.parameters(), 2e-3)

for _ in range(TOTAL_STEPS // (DAYS_AT_ONCE * STEPS_A_DAY) + 1):
    with torch.no_grad():
        days = advantage(
            torch.stack([env.rollout(STEPS_A_DAY, actor) for _ in range(DAYS_AT_ONCE)])
        )
    for _ in range(8):
        losses = loss(days)
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimizer.step()


def mean_action(observation):
    return network(torch.as_tensor(observation))[0]


print(benchmark({"TorchRL": mean_action}, toll_interval=60, split="validation"))
