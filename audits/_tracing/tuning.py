"""The constants of tracing. They decide what is tried, and never what is concluded."""

# The survey of pairs gets this share of the calls, within these limits. With fewer than the least, nothing is traced.
SURVEY_SHARE = 0.05
FEWEST_SURVEY_CALLS = 4
MOST_SURVEY_CALLS = 400
# It also ends after so much work, which takes about two seconds, or this share of a time limit.
MOST_SURVEY_WORK = 30_000
SURVEY_SHARE_OF_SECONDS = 0.1
# If so many pairs show neither noise nor a lead, the mechanism is not followed.
BARREN_PAIRS = 6
# The survey's parts end at these shares of it. What is left simplifies the costliest pair.
CORNERS_UNTIL = 0.4
TARGETING_UNTIL = 0.6
SHRINKING_UNTIL = 0.7
CLIMBING_UNTIL = 0.9
# A simpler pair must keep this share of the excess over the claim.
SHARE_KEPT_BY_SHRINKING = 0.99
# An exact claim computes as a little more than itself.
OVERSPENT_ABOVE = 1 + 1e-4
# A cost without bound ranks as this multiple of the claim.
LARGEST_SHARE = 1e6
# Of a bill above the claim, so many lines get a lead, if each has this share of the cost.
MOST_OVERSPENT_LINES = 3
SHARE_OF_AN_OVERSPENT_LINE = 0.1
# A claim of many parts is priced at so many.
MOST_PRICED_PARTS = 16

MOST_SUSPECTS = 4
MOST_BILL_LINES = 200
MOST_LEADS = 20
LINES_AROUND_A_MARK = 2
LONGEST_SOURCE_LINE = 300

# An event is chosen among those at least this likely, unless only a rarer one breaks the claim.
LEAST_PREFERRED_PROBABILITY = 1e-12
MOST_SINGLE_COLUMNS = 8
MOST_LAPLACE_CONDITIONS = 512
# Columns that share noise are decoded together, if their matrix has no more cells than this.
MOST_CELLS_TO_DECODE = 4_000_000

# The search for a row to set beside a quiet dataset gets this share of the calls, up to this many.
QUIET_SHARE = 0.12
MOST_QUIET_CALLS = 400
PILOT_RUNS = 16
TILTED_RUNS = (50, 100, 200, 400, 800, 1200)
# Tilted runs get at most this share of the calls that are left, and one of so many parts of α.
TILTED_SHARE = 0.8
TILTED_ALPHA_PARTS = 10
# The fewest runs are taken that promise this share of the best excess over the claim.
SHARE_OF_THE_BEST_EXCESS = 0.75
