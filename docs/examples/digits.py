"""Trains a network on scikit-learn's handwritten digits with Opacus, and writes its ε report.

With --no-noise it makes the same claim and leaves the noise out, which shows what these scores can catch.
"""

import sys

import dp_accounting
import torch
from opacus import PrivacyEngine
from sklearn.datasets import load_digits
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader, TensorDataset

from dpwitness.audits import audit_scores, canary_coins
from dpwitness.reports import Report

CANARIES = 300
TRAINING_ROWS = 1500
BATCH = 450
EPOCHS = 100
NOISE_MULTIPLIER = 10.0
DELTA = 1e-5
# cross_entropy gives a row with this label no gradient.
IGNORED = -100


def train(images, labels, noise_multiplier):
    network = torch.nn.Sequential(torch.nn.Linear(64, 64), torch.nn.ReLU(), torch.nn.Linear(64, 10))
    model, optimizer, loader = PrivacyEngine().make_private(
        module=network,
        optimizer=torch.optim.SGD(network.parameters(), lr=3 / BATCH),
        data_loader=DataLoader(TensorDataset(images, labels), batch_size=BATCH),
        noise_multiplier=noise_multiplier,
        max_grad_norm=1.0,
        loss_reduction="sum",
    )
    for _ in range(EPOCHS):
        for batch, classes in loader:
            optimizer.zero_grad()
            cross_entropy(model(batch), classes, reduction="sum").backward()
            optimizer.step()
    return network


torch.manual_seed(0)
pixels, digits = load_digits(return_X_y=True)
images, labels = torch.tensor(pixels / 8 - 1).float(), torch.tensor(digits)

# A canary is an image of noise with a random label, which a model can only learn by heart.
canaries, canary_labels = torch.randn(CANARIES, 64), torch.randint(10, (CANARIES,))
coins = canary_coins(CANARIES, seed=0)
# An absent canary stays as a row without a gradient, since Opacus takes its sampling rate from the dataset's size.
all_images = torch.cat([images[:TRAINING_ROWS], canaries])
all_labels = torch.cat([labels[:TRAINING_ROWS], canary_labels.where(torch.tensor(coins), IGNORED)])
model = train(all_images, all_labels, 0.0 if "--no-noise" in sys.argv else NOISE_MULTIPLIER)

with torch.no_grad():
    accuracy = (model(images[TRAINING_ROWS:]).argmax(1) == labels[TRAINING_ROWS:]).float().mean()
    scores = -cross_entropy(model(canaries), canary_labels, reduction="none")

steps_of_an_epoch = len(all_images) // BATCH
step = dp_accounting.PoissonSampledDpEvent(1 / steps_of_an_epoch, dp_accounting.GaussianDpEvent(NOISE_MULTIPLIER))
epsilon = dp_accounting.pld.PLDAccountant().compose(step, EPOCHS * steps_of_an_epoch).get_epsilon(DELTA)

report = Report.of([audit_scores(coins, scores, epsilon=epsilon, delta=DELTA, confidence=0.95, name="digits")])
report.write(html="digits.html", json="digits.json")
print(f"Accuracy on held-out digits: {accuracy:.1%}\n{report.text()}")
sys.exit(report.exit_code)
