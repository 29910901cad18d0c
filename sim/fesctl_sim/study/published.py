"""Figures from Chu et al. 2013. They come from five rats whose recordings are not public."""

LABEL = "Chu et al. 2013 (other data)"

# Tables 1 to 4: the mean and standard deviation of accuracy across rats, in per cent.
ACCURACY = {
    "gmm": (96.78, 1.07),
    "tfd": (92.51, 1.10),
    "wt": (93.05, 1.42),
    "2-d": (88.63, 1.05),
    "5-d": (96.85, 1.02),
    "10-d": (96.82, 1.16),
    "validation": (92.20, 1.26),
    "bayes-laplace": (92.84, 1.62),
    "lda": (90.33, 1.50),
    "mlp": (92.46, 1.55),
}
FISHER = {"tfd": 9.46e-18, "wt": 1.41e-17, "gmm": 1.13e-15}
BY_SPEED = {  # Table 5
    "40 cm/s": {"lda": 92.94, "mlp": 95.06, "gmm": 97.79},
    "30 cm/s": {"lda": 89.89, "mlp": 91.54, "gmm": 96.89},
    "20 cm/s": {"lda": 88.16, "mlp": 90.78, "gmm": 95.66},
}
ACROSS_SUBJECTS = (95.26, 1.09)  # Table 6
ACROSS_SPEEDS = (93.98, 1.00)  # Table 7, one rat
DELAYS_MS = {  # Figure 9 and its text: the mean, and the 95th percentile where it is given
    ("40 cm/s", "initial_contact"): (25.9, None),
    ("40 cm/s", "toe_off"): (26.2, 41.0),
    ("30 cm/s", "initial_contact"): (26.1, None),
    ("30 cm/s", "toe_off"): (26.6, 53.0),
    ("20 cm/s", "initial_contact"): (26.4, None),
    ("20 cm/s", "toe_off"): (27.4, 64.0),
}


def against(method: str) -> str:
    """The paper's own method less another, in points of accuracy, with its ANOVA. Empty where it did not try that."""
    if method not in ACCURACY:
        return ""
    verdict = "not significant" if method in ("5-d", "10-d") else "p < 0.01"
    return f"difference {ACCURACY['gmm'][0] - ACCURACY[method][0]:.2f}, {verdict}"
