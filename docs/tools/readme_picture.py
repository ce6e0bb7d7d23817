"""Draw the README's picture from the demo: python docs/tools/readme_picture.py demo docs/figures/demo.png"""

import sys

import xarray as xr
from matplotlib.figure import Figure


def draw(folder: str, target: str) -> None:
    results = xr.open_datatree(f"{folder}/results.h5", engine="h5netcdf")
    model, volume, top = (results[name].to_dataset() for name in ("model", "volume", "horizons/top"))
    figure = Figure(figsize=(12, 3), layout="constrained")
    update, bars, horizon = figure.subplots(1, 3)
    section = {"x": "x", "yincrease": False, "levels": 17}
    change = (model.vp - model.vp_start).sel(y=1950, method="nearest")
    change.plot.contourf(ax=update, cmap="RdBu_r", cbar_kwargs={"label": "m/s"}, **section)
    volume.z_std.sel(y=1950, method="nearest").plot.contourf(
        ax=bars, cmap="magma_r", cbar_kwargs={"label": "m"}, **section
    )
    top.z_std.plot(ax=horizon, x="x", cmap="magma_r", robust=True, cbar_kwargs={"label": "m"})
    horizon.clabel(top.z.plot.contour(ax=horizon, x="x", levels=[1575, 1610, 1650, 1685], colors="#0b5394"), fontsize=7)
    update.set(title="velocity found, less the start", xlabel="x (m)", ylabel="depth (m)")
    bars.set(title="standard deviation of every depth", xlabel="x (m)", ylabel="depth (m)")
    horizon.set(title="a horizon and its standard deviation", xlabel="x (m)", ylabel="y (m)")
    figure.savefig(target, dpi=90)


if __name__ == "__main__":
    draw(*sys.argv[1:])
