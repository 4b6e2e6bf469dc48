"""Every threshold of the waveform fit, with its reason. A misfit is a share of the head's amplitude."""

HEAD_S, TAIL_S = (-3e-4, 4e-3), (3e-3, 1.0)
"""The delays after the onset that count as the head and as the tail."""

# Weighing the samples
MODEL_ERROR = 0.03
"""No sample counts as known better than this share of the signal around it."""
FIRST_MODEL_ERROR = 0.4
"""The same before there is a fit, so that a loud head cannot outvote the tail."""
OVERLOAD_DOUBT = 0.7
"""The share of a correction for overload that is itself in doubt: the amplifier saw a wider band."""
TEMPERATURE = 4.0
"""The model's errors hold for several samples, so the data count this many times less against the priors."""
ANGLE_SPREAD_DEG = 4.0
"""How far beyond its sigma a head may point from the stroke. A round tail would let it wander."""
UNWEIGHTED_SHARE = 0.4
"""The weights can hide a head that is missed altogether, so its plain misfit counts too, at this share."""

# Choosing among valleys and routes
SEARCH_BETAS_PER_KM = (0.65, 1.05)
"""Every night's β lies near enough to one of these for its valley to show."""
RIVAL_SCORE_SHARE, MOST_STARTS = 0.75, 5
"""Valleys that score this share of the best get a short fit, but no more than so many."""
RIVAL_COST = 40.0
"""A fit that cannot hope to come this near the best is dropped."""
SAME_VALLEY_SHARE = 0.012
"""Fits this near in distance are one. Valleys lie 3 % apart or more."""
GOOD_MISFIT = 0.12
"""An uneven path leaves up to this. Above it the search is widened, and the head vouches for nothing."""
BROKEN_MISFIT = 0.3
"""Above this the modes' relative phases mean nothing, and the tail decides alone."""
HOPELESS_MISFIT = 0.5
"""Above this, only a clear tail is worth any more work."""
OTHER_HEIGHT_KM = 4.0
"""The right-handed mode turns this much lower, and at a low dip may be the one that the detector matched."""
OTHER_DIPS_DEG = (-12.0, 12.0)
"""Where the field may be turned and the dip is low, a wrong dip can hide the right valley."""
NEAREST_TAIL_KM = 700.0
"""Nearer, the tail's pitch has fallen before the head is over, so the tail cannot be fitted alone."""
HELD_LOG_BETA_SPREAD = 0.02
"""Left free in a fit to the tail alone, β would bend to the stroke's unknown spectrum."""
MOST_MASKED_S = 2.5e-3
"""A head of which so much is clipped counts as unexplained, however well the rest of it fits."""
SATURATED_S, FEW_MODES_KM = 5e-4, 3000.0
"""So far away the head is nearly one mode. If it is clipped for so long, too little is left to fit."""

# Whether it is a tweek. A gain is the tail's energy that the model explains, over the noise density.
LEAST_GAIN, LEAST_GAIN_ALONE = 30.0, 90.0
"""Noise reaches 20 once in a million heads. Without a head that fits, chorus and whistlers must be beaten."""
LEAST_EVENNESS = 0.45
"""Each quarter of the tail must hold this share of the model's amplitude. A whistler matches only one."""
RINGING_S = (0.001, 0.002, 0.004, 0.008, 0.016, 0.032)
"""The times in which a resonance may fade."""
MOST_RINGING = 0.9
"""A fading tone explains under 0.7 of what the model does in simulated tweeks, and over 1 in resonances."""
DAY_HEIGHT_KM, DAY_BETA_PER_KM = 82.5, 0.55
"""A profile that is both lower and gentler than this is the day's."""

# The side
CLEAR_LOG_ODDS = 6.9
"""A thousand to one."""
SUNLIT_ZENITH_DEG, DARK_ZENITH_DEG = 88.0, 96.0
"""Where the sun is up, the guide damps a tail by tens of dB in 1000 km. After civil dusk it does not."""
NIGHT_ZENITH_DEG = 105.0
"""Between this and dusk the ionosphere changes fast along a path, which widens the sigmas."""

