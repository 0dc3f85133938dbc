"""The figures that Hubmer, Krusell and Smith publish, with shares and rates in per cent.

Hubmer, Krusell and Smith, "Sources of U.S. Wealth Inequality: Past, Present, and Future" (2020).
"""

from pathlib import Path

TOP = ("top_10", "top_1", "top_0_1", "top_0_01")
TOP_SHARES_FILE = Path(__file__).with_name("hks_top_shares.csv")
LABOUR_SHARE_FILE = Path(__file__).with_name("hks_labour_share.csv")

TABLE_1_MOMENTS = (*TOP, "bottom_50", "negative_share")
TABLE_1 = {
    "data": (70.8, 27.8, 9.4, 3.1, 4.0, 8.0),
    "benchmark": (73.8, 27.4, 8.4, 3.2, 3.0, 6.6),
    "single_beta": (66.6, 23.7, 11.2, 7.2, 3.5, 7.3),
}

# The benchmark less the economy without each channel.
TABLE_2_MOMENTS = (*TOP, "gini")
TABLE_2 = {
    "discount factors": (8.8, 7.7, 3.8, 2.0, 0.050),
    "all earnings risk": (-27.5, -17.8, -9.5, -6.4, -0.173),
    "persistent earnings": (-5.0, -7.5, -4.2, -2.9, 0.009),
    "transitory earnings": (-11.6, -4.3, -1.7, -0.9, -0.109),
    "tax progressivity": (-21.3, -61.8, -71.2, -67.1, -0.148),
    "all return differences": (29.5, 18.4, 6.6, 2.8, 0.192),
    "mean returns": (25.8, 16.7, 6.0, 2.6, 0.174),
    "return risk": (0.7, 2.2, 3.3, 2.5, 0.004),
}

# The top shares of 1967 and of 2012.
TABLE_3 = {
    "model": ((73.8, 27.4, 8.4, 3.2), (78.5, 36.5, 14.4, 5.6)),
    "saez_zucman": ((70.8, 27.8, 9.4, 3.1), (77.2, 41.8, 22.0, 11.2)),
    "smith_zidar_zwick": ((69.4, 26.9, 10.0, 3.6), (72.5, 33.2, 15.9, 7.7)),
}

# Each driver's relative change from 1967 to 2012, as a fraction of the data's.
TABLE_4_MOMENTS = ("bottom_50", *TOP)
TABLE_4 = {
    "taxes": (0.49, 1.57, 1.15, 0.72, 0.36),
    "top earnings": (0.42, 0.44, 0.14, 0.10, 0.06),
    "earnings risk": (-0.04, -0.84, -0.21, -0.09, -0.05),
    "excess returns": (-0.03, -0.58, -0.28, -0.13, -0.08),
    "all": (0.76, 0.71, 0.66, 0.54, 0.29),
}
# Figure 9: the Survey of Consumer Finances, in 1967 and in its last year there.
BOTTOM_50 = (4.0, 1.1)

TABLE_5_MOMENTS = (*TOP, "bottom_50", "capital_to_net_output", "interest_rate")
TABLE_5 = {
    "1967": (73.8, 27.4, 8.4, 3.2, 3.0, 4.00, 5.93),
    "2013": (78.9, 37.1, 14.8, 5.8, 1.3, 4.40, 5.11),
    "2013, CES": (78.6, 36.7, 14.6, 5.7, 1.3, 4.45, 5.20),
    "2013, capital share": (76.6, 35.1, 13.9, 5.5, 1.6, 4.80, 7.81),
    "2013, myopia": (76.9, 34.9, 14.1, 5.7, 1.4, 4.42, 5.07),
}

# The top shares of 2013 when only taxes move: in all, with 1967's saving rules, and with 1967's taxes.
FIGURE_14 = {
    "total": (84.49, 43.87, 16.76, 6.39),
    "direct": (81.12, 39.20, 16.88, 7.92),
    "behaviour": (76.57, 31.00, 8.56, 2.60),
}
