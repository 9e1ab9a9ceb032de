"""The list of commands."""

from importlib.metadata import version
from typing import Annotated

import typer

from loopwright.cli import (
    assess,
    backups,
    bump,
    doctor,
    files,
    identify,
    live,
    operate,
    probe,
    recorded,
    safe,
    serve,
    simulate,
    stress,
    sweep,
    tune,
    users,
)

app = typer.Typer(
    help="A soft PLC for process control. FILE is a path, or the name of a shipped example.",
    epilog="Exit status: 0 done, 1 ran but failed or was refused, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"loopwright {version('loopwright')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


for command in (
    live.demo,
    files.examples,
    files.init,
    files.check,
    files.schema,
    simulate.sim,
    live.hil,
    serve.plant,
    live.run,
    safe.safe,
    probe.probe,
    doctor.doctor,
):
    app.command()(command)
for name, operation in (
    ("status", operate.status),
    ("why", operate.why),
    ("get", operate.get),
    ("set", operate.set_),
    ("reset", operate.reset),
    ("ack", operate.ack),
    ("shelve", operate.shelve),
    ("force", operate.force),
    ("bypass", operate.bypass),
    ("reload", operate.reload),
):
    settings = operate.NEGATIVE_NUMBERS if name in ("set", "force") else None
    app.command(name, context_settings=settings, rich_help_panel="Operating a running plant")(operation)
app.add_typer(users.app, name="user", rich_help_panel="Operating a running plant")
for reading in (recorded.history, recorded.replay, backups.backup, backups.restore):
    app.command(rich_help_panel="Records")(reading)
for engineering in (identify.identify, bump.bump, tune.tune, assess.assess, sweep.sweep, stress.stress):
    app.command(rich_help_panel="Engineering")(engineering)
