"""Costly work that many tests ask for with the same arguments."""

import contextlib
import copy

import joblib
import pytest


@contextlib.contextmanager
def remembered(module, name, key=lambda *arguments: arguments):
    """Have a function of its arguments alone run only once for each of their values."""
    real, results = getattr(module, name), {}

    def once(*arguments):
        digest = joblib.hash(key(*arguments))
        if digest not in results:
            results[digest] = real(*arguments)
        return copy.deepcopy(results[digest])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, name, once)
        yield
