"""The commands and their options. JAX is imported only once a command has work to do."""

import contextlib
import enum
import gc
import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxod import __version__
from jaxod.cli._terminal import printable, working

if TYPE_CHECKING:
    from jaxod.cli._output import CommandOutput

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2

app = typer.Typer(
    help="Fit and propagate orbits. Start with: jaxod demo --out my-orbit",
    epilog="Exit codes: 0 done, 1 did not converge or stopped early, 2 bad input. Units are SI and radians.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Method(enum.StrEnum):
    BATCH = "batch"
    EKF = "ekf"
    UKF = "ukf"


class Run(enum.StrEnum):
    PROPAGATE = "propagate"
    FIT = "fit"


ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO.toml", help="The scenario file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the summary.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results to this folder.")]
MethodOption = Annotated[
    Method | None,
    typer.Option(case_sensitive=False, help="The estimator. Default: the scenario's, or else batch."),
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxod {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Options that come before the command."""


@app.command()
def demo(method: MethodOption = None, as_json: AsJson = False, out: Out = None) -> None:
    """Fit a packaged scenario to simulated tracking.

    With --out, the scenario and its tracking file are left there too, as a template.
    """
    with _running(f"demo {method}"):
        from jaxod.cli._demo import run_demo

        output = run_demo(method, out)
    _finish(output, as_json)


@app.command()
def fit(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A scenario, a table of fixes, or an SP3, CPF, OEM, STK, MPC or IOD file."
        ),
    ],
    method: MethodOption = None,
    target: Annotated[
        str | None, typer.Option("--object", metavar="ID", help="Which object, if the file has several.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="A date, or a duration from the first record.")
    ] = None,
    span: Annotated[
        str | None, typer.Option(metavar="DURATION", help="How much to fit. Default: 1d; all of astrometry.")
    ] = None,
    space_weather: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Indices for drag. Default: constant ones.")
    ] = None,
    stations: Annotated[
        Path | None,
        typer.Option(
            "--stations", "--sites", metavar="FILE", help="For IOD lines. Default: sites.txt beside them."
        ),
    ] = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A filter's fit.npz, to go on with later tracking.")
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Fit an orbit to a scenario's tracking data, an ephemeris, a receiver's fixes or astrometry.

    An SP3, CPF, OEM, STK, MPC or IOD file, or a table of fixes, needs no scenario and no first guess: forces
    and solve-fors are chosen and printed, and --out leaves them as a scenario to edit. --object, --start,
    --span, --space-weather and --stations are for such a file.
    """
    with _running(f"fit {file} {method}"):
        from jaxod.cli._fit.bare_file import run_fit_file

        output = run_fit_file(
            file,
            method,
            out,
            target=target,
            start=start,
            span=span,
            space_weather=space_weather,
            resume=resume,
            stations=stations,
        )
    _finish(output, as_json)


@app.command()
def propagate(
    scenario: ScenarioPath,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="The first row. Default: the epoch.")
    ] = None,
    stop: Annotated[str | None, typer.Option(metavar="TIME", help="The last row. Default: 1d.")] = None,
    step: Annotated[str | None, typer.Option(metavar="DURATION", help="Between rows. Default: 60s.")] = None,
    events: Annotated[
        list[str] | None,
        typer.Option("--event", metavar="EVENT", help="List when it happens. May be repeated."),
    ] = None,
    stop_at: Annotated[str | None, typer.Option(metavar="EVENT", help="End there, if before --stop.")] = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Propagate a scenario's state to an ephemeris.

    A DURATION is like 90s, 10min, 6h or 2d. A TIME is a duration from the epoch, which may be negative,
    or a date like "2025-03-01T12:00:00 UTC". The scenario's [propagate] table replaces the defaults.
    An EVENT is periapsis, apoapsis, ascending_node, descending_node, eclipse_entry, eclipse_exit, or the
    name of one of the scenario's [events] tables.
    """
    with _running(f"propagate {scenario}"):
        from jaxod.cli._propagate import run_propagate

        output = run_propagate(scenario, start, stop, step, out, events=events, stop_at=stop_at)
    _finish(output, as_json)


@app.command()
def simulate(
    scenario: ScenarioPath,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Of the noise. Default: the scenario's, or else 0.")
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Schedule the passes of a scenario's stations and simulate their tracking.

    The scenario's [simulate] table gives the kinds, times and limits. With --out, the observations are
    written as tracking.tdm (tracking.csv if there are fixes), which jaxod fit reads.
    """
    with _running(f"simulate {scenario}"):
        from jaxod.cli._simulate import run_simulate

        output = run_simulate(scenario, seed, out)
    _finish(output, as_json)


@app.command()
def montecarlo(
    scenario: ScenarioPath,
    run: Annotated[
        Run | None, typer.Option(case_sensitive=False, help="What each sample does. Default: propagate.")
    ] = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="How many. Default: 1000.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the draws. Default: 0.")] = None,
    stop: Annotated[str | None, typer.Option(metavar="TIME", help="Where a propagation ends.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep finished blocks here, and resume from them.")
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Propagate, or simulate and fit, many dispersed copies of a scenario.

    Their scatter is compared with the linear covariance. The scenario's [montecarlo] table replaces the
    defaults, and says what to disperse; without it, that is [solve_for] and [consider], by their sigmas.
    """
    with _running(f"montecarlo {scenario}", spin=False):
        from jaxod.cli._monte_carlo import run_monte_carlo

        output = run_monte_carlo(
            scenario,
            out,
            run=run,
            samples=samples,
            seed=seed,
            stop=stop,
            scheduler=scheduler,
            checkpoint=checkpoint,
        )
    _finish(output, as_json)


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any file that jaxod reads.")],
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Say what a file holds: its format, records, times, stations and objects.

    The format is recognised by content. Notes count the records that jaxod cannot use.
    """
    with _running(None):
        from jaxod.cli._inspect import run_inspect

        output = run_inspect(file, out)
    _finish(output, as_json)


@contextlib.contextmanager
def _running(job: str | None, spin: bool = True) -> Iterator[None]:
    """Show that work goes on, keep standard output clear, and turn bad input into one message.

    `job` names the work for the cache. It is None if nothing is compiled, so that no device is needed.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        if spin:
            stack.enter_context(working("Working. A new kind of problem is compiled first."))
        from jaxod.numerics import InputError, JaxodError
        from jaxod.numerics._internal import loading_ahead, run_once

        stack.enter_context(run_once())
        if job is not None:
            stack.enter_context(loading_ahead(job))
        try:
            yield
        except JaxodError as error:
            stack.close()
            print(printable(f"Error: {error}"), file=sys.stderr)
            raise typer.Exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED) from None


def _finish(output: "CommandOutput", as_json: bool) -> None:
    print(output.json if as_json else printable(output.summary))
    if not output.succeeded:
        raise typer.Exit(EXIT_FAILED)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    try:
        app(arguments, prog_name="jaxod")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    return 0


def main() -> None:
    """The entry point of the `jaxod` command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A station's name may not fit the encoding.
    # Importing and tracing make millions of lasting objects, which the collector would visit again and again.
    gc.set_threshold(200_000, 20, 100)
    warnings.formatwarning = lambda message, *_, **__: printable(f"Warning: {message}\n")
    code = run()
    gc.freeze()  # and once more on the way out
    sys.exit(code)
