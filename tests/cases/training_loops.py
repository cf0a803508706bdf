"""Training code for the claim below. Each loop is sound unless it is given a fault."""

import torch
from opacus import PrivacyEngine
from opacus.utils.batch_memory_manager import BatchMemoryManager
from torch.func import functional_call, grad, vmap
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader

CLAIM = {"noise_multiplier": 1.5, "sampling_rate": 0.1, "steps": 30}
FAULTS = ("noise divided by the batch size", "clipping after averaging", "noise 25% short")


def with_opacus(model, dataset, fault=None, epochs=3, optimizer=torch.optim.SGD, engine=None, **settings):
    batch_size = len(dataset) // 10
    factors = {"noise divided by the batch size": 1 / batch_size, "noise 25% short": 0.75, "noise 10% short": 0.9}
    model, optimizer, loader = PrivacyEngine().make_private(
        module=model,
        optimizer=optimizer(model.parameters(), lr=0.1, **settings),
        data_loader=DataLoader(dataset, batch_size=batch_size),
        noise_multiplier=1.5 * factors.get(fault, 1),
        max_grad_norm=1.0,
        **engine or {},
    )
    for _ in range(epochs):
        for features, classes in loader:
            optimizer.zero_grad()
            cross_entropy(model(features), classes).backward()
            if fault == "clipping after averaging":
                for parameter in model.parameters():
                    parameter.grad_sample = parameter.grad_sample.mean(0, keepdim=True).expand_as(parameter.grad_sample)
            optimizer.step()


def _private(model, dataset, **engine):
    return PrivacyEngine().make_private(
        module=model,
        optimizer=torch.optim.SGD(model.parameters(), lr=0.1),
        data_loader=DataLoader(dataset, batch_size=len(dataset) // 10),
        noise_multiplier=1.5,
        max_grad_norm=1.0,
        **engine,
    )


def _epoch(model, optimizer, loader, loss=cross_entropy):
    for features, classes in loader:
        optimizer.zero_grad()
        loss(model(features), classes).backward()
        optimizer.step()


def with_ghost_clipping(model, dataset):
    model, optimizer, loss, loader = _private(
        model, dataset, criterion=torch.nn.CrossEntropyLoss(), grad_sample_mode="ghost"
    )
    for _ in range(3):
        _epoch(model, optimizer, loader, loss)


def in_physical_batches(model, dataset):
    model, optimizer, loader = _private(model, dataset)
    for _ in range(3):
        with BatchMemoryManager(data_loader=loader, max_physical_batch_size=128, optimizer=optimizer) as small:
            _epoch(model, optimizer, small)


def poisson(rows, step):
    return torch.rand(rows) < 0.1


def of_a_fixed_size(rows, step):
    return torch.randperm(rows)[: rows // 10]


def in_order(rows, step):
    return torch.arange(rows) % 10 == step % 10


def by_norm(gradients, limit=1.0):
    norms = torch.sqrt(sum(each.flatten(1).square().sum(1) for each in gradients))
    return [torch.einsum("i,i...->i...", (limit / norms).clamp(max=1), each) for each in gradients]


def by_value(gradients):
    return [each.clamp(-1, 1) for each in gradients]


def tensor_by_tensor(gradients):
    return [by_norm([each])[0] for each in gradients]


def fresh(weights, step):
    return torch.randn_like(weights)


def by_hand(model, dataset, sigma=1.5, steps=30, sample=poisson, clip=by_norm, noise=fresh, rate=lambda step: 0.1):
    """It keeps its own copy of the weights, and writes them back at the end."""
    features, classes = dataset.tensors
    weights = {name: each.detach().clone() for name, each in model.named_parameters()}

    def loss(weights, row, label):
        return cross_entropy(functional_call(model, weights, (row[None],)), label[None])

    for step in range(steps):
        batch = sample(len(dataset), step)
        gradients = vmap(grad(loss), in_dims=(None, 0, 0))(weights, features[batch], classes[batch])
        for name, each in zip(gradients, clip(gradients.values()), strict=True):
            total = each.sum(0) + sigma * noise(weights[name], step)
            weights[name] = weights[name] - rate(step) * total / (0.1 * len(dataset))
    model.load_state_dict(weights)


def row_by_row(model, dataset, sigma=1.5, steps=30):
    for _ in range(steps):
        totals = [sigma * torch.randn_like(each) for each in model.parameters()]
        for row in torch.nonzero(torch.rand(len(dataset)) < 0.1).ravel().tolist():
            features, label = dataset[row]
            model.zero_grad()
            cross_entropy(model(features), label).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            for total, each in zip(totals, model.parameters(), strict=True):
                total += each.grad
        with torch.no_grad():
            for total, each in zip(totals, model.parameters(), strict=True):
                each -= 0.01 * total
