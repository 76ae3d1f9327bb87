"""The constants of the rare rates, each with its reason.

None of them can bias a rate. They decide only where the work goes, and so how wide an interval is for its time.
Nominal seconds are computed from the work done, so no choice depends on the clock.
"""

# The choice of a method.

# Direct shots get this nominal time to show that failures are common: that many errors, or that share of the shots.
DIRECT_SECONDS, COMMON_ERRORS, COMMON_RATE = 0.01, 100, 0.03
# With a gap, common errors say nothing of those at high gaps, unless shots merge so well that the trial had this many.
SHOTS_FOR_HIGH_GAPS = 1e9
# Where only direct shots can work, they get this nominal time to show an error before the circuit is refused.
LAST_RESORT_SECONDS = 0.5
# Direct shots need no trust, so weighted draws must be this many times cheaper.
LEAST_GAIN = 2
# A variance that is estimated from few draws is low more often than high. Both the draws and the variances have this
# factor.
MARGIN = 1.25
# The first batch of one large count is for at most this many errors, too few to lose much by a pilot's bad luck.
FIRST_ERRORS = 20
# The nominal time of a decode is that of matching. Another decoder may be slow, so it is taken to cost this many times
# that, and its pilot has at most that many roots.
UNKNOWN_DECODER_COST, UNKNOWN_DECODER_ROOTS = 10, 200

# A failure that needs faults to act through several rotations is drawn less often than through T gates, by at most the
# product of their chances. Below this, such failures may be missed.
LEAST_ACTING = 0.05

# The weights of a rate below this, or the shots that it needs, would not fit in a float.
LEAST_RATE = 1e-270

# Planting.

# Shots with nothing planted keep every weight finite. With a gap they also tell how many shots have each.
PLAIN_SHARE, PLAIN_SHARE_WITH_GAP = 0.03, 0.1
# This share of the planted shots is spread evenly, for the failures that the pilot did not meet.
EVEN_SHARE = 0.1
# The pilot's first shares of the tilts. Most decoders fail where the score is near 0, which is in the middle.
FIRST_SHARES = (1, 1, 1, 2, 5, 5, 2, 1)
# A few failures have a much higher gap than their score foretells. So each tilt gets this much of the next one's share.
SPREAD = 0.45
# The pilot draws in rounds, until this many failures count, as (Σw)² / Σw². With fewer than the other number after
# the most draws, the chains do not fit the decoder.
FIRST_DRAWS, MOST_DRAWS, ENOUGH_FAILURES, LEAST_FAILURES = 1000, 32_000, 90, 8
# With fewer failures than this that count, the heaviest draws are probably still to come.
SETTLED_FAILURES = 25
# The shots that a decoder discards are counted by planting, which makes at most this many times its draws for them.
MOST_FOR_DISCARDS = 4
# Each range of gaps needs tilts of its own, so that pilot takes this many times as long as linking the faults did.
LINKINGS_WITH_GAP = 4
# Each component of the graph has its own chains, which the pilot must try. Further ones share the first ones'.
MOST_COMPONENTS = 8

# The ladder.

# How much more the rarer faults are raised, at each top. The smallest failing sets often consist of the rarest faults,
# and failures of erasures and Pauli faults together need both kinds at like rates.
FLATNESSES = (0.0, 1.0, 2.5)
# A few faults that are wider than this share of all, such as one crosstalk, can be most of the rate. They get a top of
# their own with that share, at which each class of them fires about so often.
USUAL_WIDTHS, WIDE_SHARE, WIDE_RATE = 0.99, 0.2, 0.5
# Even raising is the best for most failures, so it gets the most shots.
TOP_SHARES = (0.6, 0.15, 0.25)
# Where cores can jump from the top, there are three other tops, with these shares of the time. The first is the even
# one, for the kinds of cores that the pilot has not met. The others focus on its usual cores and its smallest.
FOCUSED_SHARES = (0.1, 0.6, 0.3)
# A focused top boosts each fault by this power of how much more often than by chance it was in such cores. A half would
# be best if each core's faults were independent. They come together, so a little more is.
FOCUS_POWER = 0.7
# A window is this many times as wide as most cores are.
WINDOW_SPANS = 1.5
# The smallest cores can be one in thousands at a top, but a random walk of this many sets, for that many steps, finds
# them. A step slides this many faults and drops that many. The slides go by this power of the rates, as the smallest
# sets often consist of rare faults.
BRED_SETS, BREEDING_STEPS, SLID_A_STEP, DROPPED_A_STEP, BREEDING_POWER = 64, 250, 1.2, 0.3, 0.3
# Below this scale at the top a smaller core gains little, so the walk is shorter, by the square of their ratio.
BREEDING_SCALE = 40
# The focus is on this share of the cores, those with the most weight. The others count less, by their weights.
FOCUSED_SHARE = 0.25
# A class of faults counts as having been met and expected this many more times, which keeps a small one close to the
# class that it is part of.
PRIOR_COUNT = 8
# The tops are focused anew on each trial's cores until this many count, or that many times.
SETTLED_CORES, MOST_FOCUSINGS = 12, 3
# A fault that fires at this rate is close to a fair coin, and is raised no further.
SATURATED_RATE = 0.5
# At a top this share of the shots fails. At a higher one, roots are cheaper, but fewer hold a small failing set.
# The shots of a focused top are cheaper, so that share of them is enough.
TOP_FAILURES, FOCUSED_FAILURES = 0.08, 0.03
# But it lies at most this far above an even one, in the log of the noise. In a crowd a core is seldom found again.
MOST_CROWDING = 0.25
# A guess at the faults that a failure depends on, until that is measured.
FIRST_SLOPE = 4.0
# The share of the shots that still fail after a rung. From 0.25 to 0.55 the cost hardly changes.
SURVIVAL = 0.4
# A move drops this many of the faults that a failure depends on, and slides that many. About a third then stand.
DROPPED_A_MOVE, SLID_A_MOVE, MOVES_A_RUNG = 0.4, 0.7, 2
# A root whose copies thrive has at most this many at a rung, with higher weights, which bounds its cost.
MOST_COPIES = 64
# The pilot's roots: enough to meet the cores that one root in twenty has. It takes more, up to the most, at low
# noise and while finding them costs less than that time.
PILOT_ROOTS, MOST_PILOT_ROOTS, ROOT_SECONDS = 120, 400, 0.01
# While fewer than LEAST_FAILURES count, the pilot doubles its draws, up to this many times. If then not even half that
# many count, its rows are only lower bounds at first.
PILOT_DOUBLINGS = 3
# Where even the best top hardly fails, as when the decoder discards most shots, the pilot stops at this many shots.
MOST_PILOT_SHOTS = 100_000
# The jump costs about the inverse of how often a core is found again. Below this share, rungs are cheaper.
# Shots in windows are smaller than those of rungs, so for them it is the second.
LEAST_REFOUND, LEAST_REFOUND_IN_WINDOWS = 0.1, 0.03
# If fewer of the pilot's cores than this count, the cores that matter are too rare, and moves must first breed them.
LEAST_CORES = 3
# A usual core lands this many times, and is found again as often. That adds a sixth to the variance.
LANDINGS = 3

