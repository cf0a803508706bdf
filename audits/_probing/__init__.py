"""Watches training code on a probe: a model and rows that are built so that each gradient can be read."""
