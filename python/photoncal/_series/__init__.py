"""Follows a detector through a time-lapse.

    feed → analyser (in threads: local, or on Dask: cluster) → follower → rows (resume) and result

Blocks of frames are analysed in any order and in any place, but followed in order and in one place. Their
length is fixed, so the answer does not depend on how the work was divided.
"""
