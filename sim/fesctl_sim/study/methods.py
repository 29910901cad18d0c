"""The methods that the study compares. The paper's own is in every comparison, and is fitted once."""

PAPER = "gmm"  # wavelet packets, 3 dimensions, mixtures by iterative local search
TRACKER = "tracker"

# Each comparison maps its methods to their column headings.
FEATURES = {"tfd": "TFD", "wt": "WT", PAPER: "WPT"}
DIMENSIONS = {"2-d": "2-D", PAPER: "3-D", "5-d": "5-D", "10-d": "10-D"}
LEARNERS = {"validation": "validation", "bayes-laplace": "Bayes-Laplace", PAPER: "iterative local search"}
CLASSIFIERS = {"lda": "LDA", "mlp": "MLP", PAPER: "GMM", "rbi": "RBI threshold", TRACKER: "tracker"}
DETECTORS = {PAPER: "GMM", TRACKER: "tracker"}

COMPARISONS = {"features": FEATURES, "dimensions": DIMENSIONS, "learners": LEARNERS, "classifiers": CLASSIFIERS}
ALL = tuple(dict.fromkeys(method for methods in COMPARISONS.values() for method in methods))
