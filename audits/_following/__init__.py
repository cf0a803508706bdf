"""Follows the noise through one call of a mechanism, in the worker. A verdict by trace trusts all of it."""
