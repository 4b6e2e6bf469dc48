"""The thresholds and the spreads of learning and placing, each with its reason."""

import math

import numpy as np

# Learn: changes of the receiver (receivers.py)

LEAST_TURNING, LEAST_DIP_SINE = 0.35, 0.3  # Nearer the dip equator a tail is almost linear.
# Against wrong wiring at the start or where the signs step, and at any other of a night's many tweeks.
SUSPECT_LOG_ODDS, CHANGE_LOG_ODDS = 4.5, 9.5
# To either side of a step. A tail's ratio scatters by 0.25, so these give the step to 0.06.
LEVELS_COMPARED, TAILS_COMPARED = 40, 60
LEAST_GAIN_STEP, STEP_SIGMAS = 0.08, 6.0  # A smaller step in log gain turns no azimuth by more than 2°.
BORNE_OUT_SHARE = 0.5  # Of the noise's step. Interference leaves the tails alone, and a gain moves them too.
LEAST_UNLIKE_NOISE = 0.2  # A larger difference in the log of the noise may be interference on one loop.
# One storm's tails are seldom round, so they give the loops' ratio only to this factor.
LIKE_TAIL_RATIO = 1.45
LEAST_LEVELS = 4  # Two seconds of noise. Fewer levels have no median worth taking.
SAME_CHANGE_S = 3.0  # A step of the noise this near to a change of wiring is that change.
# Simulated heads keep the log of Ez over the magnetic field to 0.03. Rotated channels move it by up to 3.
LEAST_HEAD_STEP, HEADS_BEFORE = 0.1, 5

# Learn: overload (overload.py)

PEAK_SCATTER = 0.15  # In the log of a peak. The pulses of one storm differ by so much.
CEILINGS = (0.9, 1.0, 1.1, 1.25)  # Over the highest peak. Under a higher one, no head loses a quarter.
LINEAR_SLOPES = (0.85, 1.0)  # The tails scatter too, which flattens the line of a linear amplifier.
# Neither law is exact, so among thousands of tweeks the curved one gains a little on a linear amplifier too.
OVERLOAD_LOG_ODDS, OVERLOAD_LOG_ODDS_A_TWEEK = 4.5, 0.015
LEAST_AT_TOP = 7  # A ceiling gathers heads under it. Fewer may be only strokes with slow pulses.
OVERLOAD_SHARE = 0.52  # Of the ceiling. Here a hyperbolic tangent has lost a tenth.

# Learn: joining a storm (learning.py)

FREE_HEIGHT_KM = 0.3  # A tweek that is learnt from may say this much against its storm's height.
JUMP_KM = 0.8  # A clear one that does not fit is tried again, as after a sudden change of the ionosphere.
LEAST_JOINING_GAIN = 15.0  # In nats. A stroke with less adds more of its own errors than signal to a stack.
HEADLESS_GAIN_SHARE = 0.15  # Of its gain. A fit with no head wins so much by chasing its tail's own fading.
AXIS_SIGMA_RAD = 0.02  # Of a lone tweek's azimuth.
KNOWN_TWEEKS = 3  # With fewer, a storm's waveform is hardly more than its founder's fit.
# A storm of so many tweeks learns nothing from a second one of a flash, and needs a weak one only in a pause.
ENOUGH_TWEEKS, CLEAR_PAUSE_S, WEAK_PAUSE_S = 16, 0.4, 20.0
PLAIN_SCORE_SHARE = 0.25  # Of the detector's strength. The tail of another storm scores less.
# A nearer storm's tail is much like its neighbours', and only the head tells them apart.
NEAR_STORM_KM = 1500.0
NEXT_VALLEY_KM = 2.0  # Of height.
NEW_PATH_LOG_ODDS = 3.0  # About one tweek in twenty is the first of its storm.
FLAT_MISFIT = 0.08  # A magnetised guide leaves more than this of a flat one's head.
EARLY_PATHS = 8  # Each of the first paths changes what is known of the receiver, so they are pooled at once.

# Learn: founding a path (founding.py)

