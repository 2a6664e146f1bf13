"""Breaks a run off in the middle."""

import os


def fail_at(monkeypatch, count, error):
    """Make the ``count``-th file that is written from now on fail, half-way."""
    calls = []
    sync = os.fsync

    def failing(descriptor):
        calls.append(descriptor)
        if len(calls) == count:
            os.ftruncate(descriptor, 10)
            raise error
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", failing)
