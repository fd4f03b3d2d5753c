"""The options of the commands that set failover up."""

from typing import Annotated

import typer

from ctrl.routing.backups import Protection

ProtectOption = Annotated[
    Protection, typer.Option("--protect", help="What a backup avoids: the link, or the neighbour too.")
]
HelloOption = Annotated[
    float,
    typer.Option(
        "--hello-interval", metavar="MS", min=1, max=60_000, help="Between hellos. Five missed fail a link."
    ),
]
HOLD = typer.Option(
    "--hold", metavar="MS", min=0, max=3_600_000, help="How long a link must be sound before traffic returns."
)
HoldOption = Annotated[float, HOLD]
