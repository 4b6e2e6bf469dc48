"""The scan's thresholds: what is hum, a tone, a head, a click, a tail or a fault. Each has its reason."""

import math

# Hum (hum.py)

LINE_OVER_FLOOR = 8.0  # In power. Noise does this at one harmonic in some hundreds, which is harmless.
LEAST_HUM_EVIDENCE = 5.0  # In summed log ratios of the lines to that threshold; noise alone stays under it.
KEPT_EVIDENCE_SHARE = 0.7  # Of the last frame's. With less the mains may have jumped, so all is searched.
FASTEST_DRIFT_HZ_S = 0.3  # A grid drifts far more slowly. A faster change is a jump, and no drift.
HUM_NEIGHBOURS, HUM_STRAY_HZ = 7, 0.015  # An error of this size moves the 35th harmonic by half a bin.
HUM_NEAR_HZ = 0.25  # The next frame is first searched this near to the last one's frequency.
LEAST_BUZZ_PER_S = 40  # A buzz clicks once or twice in each cycle of the mains.

# Tones (tones.py)

LEAST_TONE_FRAMES = 8  # In fewer, one tail would pass for a tone.
STEADY_FRAMES = 12  # To either side: one second.
TONE_RATIO, MOST_TONES = 30.0, 6  # Lines that are worth subtracting, and naming to the operator.
STEADY_RATIO = 2.0  # A steady line is judged by the median frame, against the 200 Hz around it.
# A keyed one is judged by the loudest frames. Tails are among those, but they have a wide shoulder above
# their cutoff, so the line must stand over both of its sides.
KEYED_QUANTILE, KEYED_RATIO = 0.92, 4.0
TONE_LEFT_SHARE = 0.7  # Of the usual power around a tone. If more is left, the line is keyed or noisy.
# Over the noise density. A narrow notch makes a pulse this loud ring as loud as the noise in a tail's band.
RINGING_LOUDNESS = 500.0
MOST_CLOSE_TONES = 3  # Of tones within 200 Hz, only the strongest is followed at a time.

# Noise (noise.py)

FRAMES_FOR_A_SHAPE = 200  # With fewer, the floor is taken to be a power of the frequency.
MOST_BOOST = 16.0  # In power. A band that is quieter still was cut away, and holds no signal either.
DYNAMIC_RANGE = 1e-8  # In power. A record without noise gets this floor under its peak.

# Heads (heads.py)

# In power. The head of a tweek that can be located is some thousand times the noise.
HEAD_OVER_BACKGROUND = 16.0
# A head is the highest point from this long before it to this long after: later hops are not new heads.
HEAD_LEADS_S, HEAD_HOLDS_S = 2e-3, 1e-3
ONSET_SHARE = 0.15  # A head begins where its amplitude last was under this share of its peak.
PULSES_TO_JUDGE = 10  # With fewer, all may lie in a loop's null, and it would pass for deaf.
# A pulse spoils the hum's measure from this level on, a little before its peak, and while its power fades.
LOUD_PULSE, PULSE_AHEAD_S, PULSE_RINGING_S = 12.0, 5e-4, 2e-3

# Heads at the recording's own rate (raw_heads.py)

RAW_ONSET_SHARE = 0.15  # A head begins with the first slope that has this share of its steepest,
RAW_ONSET_OVER_NOISE = 12.0  # and this many times the power of those before it.
FIRST_MOMENT_SHARE = 0.3  # Of a head's energy. The later hops bring a field along the path.
GROUND_WAVE_KM, GROUND_WAVE_SHARE = (
    3000.0,
    0.04,
)  # A nearer tweek begins with a ground wave, which brings none.
MOST_LOG_TILT = 0.3  # Parts of 5 % tolerance differ by less. More is interference.
# Any row has one extreme. A rail is reached more often, to this share of its size.
LEAST_AT_RAIL, RAIL_SLACK = 3, 1e-4

# Clicks and echoes (repeats.py)

LONGEST_PERIOD_S = 4.0  # A fence's law is one pulse in 1 to 3 s.
# Clicks are alike if no channel's amplitude differs by more than this share of the largest.
UNLIKE_CLICK_SHARE = 0.45
PERIODS_TRIED = 4  # So many alike heads that follow one may be its next beat.
# A beat is as exact as an onset can be picked, or jitters by a share of its period. One in ten is hidden.
PICK_ERROR_S, JITTER_SHARE, HIDDEN_BEAT_SHARE = 1e-4, 0.005, 0.1
# A block offers some thousand trials, so at these odds about one block in a thousand shows a false rhythm.
RHYTHM_LOG_ODDS = math.log(1e6)
RINGING_SHARE = 0.9  # One fading tone explains so much of the first 7 ms in one tweek of a thousand.
ECHO_LIKENESS = 0.2  # What an echo of a fifth gives. The noise of an excerpt stays under 0.04.

# Matching a tail (chirp.py)

MOST_TAIL_RISE = 1.5  # In amplitude. The modes beat, and so may swell a late tail by this much.
# About twice what makes a tail at all, so that no fit need confirm it.
CLEAR_STRENGTH, CLEAR_CONTRAST = 60.0, 15.0
# Of the best tail's strength. Distances that reach it are left for the fit to choose among.
RIDGE_SHARE = 0.8
# Of the best tail's strength. Another with so much may be the true one, and is kept too.
RIVAL_TAIL_SHARE = 0.25

# Telling a tweek (detection.py)

# Noise reaches a strength of about 20 once in a million heads; the weakest tails that can be located have 50.
LEAST_STRENGTH = 32.0
LEAST_CONTRAST = 9.0  # Over the other cutoffs. A burst of noise or a second sferic matches them all alike.
# A shorter one has some twenty periods, and gives the height no better than to 4 km.
SHORTEST_TAIL_S = 0.012
BRIEF_CONTRAST_SHARE = 0.4  # A near stroke's tail is brief, so its peak is wide, however strong it is.
# Half of `LEAST_STRENGTH`. A tail with less energy cannot reach that, and is not matched.
LEAST_EXCESS = 15.0
CROWDED_S = 0.007  # Two heads this close cannot be told apart by their tails.
# In power. A head that is so much weaker than its neighbour may be only a hop of it.
OVERSHADOWED_RATIO = 4.0
FAINT_A_SECOND = 25  # Only the loudest so many sferics may be faint strokes, which bounds a crowd's cost.
FEW_CLICKS = 8  # That ring and keep no rhythm. A near tweek is taken for one once in a thousand times.
NEAR_KM = 1000.0  # A nearer stroke's tail lasts under 20 ms.

# The station's faults (health.py)

LEAST_TAIL_OVER_NOISE = 3.0  # In power. Under it the noise, and not the tail, would give the signs.
# After a loud head, automatic gain leaves less noise than before it. Tails can only add to it.
DUCKED_SHARE, LOUD_HEADS = 0.6, 8
CUT_SHARE = 1e-3  # In power. No natural noise falls by so much within the tweeks' band.