# In nats. Noise gives a tail 20 once in a million heads. A continuous record offers so many, and whistlers
# too. Without a head that fits, chorus must also be beaten.
TRIGGERED_FOUNDING_GAIN, FOUNDING_GAIN, HEADLESS_FOUNDING_GAIN = 25.0, 45.0, 60.0
# Each third of a tail must hold this share of the model's size. A whistler matches one. A tail that fades
# may fail that too, but then the fit with its fading leaves less than the second figure.
LEAST_EVENNESS, FADED_MISFIT = 0.35, 0.45
# Most paths lie within this of the night's height. One under quite another sky must gain so much more.
USUAL_SKY_KM, OTHER_SKY_GAIN = 0.8, 75.0
BORROWED_MISFIT = 0.93  # A sferic beside a tweek can borrow a seventh of the energy of its tail.
# A profile that is both lower and gentler than this is the day's.
DAY_HEIGHT_KM, DAY_BETA_PER_KM = 82.5, 0.55
# After so many failures, a search of a tail that is like theirs and not much stronger would fail too.
ENOUGH_REFUSALS, LIKE_DISTANCE_RATIO, LIKE_HEIGHT_KM, STRONGER_RATIO = 3, 2.0, 3.0, 1.5
ALL_HEAD_KM = 250.0  # So near a tweek has hardly any tail, so its head must fit well.
BRIEF_TAIL_KM = 1500.0  # A nearer tail lasts under 25 ms, as many a burst of noise does.
# Chorus sings at the cutoffs of lower heights, so those need a head that fits as well.
CHORUS_HEIGHT_KM = 78.0

# Learn: the priors of a path's fit (paths.py)

# A head's first moment points within some 2° of its stroke. A fit trusts its samples too much, and would turn
# a round tail to hide the model's errors, so these are narrower than that.
AXIS_SPREAD_RAD, STACK_AXIS_SPREAD_RAD = np.radians([1.5, 0.8])
# A head whose axis turns in its first millisecond has turned by this share at its start.
AXIS_TURN_SHARE = 0.15
UNIFORM_AXIS_RATIO = 3.0  # On a uniform path the model has no such errors.
ENOUGH_PATHS = 4  # So many have taught the receiver what a new one could not teach alone.

# Learn: the stack (stack.py)

NOTCH_SHARE = 0.1  # Where a tone's notch leaves less of the power than this, it is not wholly divided out.
# A stack's residual counts where it is this many times what its strokes' scatter explains.
OWN_RESIDUAL_RATIO = 2.0

# Learn: a path's height (heights.py)

WANDER_KM2_PER_S = 1e-4  # Night-time waves move a path's mean height by about 0.1 km in 100 s.
STEP_FREEDOM, TWEEK_FREEDOM = 1.5, 4.0  # Of Student's cost. A height jumps more readily than a tweek strays.
TREND_SPREAD = 0.004  # In km for each km. Paths with a brief tail can hardly tell distance from height.

# Learn: a storm's size and life (storm.py)

STORM_SPREAD_KM = 50.0  # How far a storm's strokes lie from its middle, along the path and across it.
USUAL_TWEEKS = 3  # That figure counts as so many of a storm's own tweeks.
LEAST_SPREAD_KM = 10.0  # No storm is a point, however close its first strokes lie.
LONGEST_PAUSE_S = 1200.0  # A storm that is silent for longer has ended.
STORM_STILL_S = 900.0  # A storm moves by some 10 km in this time.

# Learn: paths of one storm (linking.py)

# Without a bearing, only the height tells storms at one distance apart.
SAME_SKY_KM, SAME_SKY_ALONE_KM = 1.5, 0.5
SAME_PLACE_SIGMAS = 3  # One pair in a hundred of one storm's places lies farther apart.
# A vague place counts as no vaguer than this, or it would be linked to every storm near it.
MOST_SIGMA_SHARE, MOST_TAIL_SHARE, MOST_SIGMA_RAD = 0.015, 0.045, 0.05
NEVER_ONE_KM = 800  # Paths whose lengths differ by more are not worth comparing.

# Learn: the receiver, the sky and each path's sigmas (pooling.py)

