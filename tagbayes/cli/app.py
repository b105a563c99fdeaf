"""The command line's arguments and exit status. It imports nothing heavy until a command runs."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import typer

from tagbayes.cli.interrupt import stop_on_interrupt
from tagbayes.cli.remedies import Remedies
from tagbayes.errors import InputError, TagBayesError
from tagbayes.inference.compiler.garbage import rare_collection
from tagbayes.version import __version__

FAILED, BAD_INPUT, NOT_CONVERGED = 1, 2, 3

app = typer.Typer(
    help="Natural and fishing mortality from tag releases and returns. Rates are per year and "
    "lengths in cm.\n\nExit status: 0 success; 2 bad input; 3 results written but not converged.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

AnalysisFile = Annotated[Path, typer.Argument(metavar="ANALYSIS", help="A TOML analysis file.")]
DataOrAnalysis = Annotated[
    Path, typer.Argument(metavar="DATA_OR_ANALYSIS", help="Tag data, or a .toml analysis file.")
]
AnalysisOrFit = Annotated[
    Path,
    typer.Argument(metavar="ANALYSIS_OR_FIT", help="An analysis file, a fit.nc or its folder."),
]
DataFile = Annotated[Path, typer.Option(metavar="FILE", help="The .csv or .tag file to write.")]
Recaptures = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A separate table of recaptures.")
]
Setting = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A key of [data], such as date_order=dmy or columns.count=N. Repeatable.",
    ),
]
Folder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Variant = Annotated[
    str | None, typer.Option(metavar="NAME", help="A variant; by default [model] as it stands.")
]
Method = Annotated[
    str | None,
    typer.Option(
        metavar="nuts|laplace|mle", help="By default nuts, or laplace for the integrated model."
    ),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Makes the run repeatable.")]
Draws = Annotated[
    int | None, typer.Option(metavar="N", help="Draws in each chain; by default as many as needed.")
]
TargetAccept = Annotated[
    float | None, typer.Option(metavar="P", help="Nearer 1 takes smaller steps; by default 0.9.")
]


Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes; by default one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run the fits on.")
]


@contextmanager
def _commands(module: str = "commands", remedies: Remedies | None = None) -> Iterator[ModuleType]:
    from tagbayes.inference.progress import working

    try:
        with working("Working"):
            yield import_module(f"tagbayes.cli.{module}")
    except TagBayesError as error:
        print(f"Error: {(remedies or Remedies()).reword(str(error))}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None


@contextmanager
def _reading(
    file: Path, recaptures: Path | None, setting: list[str] | None
) -> Iterator[tuple[ModuleType, dict[str, Any]]]:
    """Yield the commands that read data, and the settings given for that."""
    from tagbayes.cli.analysis import is_analysis
    from tagbayes.cli.reading import REMEDIES, reading_settings

    with _commands():
        reading = reading_settings(recaptures, setting)
    with _commands(remedies=None if is_analysis(file) else REMEDIES) as commands:
        yield commands, reading


def _studies(flags: dict[str, Any]) -> AbstractContextManager[ModuleType]:
    """Return the commands that fit. A flag overrides the file, so its remedy must be a flag."""
    given = [name for name, value in flags.items() if value is not None]
    return _commands("studies", Remedies(flags=given))


def _finish(converged: bool) -> None:
    from tagbayes.inference.progress import Reporter

    if not converged:
        Reporter(True).say("NOT CONVERGED: the results are written, but see their warnings.")
        raise typer.Exit(NOT_CONVERGED)


def _examine(
    name: str,
    source: Path,
    out: Path,
    variant: str | None,
    seed: int | None,
    workers: int | None,
    scheduler: str | None,
    **flags: Any,
) -> None:
    where = {"workers": workers, "scheduler": scheduler}
    with _commands("diagnostics") as commands:
        _finish(commands.examine(name, source, out, variant, seed, where, flags))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"tagbayes {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default, a folder of that name.")
    ] = None,
) -> None:
    """Write a ready example, or list them."""
    with _commands("examples") as commands:
        commands.show_or_write(name, out)


@app.command()
def check(
    file: DataOrAnalysis,
    recaptures: Recaptures = None,
    setting: Setting = None,
    account: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the account, with every row, as CSV.")
    ] = None,
) -> None:
    """Show what was read, and what was set aside and why."""
    with _reading(file, recaptures, setting) as (commands, reading):
        commands.check(file, reading, account)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="DATA", help="A file of tag data.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "analysis.toml"
    ),
    recaptures: Recaptures = None,
    setting: Setting = None,
) -> None:
    """Write a commented starter analysis file."""
    with _reading(file, recaptures, setting) as (commands, reading):
        commands.init(file, out, reading)


@app.command()
def convert(
    file: DataOrAnalysis, out: DataFile, recaptures: Recaptures = None, setting: Setting = None
) -> None:
    """Write tag data as a plain CSV or a MULTIFAN-CL .tag file."""
    with _reading(file, recaptures, setting) as (commands, reading):
        commands.convert(file, out, reading)


@app.command()
def fit(
    analysis: AnalysisFile,
    out: Folder,
    method: Method = None,
    variant: Variant = None,
    seed: Seed = None,
    draws: Draws = None,
    target_accept: TargetAccept = None,
) -> None:
    """Fit one model."""
    options = {"method": method, "seed": seed, "draws": draws, "target_accept": target_accept}
    with _studies(options) as commands:
        _finish(commands.fit(analysis, out, variant, options))


@app.command()
def compare(
    analysis: AnalysisFile,
    out: Folder,
    method: Method = None,
    seed: Seed = None,
    draws: Draws = None,
    target_accept: TargetAccept = None,
    threshold: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The change in M that matters; 0.2.")
    ] = None,
    leave_out: Annotated[
        str | None, typer.Option(metavar="event|fold|programme", help="By default, event.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit every variant, and say whether M differs."""
    options = {"method": method, "seed": seed, "draws": draws, "target_accept": target_accept}
    where = {"workers": workers, "scheduler": scheduler}
    flags = {"threshold": threshold, "leave_out": leave_out}
    with _studies(options) as commands:
        _finish(commands.compare(analysis, out, options, where, flags))


