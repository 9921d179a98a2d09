"""`chargetide fleet`: for operators of many cars. Needs the `fleet` extra."""

import typer

command = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Keep many cars under one cap, or study what a fleet would do to the grid.

    \b
    Examples:
      chargetide fleet study --plug-log households/ --prices prices.csv --cars 200 --days 28
    """,
)