GAIN_HINT_SHARE = 0.2  # Of the difference between the loops' noise. So much may be interference and not gain.
HELD_SHARE = 0.02  # Of a receiver's sigmas. A path may move it by so little, lest its errors hide there.
# Most receivers are sound in most parts. These scale a part's spreads, each with its log odds against it.
FAULT_RARITIES = {0.1: 0.0, 0.35: 0.6, 1.0: 1.15, 4.0: 3.85}
TEMPERATURE = 4.0
"""A real path's residual is narrow in band, so its samples say this many times less than independent ones."""
CLEAR_LOG_ODDS = 6.9  # A thousand to one.
BROKEN_MISFIT = 0.5  # With this share of the head unexplained, the modes' relative phases mean nothing.
TRUSTED_MISFIT = 0.1  # A path that leaves this share of its head has half a say in the receiver.
# What the fit may say of the side, with its head explained and without; the electric channel; and the sun.
MOST_FIT_LOG_ODDS, MOST_TAIL_LOG_ODDS, SENSE_LOG_ODDS, DAYLIGHT_LOG_ODDS = 15.0, 4.0, 12.0, 18.0
SIDE_MISFITS = 0.2, 0.4  # Between these misfits of the head, the fit's say falls to that of a tail.
REVERSED_LOG_ODDS = -7.0  # So that three paths must speak against an electric channel.
VOTE_LOG_ODDS = 4.0  # The most that one path may say of the electric channel, or of a lone channel's kind.
# Where the sun is up, the guide damps a tail by tens of dB in 1000 km. After civil dusk it does not. Until
# the last of these angles the ionosphere changes fast along a path.
SUNLIT_DEG, DARK_DEG, NIGHT_DEG = 88.0, 96.0, 105.0
USUAL_HEIGHT_KM, USUAL_HEIGHT_SPREAD_KM = 89.0, 5.0  # Of any night.
# How far the paths under one sky differ in height, and that sky's extent and lifetime.
SKY_SPREAD_KM, SKY_EXTENT_KM, SKY_LIFETIME_S = 0.9, 2500.0, 7200.0
LATEST_PATHS = 9  # Their median height is where the next search looks first.
# What the quadratic cannot know: a share of the distance, km of height, and degrees. They are sized to cover
# the errors on the uneven paths of docs/accuracy.md. scripts/derive_sigmas.py measures them on new paths.
MODEL_ERRORS = np.array([0.007, 0.17, 0.7])
VALLEYS_KM, VALLEY_SHARE_PER_KM = 6000.0, 0.04  # Along the valleys, 1 km of height is 4 % of the distance.
# Between these distances the search begins to miss the true valley, most of all from the west.
FARTHEST_KM, FARTHEST_ERRORS = (6400.0, 8500.0), np.array([0.15, 1.5, 0.0])
LOG_BETA_ERROR = 0.04  # The model's own, which no stack removes.
NEAR_ERROR_KM = 2.5  # A tail of a few milliseconds tells the distance no better, however near the stroke.
EQUATOR_ERROR_DEG = 1.3  # Under a level field, even a head's first hop turns. This falls as cos⁴ of the dip.
EQUATOR_ERRORS = np.array([0.02, 0.5, 0.0])  # A far path under such a field also slides along its valley.
FIRST_HOP_KM = 700.0  # The last reflection of a far head lies about this far from the station.
# The model has one height all along a path, which dusk and dawn tilt.
TWILIGHT_ERRORS = np.array([0.02, 0.5, 0.0])
TAIL_ERRORS = np.array([0.025, 0.35, 3.0])  # With no head. One that fits in part has its share of them.
LONE_TAIL_ERRORS = np.array([0.05, 1.0, 0.0])  # Real tails that are fitted alone scatter by this much more.
# A band that lacks the second and third branches leaves the valley open. These are for one that had nothing.
NARROW_ERRORS = np.array([0.18, 2.0, 0.0])
UNIFORM_ERROR_SHARE = 0.3  # Of the model's errors, where the path is as simple as the model.

# Both: matching a stroke to a storm (matching.py)