# Both together.

# The audit of plain matching needs only enough roots to tell a usual failure.
AUDIT_ROOTS = 30
# A failure that planting would count as this many errors is missed. The ladder joins in if that share of the weight at
# the bottom is, or that share of the roots. Few roots have heirs at the bottom, but many are of kinds that die out.
MISSED_ERRORS, MOST_MISSED, MOST_MISSED_ROOTS = 100, 0.03, 0.1
# In a model of so few faults, the search gets far and a ladder costs little, so both are used more readily.
SMALL_MODEL = 500
# Planting's share of the time beside the ladder, with chains and without.
CHAINS_SHARE, NO_CHAINS_SHARE = 0.5, 0.04
# Where the ladder makes more draws than its variance needs, planting keeps up only until no draw can count as more
# errors than this.
HEAVIEST_PLANTED = 3
# A pilot cannot see a small failing set that one root in a thousand has, but a run to 100 errors should. So however
# good the chains are, each equivalent error gets the roots that the ladder would need alone. They are kept within
# these limits, and to this many times the top's scale, which is what such a set can gain on the way down.
LEAST_ROOTS_AN_ERROR, MOST_ROOTS_AN_ERROR, ROOTS_A_SCALE = 8, 200, 1.5
# Above this scale at the top, cores with one fault fewer than the pilot met could be most of the rate.
STEEP_SCALE = 100
# A core like the smallest that were bred may count as at most this many errors, so a run cannot miss more than a few
# times that. Such cores may be too rare to matter, so the ladder makes at most that many times its draws for them.
HEAVIEST_BRED, MOST_FOR_BRED = 10, 10

# Small sets.

# Sets of up to this many faults are searched, first for this nominal time.
SMALL_SIZE, SEARCH_SECONDS = 3, 0.02
# The search may take this share of the time that the draws will take. It takes as long as they do if the pilot met a
# failure of so few faults that pairs may fail too, and if it can then try that share of all pairs.
SEARCH_SHARE, LEAST_SHARE_OF_PAIRS = 0.05, 0.02
# A run's first rows should not wait for a longer search than suits this many errors.
MOST_AIMED_ERRORS = 400
# Once a pair has failed, the search may take this many times as long. It ends when it has tried that many times as many
# pairs as it had when the latest one failed.
LONGER_SEARCH, PAST_LAST_PAIR = 5, 4
# Planting finds a shot's known sets by a scan, so it gets only the likeliest.
MOST_KNOWN_SETS = 20_000

# Postselection.

# A trial tally aims at this nominal time, and at this many kept shots.
TALLY_SECONDS, LEAST_KEPT = 0.1, 10_000
# A tally's cost grows about as a power of its shots: this one until it is measured, and then at least the other.
USUAL_POWER, LEAST_POWER = 0.75, 0.55
# The tallies may add this share to a result's variance.
TALLY_SHARE = 0.25
# The draws from one tally take this nominal time, and the tally at most that. Both bound the memory.
SUB_BATCH_SECONDS, MOST_TALLY_SECONDS = 8.0, 16.0
# Each tally's faults are linked anew. Its draws take at least this many times as long, or in a first batch that.
SUB_BATCH_LINKINGS, FIRST_LINKINGS = 20, 2
