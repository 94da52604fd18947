"""Where benchmarks' users are: latitude, longitude and weight."""

# London, Paris, Berlin, Madrid, Rome, Warsaw, Stockholm and Vienna.
EUROPE = [
    (51.5, -0.1, 1),
    (48.9, 2.4, 1),
    (52.5, 13.4, 1),
    (40.4, -3.7, 1),
    (41.9, 12.5, 1),
    (52.2, 21.0, 1),
    (59.3, 18.1, 1),
    (48.2, 16.4, 1),
]