OWN_HEIGHT_KM = 0.03  # Paths 50 km apart share all but their shortest waves.
LEAN_SPREAD_KM, ELECTRIC_SPREAD = 0.6, 0.1  # Of a stroke's lean, and of its electric channel's gain.
LEAST_FADING = 0.04  # What a stroke's own branches do to its tail.
STACKED_FADING = 0.7  # The rest of the fading is in the stack.
USUAL_PEAK, LATE_PEAK = 3, 9  # Samples after the onset. A far tail that is 6 early has lost half its score.
# Each comparison costs more than the last, so fewer go on to it.
ONSETS_TRIED, STORMS_GUESSED, STORMS_FITTED = 4, 3, 2
# The first comparisons flatten what stands over the noise by more than 1 / these in power.
TAIL_FLATTENING, HEAD_FLATTENING = 0.5, 0.05
# A head points within the first of these of its storm. An overloaded or covered one does so only at first.
LIKE_AXIS_RAD, LIKE_FIRST_AXIS_RAD = math.radians(20), math.radians(25)
LIKE_TAIL_SHARE, LIKE_GUESS_SHARE = 0.3, 0.85  # Of the best storm's score. A storm under them is not tried.
ODD_HEAD_MISFIT = 0.25  # A stroke's own lean and pulse leave less than this of its head.
# In nats. A stroke's fit is supple enough to bend to another storm's tweek, but only by straining its priors
# and adding echoes. Nine in ten of a storm's own strain by under 11. Each doubling of its tweeks allows more.
MOST_STRAIN, ECHO_STRAIN, STRAIN_A_DOUBLING = 14.0, 3.0, 5.5
HEADLESS_STRAIN_SHARE = 0.04  # Of the gain. Real tails without their heads strain so much more.
FOUNDER_SHARE = 0.03  # Of a storm's spread. The waveform is its founder's own fit, which knew more.
BEGINS_RAD = math.radians(12)  # A head that the waveform does not fit must begin so near its storm's way.
WHOLE_TAIL_SHARE = 0.6  # Of the detector's strength. A fit that gains so much has taken the tail.
WHOLE_TAIL_GAIN = 600.0  # Beyond this a gain grows only as the log of the strength, so no more is asked.
LEFT_TAIL_SHARE = 0.3  # Of the strength. Fading and a stack that is still young leave less.
STRONG_TAIL_SCORE = 100.0  # A tail of this score stands above the noise for all of a snippet.

# Both: one stroke's fit (stroke.py)

MOST_STROKE_STEPS = 8  # It takes two or three as a rule.
STROKE_SETTLED_COST = 9.0  # What is left after a step that promised so little is under a sigma.
# A discharge in a cloud is a train of pulses. Each later one gets a few taps of this spread, if the residual
# asks for it by this much: some five nats for its taps, and four for its delay.
MOST_ECHOES, ECHO_SPREAD, ECHO_COST = 5, 0.2, 9.0

# Place: what gets a row (placing.py)

LEAST_TAIL_SCORE = 6.5  # One head in a hundred with no tail scores so much, and is then fitted in vain.
# What a tail must gain, in nats. Of a night's 10⁴ heads, noise gives one so much after a head that fits.
PLACING_GAIN, HEADLESS_PLACING_GAIN = 9.0, 40.0
# With less, the gain came from the first hops, which any night sferic has. A bearing helps against that.
LEAST_SNR_DB, LEAST_SNR_WITH_BEARING_DB = 12.0, 6.0
NO_CHORUS_GAIN = 150.0  # No whistler or chorus gives so much.
FEW_TWEEKS, POOR_MISFIT = 2, 0.3  # The best real heads leave a fifth of their amplitude unexplained.
REACH_A_TWEEK_S = 180.0  # A storm of few tweeks is looked for only near them.

# Place: a row's figures and sigmas (estimates.py)

TWEEK_SNR_DB = 24.0  # Under this a stroke is a faint one, unless the detector found its tail clear.
LOST_HEAD_MISFIT = 0.9  # Then the onset was another sferic's, and the tail alone may fit any distance.
# A stroke's own errors over the fit's formal ones, which take each sample for independent.
OWN_ERROR_RATIO = 1.3
# Its path is not quite its storm's: km that any stroke errs by, and a share of its way from the waveform's
# place.
OWN_PATH_KM, OWN_PATH_SHARE = 2.0, 0.12
HEADLESS_SIGMA_SHARE = 0.04  # Of the distance. So much is a tail's alone, whose head is not its storm's.
AUTOMATIC_GAIN_DEG = 12.0  # A gain that follows each channel's own level evens the loops out.
MOST_PULSE_TURN = math.cos(math.radians(68))
SIGNED_MISFIT = 0.35  # A real storm whose heads usually left more gave each sign by chance.
STRENGTH_SIGMA_DB, TAIL_STRENGTH_DB = 1.2, 3.0  # Any stroke's, and what a spoilt head adds.
FAR_STRENGTH_DB, FAR_STRENGTH_KM = 8.0, 6000.0  # A far head's loss hangs on β, and so is hardly known.

# Place: the bearings of sferics (bearings.py)

LEAST_COHERENCE = 0.6  # Between Ez and the field across the path. Under it the sense is left open.
