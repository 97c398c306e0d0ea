"""The commands and their options. Heavy imports wait, so that `--help` is instant."""

import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from tailcast import JobError, JobFailed, __version__

INTERRUPTED = 130

app = typer.Typer(
    help="Failure probabilities and means of an expensive simulator, with error bars that hold.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _option(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, **settings)


JobFile = Annotated[Path, typer.Argument(help="A TOML or JSON job file.", metavar="JOB")]
Settings = Annotated[
    list[str] | None,
    _option("Change one key, such as stop.rel_error=0.05.", "--set", metavar="KEY=VALUE"),
]
Slots = Annotated[
    int | None,
    _option("Calls at once on this machine (default: its cores). 0 calls the model unguarded."),
]
Scheduler = Annotated[
    str | None,
    _option("A Dask scheduler to use instead (or TAILCAST_SCHEDULER).", metavar="ADDRESS"),
]
Store = Annotated[
    str | None,
    _option("Where calls are kept (default: TAILCAST_STORE, or .tailcast/).", metavar="PATH"),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"tailcast {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, _option("Show the version.", "--version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _read(path: Path, settings: list[str] | None) -> dict[str, Any]:
    from tailcast.job.changes import parse_setting, with_key
    from tailcast.job.files import read_job

    job = read_job(path)
    for setting in settings or ():
        job = with_key(job, *parse_setting(setting))
    return job


@app.command()
def run(
    job: JobFile,
    json: Annotated[bool, _option("Print the result alone, as JSON.", "--json")] = False,
    seed: Annotated[int | None, _option("Use this seed, and not the job's.")] = None,
    settings: Settings = None,
    slots: Slots = None,
    scheduler: Scheduler = None,
    store: Store = None,
    fresh: Annotated[bool, _option("Ignore stored calls; delete none.", "--fresh")] = False,
    retry_failed: Annotated[
        bool, _option("Make the stored calls that failed again.", "--retry-failed")
    ] = False,
) -> None:
    """Run a job. The same command resumes it, and a tighter stop rule extends it."""
    raw = _read(job, settings) | ({} if seed is None else {"seed": seed})

    from tailcast.cli.watch import watch
    from tailcast.engine.engine import Engine

    with Engine(store, slots, scheduler) as engine:
        watch(engine.new_run(engine.plan(raw, job.parent), fresh, retry_failed), as_json=json)


@app.command()
def check(job: JobFile, settings: Settings = None) -> None:
    """Make one call at the median inputs, and show it in full."""
    raw = _read(job, settings)

    from tailcast.cli.check import show_check
    from tailcast.job.plan import make_plan

    show_check(make_plan(raw, job.parent), job)


@app.command()
def serve(
    host: Annotated[
        str, typer.Option(help="Any address but loopback needs a token in TAILCAST_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    models: Annotated[
        Path | None, _option("Each DIR/NAME/job.toml becomes the model NAME.", metavar="DIR")
    ] = None,
    slots: Slots = None,
    scheduler: Scheduler = None,
    store: Store = None,
) -> None:
    """Accept jobs by REST, and take up the unfinished ones in the store."""
    from tailcast.api.server import serve_forever
    from tailcast.engine.engine import Engine

    with Engine(store, slots, scheduler) as engine:
        serve_forever(engine, models, host, port)


def main() -> None:
    # A terminal that closes, or a batch system's warning, ends the job as Ctrl-C does.
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if stop != signal.SIGHUP or signal.getsignal(stop) is not signal.SIG_IGN:  # nohup
            signal.signal(stop, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="tailcast")
    except (JobError, JobFailed) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, JobError) else 1)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
