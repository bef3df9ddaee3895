"""python -m tlmpi picture: one configuration in space and time."""

import argparse
import math

from tlmpi.cluster.console import Console
from tlmpi.commands import add_config_arguments, config_from
from tlmpi.errors import TlmpiError
from tlmpi.paths import shown
from tlmpi.picture.history import MODE, SPECIES, history_of, system_for, usual_span
from tlmpi.plan.measured import names_measurement
from tlmpi.plotting import IMAGE_FORMATS, import_matplotlib
from tlmpi.progress import Progress
from tlmpi.runner.measure import with_named_measurement
from tlmpi.storage.atomic import check_new, replacing
from tlmpi.storage.paths import format_of, named_after, output_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help=".png, .pdf, .svg, .eps or .csv; default: NAME.png")
    add(
        "--until",
        type=_time,
        metavar="T",
        help="the last time; default: some crossings at the top rate",
    )
    add("--from", type=_time, default=0.0, dest="first", metavar="T", help="the first; default: 0")
    add("--by", type=_by, default=SPECIES, metavar="WHAT", help="species (default) or mode")
    add("--overwrite", action="store_true", help="replace an existing file")


def main(arguments: argparse.Namespace) -> int:
    config = config_from(arguments, needs_lags=False)
    given = arguments.output
    output = named_after(config.name, ".png") if given is None else output_path(given)
    kind = format_of(output, (*IMAGE_FORMATS, "csv"))
    check_new(output, arguments.overwrite)
    import_matplotlib()
    from tlmpi.picture import drawing

    if kind != "csv":
        drawing.require_few_panels(config.model.lanes)
    if names_measurement(config):
        config = with_named_measurement(config)[0]
    system, first, last = system_for(config), arguments.first, arguments.until
    if (last := first + usual_span(config, system) if last is None else last) <= first:
        raise TlmpiError(f"there is no time to draw from {first:g} until {last:g}; change either")
    seed, console = config.run.seed if config.run else None, Console(speaks=True)
    console.warn(*(f"note: {note}" for note in config.notes + getattr(config.model, "notes", [])))
    with Progress(0.0, console) as progress:
        history = history_of(system, arguments.by, (first, last), seed, progress.update)
    content = drawing.csv_of(history) if kind == "csv" else drawing.image_of(history, kind)
    with replacing(output) as draft:
        draft.write_bytes(content)
    console.say(
        f"Wrote {shown(output)}: L = {system.L}, t = {first:.12g} to {last:.12g}, seed "
        f"{history.seed}."
    )
    return 0


def _time(text: str) -> float:
    try:
        if 0 <= (time := float(text)) < math.inf:
            return time
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r:.80} is no time; give a number from 0 up")


def _by(text: str) -> str:
    if text in (MODE, "modes"):
        return MODE
    if text in (SPECIES, "lane", "lanes"):
        return SPECIES
    raise argparse.ArgumentTypeError(f"{text!r:.80} is unknown; give species or mode")
