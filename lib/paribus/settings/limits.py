"""Past these sizes a run is refused. They keep the driver's state and each task bounded."""

MOST_COLUMNS = 1_000  # after categories become indicators
MOST_GROUPS = 20_000
MOST_OUTCOMES = 100
MOST_EFFECTS = 20_000  # groups times outcomes times treated arms
MOST_CORRELATED = 1_000  # effects whose covariances are all summed
MOST_FOLDS = 100
MOST_ARMS = 25
MOST_REPEATS = 100
MOST_QUANTILES = 50
MOST_HORIZONS = 24
MOST_MODIFIERS = 200  # after categories become indicators
MOST_SUMS = 20_000_000  # arms times folds times the square of the columns, for the models that are fitted from sums
