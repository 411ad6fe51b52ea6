"""Every tuned number of `lookahead`, in the order in which a period uses them."""

from dataclasses import dataclass, field, fields
from numbers import Integral

from scheduler.reactive.tuning import ReactiveTuning


@dataclass(frozen=True, kw_only=True)
class LookaheadTuning:
    """The tuned numbers of `Lookahead`. They were chosen on seed 101, and have no other source.

    Vary them by keyword: ``Lookahead(tuning=LookaheadTuning(reserve_s=4))``. The source explains each one. A name
    ends in its unit, and one with no unit is a count or a ratio. A *worth* or a *cost* is in the objective's own
    units, for one second of a stream; see `program.py`.
    """

    # The weight of each trip: history.py

    mean_rate_window_s: float = 100.0
    """The time constant of a vehicle's mean rate. Endless demand is made fair over this long, and the horizon."""
    first_mean_rate_share: float = 0.7
    """The first period has no history, so each vehicle is taken to have had this share of a fair rate."""
    age_bonus: float = 0.3
    """A very old trip weighs this much more than a new one, since less remains to be spent on satisfying it."""
    half_bonus_age_s: float = 100.0
    """The age at which a trip has half of that bonus."""
    random_bonus: float = 0.1
    """Each trip draws a bonus of up to this. Among equal trips, stalls then fall on a few, and not on all."""
    tolerated_stall_s: float = 0.5
    """A new trip that has stalled for this long has its weight divided by 2, within the limit below."""
    trip_s_per_tolerated_stall_s: float = 100.0
    """That tolerance grows by a second in this much of the trip, since a satisfied trip may stall for 1% of it."""
    most_stall_divisor: float = 1.5
    """Stalls divide a weight by at most this. Much more would starve a trip for good, and raise the time stalled."""

    # Where vehicles leave: exits.py

    exit_square_m: float = 50.0
    """The side of a square that may be an exit. It is less than a vehicle covers in a period, and more than a road."""
    least_leavers: int = 2
    """A square is an exit only once this many vehicles have left there, since one may just have parked."""
    least_leaving_share: float = 0.8
    """They must also be this share of all that were expected there, so that a junction with a way out is no exit."""
    track_samples: int = 49
    """Exits and V2V links are looked for at this many times over the horizon: by default, once a second."""

    # The forecast: forecast.py

    steps: int = 12
    """The horizon is cut into this many equal steps. More give a finer plan, and a larger program."""
    steps_per_buffer: float = 2.0
    """The horizon is shortened until a buffer lasts this many steps. The plan cannot see a stall within a step."""
    square_m: float = 500.0
    """The side of a square of the map. The plan takes the V2V links in one square to take turns."""
    interfering_squares: int = 8
    """This many nearest squares interfere with a square's V2V link: on a full map, those that touch it."""
    square_activity: float = 0.5
    """The share of the time for which each of them is taken to be sending."""
    arrival_rate_share: float = 0.7
    """Cargo under way is expected in the first step in which its link has this share of its best rate. In the
    uplink, it may be uploaded in each step that has this share of its relay's best rate until then."""
    uplink_pieces: int = 4
    """In the uplink, a link's bits against its share are planned as this many straight pieces."""
    busy_relay_share: float = 0.15
    """In the uplink, links are compared by their rates on this share of the band, which a busy relay must fill."""

    # The routes: routes.py

    least_relayed_buffer_s: float = 3.0
    """A stream with a shorter buffer is relayed only where its own link is too weak."""
    enough_rate_over_stream: float = 4.0
    """That is where the whole band would give it less than this many times its rate, which allows for shadowing."""
    good_fetcher_share: float = 0.6
    """Only a vehicle with this share of the best rate at its station fetches for others. The rest waste air time."""
    least_relay_gain: float = 1.15
    """A relay's rate must be this many times its owner's own from the same station, to be worth the risk."""
    nearest_fetchers: int = 2
    """For each owner and pair of steps, this many nearest fetchers are tried. It bounds the program's size."""
    relay_reach_m: float = 600.0
    """A relay that is further from the owner than this is not tried, since its V2V link would be poor."""
    least_v2v_share: float = 0.02
    """A route needs this share of the best route's V2V rate. A slower link would take its square's time for little."""
    most_steps_carried: int = 8
    """The most steps from fetching to forwarding. Longer routes enlarge the program, and are less sure."""
    v2i_quality_exponent: float = 4.0
    """A route's quality is log(V2I rate ** this * V2V rate). The stations' time is the scarcer of the two."""
    least_quality_gain: float = 0.2
    """A route is kept only if its quality is this far above that of all like it that arrive sooner."""

    # The linear program: program.py

    stall_cost: float = 4.0
    """The cost of a second of stall, on top of the worth of the bits that were not delivered."""
    reserve_s: float = 6.0
    """The seconds of play that the plan tries to keep in every buffer, against errors of prediction."""
    most_reserve_share: float = 0.25
    """The reserve is at most this share of the buffer, so that a small buffer keeps room for timing."""
    reserve_worth: float = 0.4
    """The worth of each second of that reserve, in each step. It is well below the cost of a stall."""
    v2v_booked_share: float = 1.0
    """The plan books this share of a square's V2V time. Some is lost in practice, but short links also share theirs."""
    least_widened_share: float = 0.1
    """In the uplink, a wider share is not planned if it adds less than this part of the rate that a narrow one has."""
    units_per_download: float = 5.0
    """With no stream, the largest download is this many of the program's units. That suits the solver's steps."""
    tolerance: float = 0.004
    """The solver stops once the objective moves by less than this share between restarts. Forecasts err by more."""
    most_iterations: int = 600
    """It stops after this many iterations in any case, which bounds the work."""
    restart_every: int = 40
    """It restarts after this many iterations, which speeds up its convergence."""
    most_overbooked_share: float = 0.2
    """A plan that books this much more time than the stations have has not converged, and is not used."""

    # What a delivered bit is worth: worth.py

    delay_loss_per_s: float = 0.002
    """A bit is worth this share less for each second until it arrives, since the far future is less sure."""
    relay_risk: float = 0.02
    """The share of relayed bits that is taken to be lost. So a direct route wins where the two are equal."""
    deadline_relay_risk: float = 0.3
    """The same for a download with a deadline, which fails as a whole if any of its cargo is late."""
    relay_risk_per_s: float = 0.002
    """That share grows by this for each second that the bits are carried, since the relay may miss its owner."""
    most_relay_risk: float = 0.5
    """The limit of that share, so that a long horizon leaves every route some worth."""
    buffer_layer_tops: tuple[float, ...] = (0.0, 0.25, 0.5, 0.75, 1.0)
    """A stream's layers end where its buffer at the horizon is this full. The first is what it plays until then."""
    buffer_layer_worths: tuple[float, ...] = (3.3, 3.2, 3.05, 2.9, 2.8)
    """The worth of each of those layers. They fall gently, so low buffers come first unless their links are worse."""
    endless_layer_edges: tuple[float, ...] = (0, 0.25, 0.5, 0.75, 1, 1.3, 1.7, 2.3, 3.5, 6, 12, 50, 1000)
    """In multiples of a fair rate. For endless demand, the logarithm is replaced by its chords between these."""
    endless_worth: float = 2.0
    """A factor on the slopes of those chords. It makes them about 1, which suits the solver's steps."""
    outside_worth_share: float = 0.3
    """Endless demand counts this much outside the cells, since the vehicle will mostly be served better in one."""
    most_download_worth: float = 20.0
    """A bit of a nearly finished download is worth at most this many of the longest one, which suits the solver."""
    download_weight_exponent: float = 3.0
    """A download's worth has its trip's weight to this power, so that equal downloads finish one after another."""
    near_deadline_factor: float = 3.0
    """On the worth of a download whose deadline lies within the horizon: this plan is its last chance."""
    missed_deadline_factor: float = 0.03
    """On the worth of a download whose deadline has passed, which should get only what is spare."""
    download_patience_s: float = 100.0
    """A bit of a download that arrives after this long is worth half, since downloads should end soon."""
    deadline_margin_steps: float = 2.0
    """A download should end this many steps before its deadline, against errors of prediction."""
    within_margin_share: float = 0.5
    """The share of its worth that a bit keeps if it arrives within that margin."""
    after_deadline_share: float = 0.01
    """The share that it keeps if it arrives after the deadline."""

    # What the stations send in each slot: jobs.py and sending.py

    small_job_share: float = 0.1
    """A job with less than this share of its owner's bits joins the larger ones, which saves pairs and rows."""
    never_small_share: float = 0.5
    """A job with this share of its owner's largest one is kept all the same. A long period has many equal jobs."""
    least_job_s: float = 1e-3
    """A job that needs less air time than this is not worth a row."""
    short_buffer_s: float = 12.0
    """A stream with a shorter buffer gets only fetches from the plan. `reactive`'s rule sends it the rest."""
    near_deadline_s: float = 48.0
    """The same for a download that is due sooner than this. Waiting for a better link is too risky for it."""
    leeway_share: float = 0.25
    """A stream's jobs may be early or late by this share of its buffer. Cargo that came sooner would not fit in."""
    given_up_stall_s: float = 0.5
    """The plan has given up on a stream that it lets stall for this long in the period. That one is not rescued."""
    rescue_below_slots: float = 1.6
    """A stream is rescued when its buffer holds fewer slots of play than this, which is just before it stalls."""
    rescue_to_slots: float = 2.4
    """It is filled to this many slots of play, and no further, since its link may be poor."""
    rescue_cushion_slots: float = 0.4
    """Added to each buffer when rescues compete, so that an empty one on a weak link does not take the whole band."""
    least_measured_over_planned: float = 0.85
    """A job waits while its measured rate is below this share of the planned one, since shadowing will pass."""
    uplink_measured_over_planned: float = 0.6
    """The same in the uplink. There the rate mostly differs by the interference at the station, which does not pass."""
    widest_over_planned: float = 1.5
    """In the uplink, a vehicle that lacks power sends its jobs on at most this many times the planned share."""
    job_yield_per_s: float = 0.01
    """A job's priority falls by this share for each second until it is due, so that urgent ones go first."""
    job_strictness: float = 100.0
    """The jobs' floors in water-filling, in slots. Far above 1, it gives a slot to the best job first."""
    reactive: ReactiveTuning = field(default_factory=ReactiveTuning)
    """For the rule of `reactive`, which chooses the stations and shares what the jobs leave free."""

    # Which relays forward in each slot: forwarding.py

    predicted_rows_s: float = 1.0
    """The period's prediction chooses its V2V rows anew after about this long, which is cheaper than every slot."""
    least_cargo_bits: float = 100.0
    """Less cargo than this is not worth a channel."""
    least_snr_db: float = -5.0
    """A link below this is not worth a channel."""
    least_measured_db: float = -20.0
    """A link that is predicted to be below this is not even measured, since shadowing would not lift it that far."""
    least_fitting_share: float = 0.5
    """A pair waits until its owner has room for this share of the cargo, so that it needs few turns."""
    short_buffer_fitting_share: float = 0.1
    """The same for a short buffer. Cargo that waited would keep the station from filling it."""
    taking_margin: float = 1.2
    """In the uplink, a V2V row is made wide enough for this many times its bits, since its rate may be lower."""
    early_s: float = 2.0
    """Cargo is needed this long before its owner would stall or miss its deadline."""
    least_wait_s: float = 0.5
    """A better link counts as a reason to wait only if it lies at least this far ahead."""
    nearly_best_db: float = 6.0
    """A link this near to the best that it will be before the cargo is needed has no reason to wait."""
    needed_priority: float = 4.0
    """The priority of cargo that is needed now, where that of a link with no reason to wait is 1."""
    waiting_priority: float = 0.1
    """The priority of cargo that could wait for a better link."""
    priority_db_per_decade: float = 30.0
    """Pairs choose their channels in the order of their SNR. Ten times the priority counts as this much more."""
    asking_pairs_per_vehicle: float = 0.15
    """At most this many pairs for each vehicle ask for the band in a slot, which bounds the work."""
    least_asking_pairs: int = 30
    """That limit is never below this, since a small network is cheap anyway."""
    setup_band_share: float = 0.03
    """With `radio.pair_setup_s`, this share of the V2V band is kept for setting links up. They need little."""
    setup_pairs_per_asking_pair: int = 4
    """This many times more links are kept set up than may ask, since they ask in turns."""
    setup_snr_db: float = 0.0
    """A link is set up when it will soon be above this, and so will be of use."""
    setup_hysteresis_db: float = 6.0
    """A link that is set up counts as this much better, so that it is not dropped and set up again."""

    # On which part of the V2V band they forward: packing.py

    channels: int = 8
    """The V2V band is cut into this many equal channels. More fit small cargo better, and take longer to pack."""
    victims: int = 48
    """A relay's interference is counted at this many nearest owners, which bounds the work."""
    rate_smoothing_db: float = 2.0
    """A link changes within its slot, so its rate is averaged over this far on each side of its SINR."""
    least_rate_share: float = 0.3
    """A pair takes no channel on which interference leaves it less than this share of its rate."""
    least_gain_over_harm: float = 2.0
    """A pair takes a channel only if it gains this many times what it costs the pairs that are already there."""

    def __post_init__(self) -> None:
        """Refuse the values for which the program would have no shape. Whether the others are wise is not checked."""
        for name in (one.name for one in fields(self) if one.type is int):
            count = getattr(self, name)
            least = 2 if name == "track_samples" else 1
            if not isinstance(count, Integral) or count < least:
                raise ValueError(f"{name} is {count!r}, but must be a whole number of at least {least}")
        if len(self.buffer_layer_tops) != len(self.buffer_layer_worths):
            raise ValueError("buffer_layer_tops and buffer_layer_worths must have the same length")