# The sigmas. scripts/derive_sigmas.py gives these: the model's error with no misfit, and for each unit of it.
DISTANCE_SHARES = (0.002, 0.046)
HEIGHT_KM = (0.062, 1.8)
ANGLE_DEG = (0.0, 16.0)
MARGIN = 1.5
"""The simulator has only Wait's profile and plane waves on it. The real ionosphere has more."""
SOLVER_SCATTER = (0.0072, 0.11, 0.92)
"""The simulator shares the model's modes, and cannot show this. scripts/check_path_physics.py gives it."""
TWILIGHT_SHARE, TWILIGHT_KM = 0.02, 0.5
"""What a path that reaches dusk adds to the distance's and the height's sigmas."""
TAIL_SHARE, TAIL_KM, TAIL_HEIGHT_KM, TAIL_DEG = 0.035, 100.0, 0.4, 6.0
"""The tail alone: β may be 30 % from the usual, and a receiver may delay the tail by 0.2 ms."""
HIDDEN_ONSET_KM = 500.0
"""A head within a burst of pulses may have begun 1 ms earlier or later, which moves a tail's fit so far."""
HARMLESS_SLOWNESS, PER_SLOWNESS = 0.02, (1.7, 8.0, 30.0)
"""Below 16 kHz the head is a slow wave too. That adds a share of distance, km of height and degrees."""

# Learning the receiver
FIRST_TEACHERS, MOST_TEACHERS = 3, 10
"""So many tweeks give a first idea of the receiver, and so many in all. More paths would add little."""
EVEN_LOG_ODDS = 3.0
"""Real paths are uneven, so the other kind needs this much evidence."""
LEAST_REVERSED = 3
"""So many tweeks must fit the side opposite to the electric channel's, and most of those that can tell."""
PATH_ERRORS = (0.04, 1.5, 0.08, 0.1)
"""What one path's own errors can pass for: a log gain, a delay in µs, a low cut's first term, an overload."""
SOUND_SHARE = 0.15
"""A sound receiver strays by this share of what others do: its loops by under 1 % in gain."""
LINEAR_SHARE = 0.5
"""Heads under this share of the loudest compare the loops. An amplifier that overloads spares them."""

# A storm
COMPARED_MEMBERS = 4
"""Rival valleys and sides are tried on so many of a storm's tweeks. Its path's errors do not average out."""
REMEMBERED_MEMBERS = 16
"""The path follows the latest so many tweeks, and so changes with the night."""
POOR_PATH_LOG_ODDS = 4.0
"""A fit that leaves the head unexplained may say no more than this of the side."""
RIVAL_LOG_ODDS = 8.0
"""A rival that is less likely than this is tried on no further tweek."""
MOST_PATH_LOG_ODDS, SENSE_LOG_ODDS, DAYLIGHT_LOG_ODDS = 15.0, 12.0, 18.0
"""What the fit, the electric channel and the sun may each say of the side. Two that clash leave it open."""
STORM_RADIUS_KM = 120.0
"""Strokes this far from a storm's middle still share its path."""
EDGE_SCORE = 3 * TEMPERATURE
"""A stroke is e³ times less likely there than in the middle, if the strokes scatter by 50 km."""
JOINING_LOG_ODDS = 3.0
"""A tweek on a storm's bearing and at its distance is some twenty times likelier to be its own than not."""
ELSEWHERE_RATIO = 1.05
"""In simulated nights, 97 % of a storm's faint strokes score less than this much better at another distance.
Of the far sferics that pass every other test, 85 % score more."""
LINEAR_COST = 40.0
"""A step that promises less than this is taken by the joint solution, with no new look at the record."""
FAINT_SAMPLES = 512
"""At the fit's rate, 32 ms."""
AFTER_PULSE_S = 8e-4
"""A faint stroke's pulse is free, so only what comes later than this tells which storm it is from."""
LEAST_SIGNIFICANCE = 6.3
"""That part must match by so many sigmas. Some 30 places are tried for each of thousands of sferics."""
