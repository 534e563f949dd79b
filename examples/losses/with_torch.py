"""A linear model with more weights than examples, from a DataLoader: among all exact fits, the one of least norm."""

import torch
from torch.utils.data import DataLoader, TensorDataset

import ropex

torch.manual_seed(0)
inputs, targets = torch.randn(20, 50), torch.randn(20, 1)
model = torch.nn.Linear(50, 1)


def loss(parameters: dict[str, torch.Tensor], inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    return torch.nn.functional.mse_loss(torch.func.functional_call(model, parameters, inputs), targets)


def penalty(parameters: dict[str, torch.Tensor]) -> torch.Tensor:
    return parameters["weight"].square().sum() + parameters["bias"].square().sum()


loader = DataLoader(TensorDataset(inputs, targets), batch_size=4, shuffle=True)
problem = ropex.builders.from_losses(dict(model.named_parameters()), inner=loss, outer=penalty, data=loader)
solution = ropex.solve(problem)
model.load_state_dict(solution.outputs["parameters"])
print(solution)

shortest = torch.linalg.pinv(torch.cat([inputs, torch.ones(20, 1)], dim=1)) @ targets
assert solution.status == "converged"
assert torch.allclose(model.weight[0], shortest[:50, 0], atol=1e-4)
