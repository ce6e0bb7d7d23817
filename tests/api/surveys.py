"""Small jobs as mappings."""

GRID = {"origin": [0, 0], "extent": [4000, 2000], "spacing": [500, 400]}
NOISE = {"sigma_t": 0.002, "sigma_p": 4e-6}
TRUTH = {"grid": GRID, "layer": [{"vp": {"start": {"top": 1850, "gradient": 0.55}}}]}


def line_job(file, start=None, **keys):
    start = {"top": 1800, "gradient": 0.6} if start is None else start
    return {
        "grid": GRID,
        "layer": [{"vp": {"start": start, "sigma": 120, "correlation": [1500, 900]}}],
        "data": [{"kind": "slopes", "name": "picks", "file": file, **NOISE, **keys}],
        "uncertainty": {"samples": 8, "rank": 10},
    }