@app.command()
def sensitivity(
    analysis: AnalysisFile,
    out: Folder,
    method: Method = None,
    variant: Variant = None,
    seed: Seed = None,
    draws: Draws = None,
    target_accept: TargetAccept = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="SCENARIO:WEIGHT", help="For each one to pool; by default, equal."),
    ] = None,
) -> None:
    """Find which priors and settings M depends on, and pool M over them.

    Scenarios come from the [sensitivity] table; by default, other reporting, growth and mixing.
    """
    options = {"method": method, "seed": seed, "draws": draws, "target_accept": target_accept}
    where = {"workers": workers, "scheduler": scheduler}
    with _studies(options) as commands:
        _finish(commands.sensitivity(analysis, out, variant, options, where, weight))


@app.command()
def power(
    analysis: AnalysisFile,
    out: Folder,
    method: Annotated[
        str | None, typer.Option(metavar="nuts|laplace|mle", help="By default, laplace.")
    ] = None,
    variant: Variant = None,
    seed: Seed = None,
    replicates: Annotated[
        int | None, typer.Option(metavar="N", help="Data sets for each case; by default 100.")
    ] = None,
    change: Annotated[
        list[float] | None,
        typer.Option(metavar="SHARE", help="A change in M to look for; 0.3. Repeatable."),
    ] = None,
    programme: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Whose M changes; the last. Repeatable."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate the precision of M, and the chance of finding a change in it.

    True values come from the [simulate] table, or else from a fit to the analysis's own returns.
    """
    where = {"workers": workers, "scheduler": scheduler}
    flags = {"replicates": replicates, "change": change, "programme": programme}
    options = {"method": method, "seed": seed}
    with _studies(options) as commands:
        _finish(commands.power(analysis, out, variant, options, where, flags))


@app.command()
def retrospective(
    source: AnalysisOrFit,
    out: Folder,
    peels: Annotated[
        int | None, typer.Option(metavar="N", help="The most years to take away; 5.")
    ] = None,
    variant: Variant = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Refit an assessment without its last years, and give Mohn's rho."""
    _examine("retrospective", source, out, variant, seed, workers, scheduler, peels=peels)


@app.command()
def jitter(
    source: AnalysisOrFit,
    out: Folder,
    starts: Annotated[int | None, typer.Option(metavar="N", help="By default, 10.")] = None,
    size: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="Of each prior's sd; by default 1, or 0.25 for an assessment."
        ),
    ] = None,
    variant: Variant = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Search for a fit's modes again, from random starting values."""
    _examine("jitter", source, out, variant, seed, workers, scheduler, starts=starts, size=size)


