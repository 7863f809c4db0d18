"""Follows a detector through a time-lapse.

    feed → analyser (in threads: local, or on Dask: cluster) → follower → rows (resume) and result

Frames are measured in any order and in any place, but followed in order and in one place. So the answer
does not depend on how the work was divided.
"""
