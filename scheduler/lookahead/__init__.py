"""The scheduler that plans across periods and cells. It uses only the public `Network`.

Begin with `schedulers.py`, which calls the rest in this order. docs/lookahead.md follows the same order.

=============== ===========================================================================================
`history.py`    what each trip has had so far, and the weight that this gives it
`exits.py`      where vehicles leave the traffic, as learned so far
`forecast.py`   each vehicle's place, best station and rate in each step of the horizon
`routes.py`     the ways by which bits can travel: directly, or through a relay
`tiers.py`      the order in which demand is planned and served: by priority, and then by kind
`program.py`    the linear program that puts bits on those routes. **It states what `lookahead` maximizes**
`worth.py`      what a delivered bit is worth in that program
`solver.py`     a general solver for it
`jobs.py`       the part of the plan that belongs to this period
`sending.py`    in each slot: what the stations send
`forwarding.py` in each slot: which relays and owners use their V2V link
`packing.py`    in each slot: on which part of the V2V band they do so
`nearest.py`    a search for the nearest vehicles, which several of these need
`tuning.py`     every tuned number of all these
=============== ===========================================================================================
"""