@app.command()
def profile(
    source: AnalysisOrFit,
    out: Folder,
    over: Annotated[str | None, typer.Option(metavar="M|scale", help="By default, both.")] = None,
    factor: Annotated[
        list[float] | None,
        typer.Option(metavar="X", help="A multiple of the estimate; 0.7 to 1.4. Repeatable."),
    ] = None,
    variant: Variant = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Show what each kind of an assessment's data says of M and of the stock's size."""
    _examine(
        "profile", source, out, variant, seed, workers, scheduler, over=over, factors=factor or None
    )


@app.command()
def simulate(
    analysis: AnalysisFile,
    out: DataFile,
    variant: Variant = None,
    seed: Seed = None,
) -> None:
    """Simulate returns from the analysis's releases.

    True values come from the [simulate] table; any that it leaves out are drawn from the priors.
    """
    with _commands() as commands:
        commands.simulate(analysis, out, variant, seed)


@app.command()
def report(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FIT_OR_DIR", help="A fit.nc, an ensemble.nc, or a command's --out."
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, report.html there.")
    ] = None,
) -> None:
    """Write the HTML report of saved results."""
    with _commands("saved") as commands:
        commands.report(source, out)


@app.command()
def export(
    source: Annotated[
        Path, typer.Argument(metavar="FIT", help="A fit.nc or ensemble.nc, or its folder.")
    ],
    to: Annotated[str, typer.Option(metavar="ss3|mfcl|csv", help="The program to write for.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, it is printed.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="Posterior draws, for an ensemble.")
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(
            metavar="month|quarter|year", help="An age's width; for ss3 a year, for csv a quarter."
        ),
    ] = None,
    season_months: Annotated[
        int | None,
        typer.Option(metavar="N", help="For ss3 with one season: the months that it declares."),
    ] = None,
    ages: Annotated[
        int | None, typer.Option(metavar="N", help="Age classes; for ss3, Nages + 1.")
    ] = None,
    first_age: Annotated[
        float | None, typer.Option(metavar="YEARS", help="When the first begins.")
    ] = None,
    L1: Annotated[
        float | None, typer.Option("--L1", metavar="CM", help="Or else the length then.")
    ] = None,
    t0: Annotated[float | None, typer.Option(metavar="YEARS", help="Age at length zero.")] = None,
    programme: Annotated[str | None, typer.Option(metavar="NAME", help="For its own M.")] = None,
    assessment: Annotated[
        Path | None, typer.Option(metavar="FRQ", help="Use its age classes and growth curve.")
    ] = None,
) -> None:
    """Write M at age for a stock assessment, in its program's units."""
    given: dict[str, Any] = {"step": step, "ages": ages, "first_age": first_age, "L1": L1, "t0": t0}
    given |= {"programme": programme, "season_months": season_months, "assessment": assessment}
    with _commands("saved", Remedies(flags=[*given, "draws", "method"])) as commands:
        _finish(commands.export(source, to, out, draws, given))


@app.command()
def priors(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the library of priors, or show one set or prior."""
    with _commands() as commands:
        commands.priors(name)


@app.command()
def life_history(
    traits: Annotated[
        list[str], typer.Argument(metavar="KEY=VALUE...", help="tmax, Linf, K, temperature, ...")
    ],
    estimator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="One to mix in the prior. Repeatable.")
    ] = None,
) -> None:
    """Predict M from longevity or growth, as in: life-history tmax=15 K=0.35."""
    with _commands() as commands:
        commands.life_history(traits, estimator)


def main() -> None:
    """Run the command line."""
    stop_on_interrupt()
    os.environ["MPLBACKEND"] = "Agg"  # reports open no windows
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # users' labels may not suit the terminal
        if sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ:
            sys.stdout.reconfigure(encoding="utf-8")  # or output sent to a file would lose them
    atexit.register(gc.freeze)  # or the last collection would walk every graph, for a second
    with rare_collection():
        app(prog_name="tagbayes")
