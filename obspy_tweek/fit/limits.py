"""The thresholds of the search and the fit, each with its reason. The unknowns' priors are in `unknowns`."""

import numpy as np

# Routes (routes.py)

# How far the dip and the bearing may be from those of the route that stands for them.
ANY_BEARING_SPREADS_DEG, ANY_FIELD_SPREADS_DEG = (8.0, 20.0), (12.0, 30.0)
UNIFORM_SPREADS_DEG = (3.0,)  # The midpoint moves with the distance, by 1 to 2° of dip in 100 km.
STORM_STRETCH_KM = 200.0  # The last stretch is long enough to hold a storm.
MOST_STRETCHES = 10  # A fit's time grows with them, and only a path across the dip equator asks for more.

# The model (model.py)

# A step that changes a mode by more than these has lost it, or taken it for another.
MOST_CHANGE_SHARE, MOST_CHANGE_NEAR_ZERO, MOST_SKEW_CHANGE = 0.02, 3e-6, 1e-3
COARSE_STRETCHES = 3  # In a search, which need only find the valley.

# The likelihood (likelihood.py)

MODEL_ERROR = 0.02  # No sample counts as known better than this share of the signal around it.
HISS_MARGIN = 1.3  # The noise's own energy scatters, and that is no misfit.

# The grid of valleys (search.py)

# A path's β lies near enough to one of these times the sky's for its valley to show. A far one needs more.
BETA_RATIOS, FAR_BETA_RATIOS, FAR_BETA_KM = (0.8, 1.25), (0.8, 1.0, 1.25), 4500.0
# How far the true guide may lie from the flat-wall ridge.
DISTANCE_RATIOS = (0.7, 1.1)
HEIGHT_OFFSETS_KM = (-0.9, 2.0)
GRID_FLATTENING_SHARE = 0.15  # The weights flatten whatever stands more than 1 / this above the noise.
# Steps of about 20 km near by and of 1 % far away: a fraction of a valley's width.
GRID_STEP_SHARE, GRID_STEP_BASE_KM = 0.01, 1700.0
MOST_EXPLAINED = 0.95  # Of a band's energy, so that no one band can decide the score.
SAME_TIMES_RATIO = 1.5  # The times at which the modes arrive need to be right only roughly.

# One valley's descent (descent.py)

# What the gains may be on a path with usual waves: the first order's size and phase, the higher orders', and
# the share of Hφ that appears as Hρ. The phases hardly err, since the many hops of a tail see the path's mean
# height.
GAIN_SPREADS = np.array([0.12, 0.015, 0.2, 0.015, 0.15, 0.15])
GAIN_CORRELATION = 0.8  # The correlation of a gain from one knot to the next.
FADING_PER_KM = 1 / 12_000  # The one real stack that is known, from 5000 km, fades almost to nothing.
UNEVENNESS = (0.3, 1.0, 2.0)  # The evidence chooses by which of these the gains' spreads are scaled.
ROUGH_ERROR = 0.25  # At first the model is trusted only to this share, so that no part of it is given up.
# A step that promises less is short, and pooling takes it without a new look at the samples.
SETTLED_COST = 2.0
LEAST_REACH = 0.1  # A step that still fails at this share of its length is given up.
LAST_STRETCH_KM = 20.0  # A step may bring the stroke no nearer to where its own stretch begins.

# Which valleys are fitted (solving.py)

RIVAL_SCORE_SHARE = 0.75  # Valleys that score this share of the best get a rough fit, but only so many:
MOST_VALLEYS, MOST_FAR_VALLEYS, MOST_OTHER_VALLEYS, MOST_FINISHED = 5, 6, 3, 3
# The same of a far tweek, to be finished at once, and of a stack.
MOST_AT_ONCE, MOST_OF_A_STACK = 2, 3
ROUGH_STEPS, FINE_STEPS = 3, 6  # At most. A fit usually settles sooner.
RIVAL_COST = 40.0  # A rough fit that cannot hope to come this near the best is dropped.
SAME_VALLEY_SHARE = 0.012  # Fits this near in distance are one. Valleys lie 3 % apart or more.
SAME_HEIGHT_KM, SAME_DELAY_MS = 0.5, 0.1  # Guesses that are also this near in these lead to one fit.
GOOD_MISFIT = 0.15  # An uneven path leaves up to this share of the amplitude.
OTHER_HEIGHT_KM = 4.0  # The right-handed mode turns this much lower, and the detector may have matched it.
# From here on a tail may fade, and the detector then puts it up to a third too near.
FADES_KM, WIDE_RATIOS = 3500.0, (1.0, 1.5)
LATE_ONSET_MS = 0.6  # A far head swells slowly, and its start may be lost in the noise.
# The onset trails the light by up to twice this share of the light's own time, as far heads hold only slow
# waves.
SLOWNESS, ONSET_SPREAD_MS = 0.012, 0.1
