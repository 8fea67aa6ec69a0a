"""The iteration counts in the figures of Mellado-Pinto, Alvarruiz and Roman."""

# The 20 eigenvalues of largest magnitude of the CrI3 matrix, without a filter: iterations by ncv.
UNFILTERED = {
    "si-bse": {30: 952, 40: 802, 50: 693, 60: 606, 70: 562, 80: 466},
    "si": {60: 971, 80: 765, 100: 676, 120: 575, 140: 537, 160: 464},
}

# For each degree, the iterations with each of NCVS.
NCVS = [30, 40, 50, 60, 70, 80]
BY_DEGREE = {
    "cri3": {
        100: [66, 43, 38, 31, 28, 26],
        200: [29, 18, 16, 13, 12, 11],
        300: [18, 10, 9, 7, 6, 6],
        400: [13, 7, 6, 4, 4, 4],
        500: [9, 5, 4, 4, 4, 4],
    },
    "dna": {
        100: [33, 21, 16, 14, 12, 10],
        200: [14, 8, 6, 5, 4, 4],
        300: [8, 5, 4, 4, 4, 4],
        400: [5, 4, 4, 3, 3, 3],
        500: [4, 3, 3, 3, 3, 3],
    },
}

# Pairs 1 to 10, 11 to 20 and so on, with degree 500, ncv 50 and Jackson damping.
INTERVALS = {
    "uniform": [3, 4, 6, 6, 7, 7, 7, 6, 6, 6],
    "cri3": [4, 7, 20, 23, 51, 173, 82, 87, 72, 129],
    "dna": [3, 4, 4, 7, 9, 10, 14, 18, 18, 22],
}
