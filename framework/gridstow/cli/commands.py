"""The command line. Each command imports what it needs, so that --help is instant."""

from __future__ import annotations

import argparse
import json
import logging
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridstow import __version__, progress
from gridstow.errors import GridstowError, InputError

if TYPE_CHECKING:
    from gridstow.results.plan import Plan

INFEASIBLE, INTERRUPTED = 3, 130
_log = logging.getLogger("gridstow")
_SERIES_FLAGS: dict[str, dict[str, Any]] = {
    "column": {"action": "append", "help": "the column of values; several are added up"},
    "time-column": {"help": "the column of stamps"},
    "timezone": {"help": "of the stamps, such as Europe/Berlin"},
    "unit": {"help": "such as kW, MW, kWh or EUR/MWh"},
    "stamps": {"choices": ["start", "end"], "help": "which end of its interval a stamp marks"},
    "date-order": {"choices": ["dmy", "mdy", "ymd"]},
    "decimal": {"choices": [".", ","], "metavar": "MARK"},
    "encoding": {},
    "sheet": {},
    "where": {
        "action": "append",
        "metavar": "COLUMN=VALUE",
        "help": "keep only these rows of a long table; several values of one column are joined",
    },
    "running-total": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether the values are a meter's running total (found from their shape)",
    },
    "gaps": {"choices": ["refuse", "interpolate", "zero", "skip_days"]},
    "year": {"type": int, "help": "the year to keep, or that of dates which have none"},
    "per-kw": {
        "type": lambda text: text if text == "peak" else float(text),
        "metavar": "KW",
        "help": "divide by this rating, or by the word peak",
    },
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gridstow",
        description="Plan storage and upgrades for a distribution feeder at the lowest net cost.",
        epilog="Exit status: 0 done, 1 solver or check failed, 2 bad input, 3 infeasible, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"gridstow {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, about: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=about, description=about)
        own.set_defaults(run=run)
        return own

    init = command("init", _init, "write a commented study for a network")
    plan = command("plan", _plan, "search for the best design")
    dispatch = command("dispatch", _dispatch, "operate and cost one design")
    backtest = command("backtest", _backtest, "run one design step by step, without foresight")
    compare = command("compare", _compare, "plan variants of a study and set them side by side")
    inspect = command("inspect", _inspect, "show how a study, network or series was read")
    report = command("report", _report, "draw report.html again from saved results")
    export = command("export", _export, "write a plan for OpenDSS or pandapower, to check it there")
    listing = command("plugins", _plugins, "list what is installed, with its parameters")

    init.add_argument(
        "network", metavar="NETWORK", help="a network file, a folder of tables, or simbench:CODE"
    )
    init.add_argument(
        "--out", type=Path, default=Path("study.toml"), help="a .toml file or a folder (study.toml)"
    )
    compare.add_argument(
        "files", metavar="FILE", type=Path, nargs="+", help="a comparison file, or several studies"
    )
    inspect.add_argument("file", metavar="FILE")
    for own in (report, export):
        own.add_argument("folder", metavar="DIR", type=Path)
    export.add_argument("--out", metavar="DIR", type=Path, help="the folder for the files (DIR/export)")
    export.add_argument("--network", metavar="FILE", help="the network's file, if it has moved")
    export.add_argument("--year", metavar="N", type=int, help="the year of the project to write (1)")
    export.add_argument("--future", metavar="NAME", help="the future to write (the likeliest)")
    export.add_argument("--call", choices=["up", "down"], help="with all that reserve fully called")
    export.add_argument("--study", metavar="FILE", help="for another year: the study's file, if it has moved")
    for own in (dispatch, backtest):
        own.add_argument(
            "--design", metavar="FILE", type=Path, required=True, help="such as a plan's design.csv"
        )
    for own in (plan, dispatch, backtest):
        own.add_argument("study", metavar="STUDY", type=Path)
    for own in (plan, dispatch, backtest, compare):
        own.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder for the results")
    for own in (plan, dispatch, backtest, compare, inspect):
        own.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="override a dotted key of the study",
        )
    for own in (plan, dispatch, backtest, compare):
        own.add_argument("--workers", metavar="N", type=int, help="local processes (one a core, at most 8)")
        own.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    for own in (plan, compare):
        own.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    for own in (init, inspect):
        own.add_argument("--base-kv", type=float, metavar="KV", help="for a table of lines")
        own.add_argument("--slack", action="append", default=[], metavar="BUS", help="for a table of lines")
        own.add_argument("--base-mva", type=float, metavar="MVA", help="for tables in per unit")
    for own in (inspect, listing):
        own.add_argument("--json", action="store_true")
    for flag, settings in _SERIES_FLAGS.items():
        inspect.add_argument(f"--{flag}", **settings)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if argv is None:
        from gridstow.cli.start_up import hurry

        hurry(needs_dask=bool(getattr(arguments, "scheduler", None)))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    handler, level = logging.StreamHandler(), _log.level
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    _log.propagate = False
    try:
        with progress.shown(sys.stderr.isatty()):
            return arguments.run(arguments) or 0
    except GridstowError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("Interrupted before there was a result to write.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        _log.removeHandler(handler)
        _log.setLevel(level)
        _log.propagate = True


def _resources(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        "progress": sys.stderr.isatty(),
        **{
            key: own
            for key, own in vars(arguments).items()
            if key in ("out", "workers", "scheduler", "resume")
        },
    }


def _plan(arguments: argparse.Namespace) -> int:
    from gridstow import plan, read_study

    result = plan(read_study(arguments.study, arguments.set), **_resources(arguments))
    return _plan_shown(result, arguments.out)


def _dispatch(arguments: argparse.Namespace) -> int:
    from gridstow import dispatch, read_study

    result = dispatch(read_study(arguments.study, arguments.set), arguments.design, **_resources(arguments))
    return _plan_shown(result, arguments.out)


def _backtest(arguments: argparse.Namespace) -> int:
    from gridstow import backtest, read_study

    result = backtest(read_study(arguments.study, arguments.set), arguments.design, **_resources(arguments))
    return _plan_shown(result, arguments.out)


def _compare(arguments: argparse.Namespace) -> int:
    from gridstow import compare
    from gridstow.files.studies.variants import read_variants

    comparison = compare(read_variants(arguments.files, arguments.set), **_resources(arguments))
    return _shown(comparison, list(comparison.plans.values()), arguments.out)


def _plan_shown(plan: Plan, folder: Path) -> int:
    from gridstow.results.terminal import describe_plan

    # Why a plan is infeasible goes to standard error instead.
    return _shown(describe_plan(plan.summary, verdict=plan.feasible), [plan], folder)


def _shown(result: object, plans: Sequence[Plan], folder: Path) -> int:
    for note in dict.fromkeys(note for plan in plans for note in plan.summary["notes"]):
        _log.warning(f"note: {note}")
    print(result, flush=True)
    for plan in plans:
        if not plan.feasible:
            _log.error(f"{plan.summary['name']}: {plan.summary['message']}")
    _log.info(f"Wrote {folder / 'report.html'} and the results beside it.")
    if any(plan.summary.get("search", {}).get("interrupted") for plan in plans):
        _log.info("To go on, give the same command with --resume.")
        return INTERRUPTED
    return 0 if any(plan.feasible for plan in plans) else INFEASIBLE


def _inspect(arguments: argparse.Namespace) -> None:
    from gridstow import inspect

    given = {flag.replace("-", "_"): getattr(arguments, flag.replace("-", "_")) for flag in _SERIES_FLAGS}
    options = {key: value for key, value in given.items() if value is not None}
    if "where" in options:
        if not all("=" in rule for rule in options["where"]):
            raise InputError("--where takes COLUMN=VALUE.")
        rules, options["where"] = options["where"], {}
        for column, value in (rule.split("=", 1) for rule in rules):
            options["where"].setdefault(column, []).append(value)
    _print(inspect(arguments.file, arguments.set, **_bases(arguments), **options), arguments.json)


def _bases(arguments: argparse.Namespace) -> dict[str, Any]:
    return {key: getattr(arguments, key) for key in ("base_kv", "slack", "base_mva")}


def _plugins(arguments: argparse.Namespace) -> None:
    from gridstow.cli.catalogue import catalogue

    _print(catalogue(), arguments.json)


def _init(arguments: argparse.Namespace) -> None:
    from gridstow.cli.starter import write_study

    path = write_study(arguments.network, arguments.out, **_bases(arguments))
    _log.info(
        f"Wrote {path}. Put your own prices and profiles in it, or run it as it stands:\n"
        f"  gridstow plan {path} --out out"
    )


def _report(arguments: argparse.Namespace) -> None:
    from gridstow import Comparison, Plan
    from gridstow.files.atomic import write_text
    from gridstow.results.comparison import INDEX
    from gridstow.results.folder import DATA, REPORT
    from gridstow.results.report.page import comparison_page, plan_page

    folder = arguments.folder
    saved = [path for path in (folder / DATA, folder / INDEX) if path.is_file()]
    if saved and max(saved, key=os.path.getmtime).name == INDEX:
        page = comparison_page(Comparison.load(folder))
    else:
        page = plan_page(Plan.load(folder))
    write_text(folder / REPORT, page)
    _log.info(f"Wrote {folder / REPORT}.")


def _export(arguments: argparse.Namespace) -> None:
    from gridstow import export

    options = {key: getattr(arguments, key) for key in ("network", "year", "future", "study", "call")}
    files = export(arguments.folder, arguments.out, **options)
    _log.info(f"Wrote {', '.join(own.name for own in files)} in {files[0].parent}.")


def _print(content: Mapping[str, Any], as_json: bool) -> None:
    print(json.dumps(content, indent=2) if as_json else "\n".join(_outline(content)), flush=True)


def _outline(content: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    for key, value in content.items():
        if isinstance(value, Mapping):
            line = ", ".join(f"{name} = {_short(own)}" for name, own in value.items())
            if len(indent + key + line) < 96 and not any(
                isinstance(own, Mapping | list) for own in value.values()
            ):
                yield f"{indent}{key}: {line or 'none'}"
            else:
                yield f"{indent}{key}:"
                yield from _outline(value, indent + "  ")
        elif isinstance(value, list) and any(isinstance(own, str) and " " in own for own in value):
            yield f"{indent}{key}:"
            yield from (f"{indent}  - {own}" for own in value)
        else:
            yield f"{indent}{key}: {_short(value)}"


def _json_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_json_text, value))}]"
    return "none" if value is None else json.dumps(value, ensure_ascii=False)


def _short(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.7g}"
    return value if isinstance(value, str) else _json_text(value)
