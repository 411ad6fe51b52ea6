"""The terms of the channel. A link's loss is their sum.

Each file in this folder is one effect on the signal, with one pure function:

    def loss_db(paths: Paths) -> Floats | None

It is given some links at some times (`scheduler/radio/paths.py`), which are either `V2IPaths` or `V2VPaths`. It returns
their loss [link, time] in dB, or None if it has no effect on them. A gain is a negative loss.

A V2I link's loss may depend on its station and on where its receiver is, but not on the time or on which vehicle that
is: runs keep the SINR of each place from one period to the next.

To add an effect, such as an antenna's pattern, add a file here. `Channel` finds it, and no other file changes.
"""
