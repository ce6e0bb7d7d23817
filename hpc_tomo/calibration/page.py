"""The page of a calibration: stated against observed coverage."""

from hpc_tomo.calibration.coverage import ALLOWED_MISS, JUDGED, LEVELS
from hpc_tomo.report.figures import AFTER, BEFORE, MOST_COLUMNS
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.page import render
from hpc_tomo.report.parts import Listing, Plot, Section
from hpc_tomo.results.tree import Results


def _curves(results: Results) -> Panels:
    names, observed, errors = (
        results.groups["coverage"][key].values for key in ("quantity", "observed", "standard_error")
    )
    figure = Panels(len(names), MOST_COLUMNS, 3.2)
    for axes, name, shares, error in zip(figure.panels, names, observed, errors, strict=True):
        axes.plot([0, 100], [0, 100], color=BEFORE, linestyle="--")
        axes.errorbar(100 * LEVELS, 100 * shares, 200 * error, fmt=".-", color=AFTER)
        axes.set(title=name, xlabel="stated (%)", ylabel="observed (%)", xlim=(0, 100), ylim=(0, 100), aspect="equal")
    return figure


def calibration_page(title: str, job_text: str, results: Results) -> str:
    summary = results.summary.as_dict()
    sentences = [
        f"{summary['truths']} truths were drawn from the job's prior. Its picks were simulated in each, with its "
        f"stated noise, and inverted; on average {summary['share_of_picks_used']:.0%} of them could be used.",
        f"A quantity fails if its coverage misses by more than {100 * ALLOWED_MISS:g} points and by more than chance.",
        "This tests the method on the job's geometry. It cannot test whether the prior and noise are the earth's.",
    ]
    if summary["unconverged"]:
        sentences.append(f"{summary['unconverged']} of the inversions did not converge; they are counted too.")
    if summary["inequalities_lifted"]:
        sentences.append("The job's inequalities were lifted, as draws from the prior do not keep to them.")
    if any(name.startswith("horizon ") for name in summary["coverage"]):
        sentences.append("Horizons are tested without their errors of interpretation, and without ties to wells.")
    rows = [
        [name, *(f"{100 * found[f'cover_{key}']:.1f} ± {100 * found[f'error_{key}']:.1f}" for key in JUDGED)]
        for name, found in summary["coverage"].items()
    ]
    table = Listing(["quantity", *(f"within the {100 * LEVELS[k]:g}% interval (%)" for k in JUDGED.values())], rows)
    headline = "The bars need care" if results.warnings else "The bars cover as they state"
    caption = "How often intervals held the truth, with two standard errors. Below the diagonal, bars are too narrow."
    body = [Section("Coverage", [table, Plot(caption, _curves, results)])] if rows else []
    return render(f"Calibration of {title}", headline, sentences, results.warnings, body, job_text)
