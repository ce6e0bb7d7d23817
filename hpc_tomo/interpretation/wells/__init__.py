"""Wells against surfaces: markers, ties, misties when each well is left out, and prognoses for planned wells."""
