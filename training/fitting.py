"""The loop and the loss that both networks share."""

import time
from collections.abc import Callable
from pathlib import Path

import onnx
import torch
from torch import nn


def loss_of(logits: torch.Tensor, allowed: torch.Tensor) -> torch.Tensor:
    """Cross entropy of the `allowed` classes together, and soft Dice where just one is allowed."""
    probabilities = logits.softmax(1)
    entropy = -(probabilities * allowed).sum(1).clamp_min(1e-6).log().mean()
    known, axes = allowed.sum(1, keepdim=True) == 1, (0, *range(2, logits.dim()))
    ours, theirs = probabilities * known, allowed * known
    dice = (2 * (ours * theirs).sum(axes) + 1) / (ours.sum(axes) + theirs.sum(axes) + 1)
    return 2 * entropy + 1 - dice[1:].mean()


def fit(
    network: nn.Module, batch: Callable[[int], tuple[torch.Tensor, torch.Tensor]], steps: int, rate: float = 5e-3
) -> None:
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=0.03)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.06, anneal_strategy="linear")
    started, losses = time.monotonic(), []
    for step in range(steps):
        images, allowed = batch(step)
        (loss := loss_of(network.train()(images), allowed)).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        optimiser.step()
        optimiser.zero_grad()
        schedule.step()
        losses.append(loss.item())
        if (step + 1) % 100 == 0 or step == 9:
            loss_now, seconds = sum(losses[-100:]) / len(losses[-100:]), time.monotonic() - started
            print(f"step {step + 1}: loss {loss_now:.3f}, {seconds:.0f} s", flush=True)


def export(network: torch.nn.Module, dimensions: int, path: Path) -> None:
    free = {axis: f"side{axis}" for axis in (0, *range(2, 2 + dimensions))}
    torch.onnx.export(
        network.eval(), (torch.ones(1, 1, *[48] * dimensions),), path, input_names=["image"], output_names=["logits"],
        dynamic_axes={"image": free, "logits": free}, opset_version=17, dynamo=False,
    )  # fmt: skip


def resume(network: nn.Module, path: Path, examples: torch.Tensor) -> None:
    """Give a slice network the weights that `export` wrote, into which each norm has been folded.

    The norms are set to change nothing in images like `examples`.
    """
    graph = onnx.load(path).graph
    values = {own.name: torch.tensor(onnx.numpy_helper.to_array(own)) for own in graph.initializer}
    layers = ([values[name] for name in node.input[1:]] for node in graph.node if node.op_type.startswith("Conv"))
    biases: list[torch.Tensor] = []

    def load(layer: nn.Module, inputs: tuple[torch.Tensor]) -> None:
        if isinstance(layer, nn.BatchNorm2d):
            variance, mean = torch.var_mean(inputs[0], (0, 2, 3))
            layer.running_mean, layer.running_var = mean, variance
            layer.weight.data, layer.bias.data = (variance + layer.eps).sqrt(), mean + biases.pop()
        elif isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
            weight, bias = next(layers)
            layer.weight.copy_(weight)
            biases.append(bias if layer.bias is None else layer.bias.copy_(bias))

    hooks = [layer.register_forward_pre_hook(load) for layer in network.modules()]
    with torch.no_grad():
        network.eval()(examples)
    for hook in hooks:
        hook.remove()
