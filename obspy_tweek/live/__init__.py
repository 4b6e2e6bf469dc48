"""Run at a station while it records.

A `pipe` or a `folder` gives runs of samples. The `window` holds the latest, the `cutter` makes blocks of
what is new, and the `follower` takes them through `locate`'s pipeline. The `archive` has a folder a night.
"""
