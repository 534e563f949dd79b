"""Least squares in PyTorch. With STOP_AT set, the run is interrupted at that call of the loss."""

import itertools
import os
import signal

import torch
from torch.utils.data import DataLoader, TensorDataset

import ropex

X = torch.sin(torch.arange(120, dtype=torch.float64) ** 2).reshape(40, 3)
Y = X @ torch.tensor([1.0, -2.0, 0.5], dtype=torch.float64) + 5 + 0.1 * torch.cos(torch.arange(40) ** 2)
calls = itertools.count()


def loss(parameters, X, y):
    if str(next(calls)) == os.environ.get("STOP_AT"):
        signal.raise_signal(signal.SIGINT)
    return (X @ parameters["weights"] + parameters["bias"] - y).square().mean()


def make(frozen):
    start = {"bias": torch.nn.Parameter(torch.tensor(5.0).double(), not frozen)}
    start["weights"] = torch.nn.Parameter(torch.zeros(3).double())
    loader = DataLoader(TensorDataset(X, Y), batch_size=4, shuffle=True)
    return ropex.builders.from_losses(start, loss, lambda p: p["weights"].square().sum(), loader)
