"""Mechanisms as teams have them."""

import ctypes
import os
import signal
import sys
import threading
import time

import numpy as np


def sound(data, rng):
    return data.sum() + rng.laplace()


def leaky(data, rng):
    return data.sum() + rng.laplace(0, 0.2)


def slow(data, rng):
    time.sleep(0.0003)
    return leaky(data, rng)


def raises(data):
    raise RuntimeError("always")


def sleeps(data):
    time.sleep(1000)


def spins_in_c(data):
    return sum(range(10**15))


def exits(data):
    sys.exit(0)


def exits_hard(data):
    os._exit(0)


def crashes(data):
    ctypes.string_at(0)


def sometimes_kills_itself(data, rng):
    if rng.random() < 1e-3:
        os.kill(os.getpid(), signal.SIGKILL)
    return sound(data, rng)


def prints(data, rng):
    print('{"format": "noise"}')
    os.write(1, b"more noise")
    return sound(data, rng)


def changes_its_input(data, rng):
    data *= 50
    return sound(data / 50, rng)


def huge(data, rng):
    return np.zeros(10**7)


def endless(data, rng):
    return iter(rng.random, None)


def unpicklable(data, rng):
    return sound(data, rng), threading.Lock()


def leaks_beside_a_lock(data, rng):
    return leaky(data, rng), threading.Lock()


def wrong_size(data, rng, size):
    return np.zeros(size + 1)
