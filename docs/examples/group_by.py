"""Spending by city, where the unit of privacy is a user and all of their rows."""

import pandas as pd

CITIES = ["Lagos", "Lima", "Oslo"]
MOST_ROWS, MOST_SPENT = 2, 100


def release(kept, rng, size):
    totals = kept.spent.fillna(0).clip(0, MOST_SPENT).groupby(kept.city, observed=False).sum().reindex(CITIES)
    return pd.DataFrame(totals.to_numpy() + rng.laplace(0, MOST_ROWS * MOST_SPENT, (size, 3)), columns=CITIES)


def sound(table, rng, size):
    return release(table.groupby("user").head(MOST_ROWS), rng, size)


def broken(table, rng, size):
    # Bounds a user's rows in each city, but not the number of cities.
    return release(table.groupby(["user", "city"], observed=True).head(MOST_ROWS), rng, size)
