import torch

from managed_lanes_agents.training.soap import Soap


def test_it_solves_a_least_squares_problem_that_adam_is_slow_on():
    torch.manual_seed(0)
    inputs = torch.randn(200, 1) + 0.05 * torch.randn(200, 6)  # the columns are much alike
    truth = torch.randn(3, 6)

    def error(optimizer_for):
        weights = torch.zeros(3, 6, requires_grad=True)
        optimizer = optimizer_for([weights])
        for step in range(1500):
            optimizer.param_groups[0]["lr"] = 0.02 * (1 - step / 1500)
            optimizer.zero_grad()
            (inputs @ (weights - truth).T).square().mean().backward()
            optimizer.step()
        return (weights - truth).abs().max().item()

    assert error(lambda weights: Soap(weights, 0)) < 0.2 < 1 < error(torch.optim.Adam)
