"""The subcommands, their options and their help. Only the standard library, so that --help is instant."""

import argparse
import re
from argparse import ArgumentParser, _ArgumentGroup, _MutuallyExclusiveGroup
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from .._records.conditions import Conditions
from .._version import __version__
from . import values

_MAIN_JOB = "m-ZrO2 --vacancy O1 --neighbours 70 --model pedone2006 --out out"
_STATUSES = """\
exit status:
  0    success
  1    {}
  2    bad input, or earlier results in the way; nothing was written
  3    an unexpected failure (--traceback shows where)
  130  interrupted"""


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # No abbreviations: a script that used one would break when an option is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1/4 and -1e-3 are values too

    def error(self, message: str) -> NoReturn:
        message = message.removeprefix("argument ")
        raise ValueError(f"{message[0].upper()}{message[1:]} (see {self.prog} --help).")


class _AddDefect(argparse.Action):
    """Keeps a complex's members in the order typed, on which the choice of their sites depends."""

    def __call__(self, parser: Any, namespace: Any, words: Any, option_string: str | None = None) -> None:
        namespace.defects = [*namespace.defects, (self.const, words)]


class _FixInterstitial(argparse.Action):
    """Adds its axes to the words of the interstitial before it."""

    def __call__(self, parser: Any, namespace: Any, axes: Any, option_string: str | None = None) -> None:
        kind, words = namespace.defects[-1] if namespace.defects else ("", [])
        if not kind.endswith("interstitial"):
            parser.error("the option --fix must follow the --interstitial that it holds")
        namespace.defects = [*namespace.defects[:-1], (kind, [*words, axes])]


def build_parser() -> ArgumentParser:
    """The whole command's parser. Options that are not given are None, and the library's defaults hold."""
    parser = _Parser(
        prog="minim-relax",
        description="Relax point defects and crystals to a verified minimum, in eV and Angstrom.",
        epilog=f"example:\n  minim-relax defect {_MAIN_JOB}"
        "\n\nEach command has its own --help.\n\n"
        + _STATUSES.format("no minimum was reached, or the crystal is unstable; results are still written"),
    )
    parser.add_argument("--version", action="version", version=f"minim-relax {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (_add_defect, _add_optimize, _add_bulk, _add_survey, _add_migrate, _add_plot, _add_list):
        add(commands)
    return parser


def _new_command(
    commands: Any, name: str, summary: str, examples: list[str], failure: str, module: str = ""
) -> ArgumentParser:
    """Add a subcommand. `failure` explains exit status 1, and `module` runs it if that is not `name`."""
    lines = "".join(f"  minim-relax {name} {example}".rstrip() + "\n" for example in examples)
    statuses = _STATUSES.format(failure) if failure else re.sub(r"  1 .*\n", "", _STATUSES)
    parser: ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"examples:\n{lines}\n{statuses}",
    )
    parser.set_defaults(module=f".{module or name}")
    add = parser.add_argument
    add("--json", action="store_true", help="print one JSON object, and nothing else, on stdout")
    add("--traceback", action="store_true", help="show where an error arose")
    return parser


def _add_defect(commands: Any) -> None:
    parser = _new_command(
        commands,
        "defect",
        "relax one point defect or complex, and plot its convergence",
        [
            _MAIN_JOB,
            "MgO --substitution Mg Li --vacancy O --model mgo-shell",
            "MgO --vacancy Mg --series supercell 2 3 4 --model mgo-rigid",
            "Cu --vacancy Cu --calculator ase.calculators.emt:EMT",
            "job.gin",
        ],
        "the run did not converge; what it has is still written",
    )
    _add_inputs(parser)
    _add_conditions(parser)
    _add_members(parser, "several make a complex")
    add = parser.add_argument_group("states that are no minima").add_argument
    add("--keep-symmetry", action="store_const", const=True, help="relax within the point group of the start")
    add(
        "--fix",
        action=_FixInterstitial,
        choices=["xyz", "x", "y", "z", "xy", "xz", "yz"],
        metavar="AXES",
        help="hold the interstitial before it along xyz, or some of those",
    )
    add("--saddle", action="store_const", const=True, help="climb to a saddle with one negative mode")
    add_size = _add_sizes(parser, outer_radius=True).add_argument
    add_size(
        "--series",
        nargs="+",
        metavar=("KIND", "SIZE"),
        help="run several sizes and extrapolate; KIND is neighbours, radius or supercell",
    )
    add = _add_relaxation(parser).add_argument
    add("--rattle", type=values.non_negative, metavar="D", help="start from random moves of D Angstrom")
    add("--seed", type=values.whole, metavar="N", help="their seed, and the search's (default: 0)")
    add = parser.add_argument_group("search").add_argument
    add("--search", action="store_true", help="find the lowest state with the same change of composition")
    add("--budget", type=values.count, metavar="N", help="its force calls at most (default: 20000)")
    _add_workers(parser, default="none; only a search uses them")
    _add_output(parser, "the output folder (default: named after the host and defect)")


def _add_optimize(commands: Any) -> None:
    parser = _new_command(
        commands,
        "optimize",
        "relax any structure, with its cell fixed or free",
        ["m-ZrO2 --model pedone2006 --cell --out relaxed", "cluster.xyz --model my_potential.lib"],
        "the run did not converge; what it has is still written",
    )
    _add_inputs(parser, "STRUCTURE")
    add = _add_relaxation(parser).add_argument
    add("--cell", "--relax-cell", action="store_true", help="relax the cell too")
    add("--pressure", type=values.number, metavar="P", help="with --cell, the pressure in GPa (default: 0)")
    add("--strategy", choices=("robust", "classic"), help="classic is the 1972 algorithm (default: robust)")
    _add_output(parser, "the output folder (default: named after the structure)")


def _add_bulk(commands: Any) -> None:
    parser = _new_command(
        commands,
        "bulk",
        "relax a crystal and give its elastic, dielectric and vibrational properties",
        ["MgO --model mgo-shell", "rutile.cif --model titania.lib --json"],
        "the crystal is unstable under this model; its properties are still given",
    )
    _add_inputs(parser)
    _add_conditions(parser)
    parser.add_argument("--no-relax", action="store_true", help="take the structure as it is given")
    _add_output(parser, "the output folder (default: no files are written)")


def _add_survey(commands: Any) -> None:
    parser = _new_command(
        commands,
        "survey",
        "relax and rank every distinct defect of a host; a rerun skips what is done",
        [
            "m-ZrO2 --model pedone2006 --out survey",
            "MgO --model mgo-shell --dopants Li --pair-distance 5 --workers 4",
        ],
        "some defects failed or did not converge; the rest are still ranked and written",
    )
    _add_inputs(parser)
    _add_conditions(parser)
    group = parser.add_argument_group("defects")
    add, add_one = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--no-vacancies", action="store_true", help="leave the vacancies out")
    add_one("--interstitials", nargs="+", metavar="ELEMENT", help="to put in the voids (default: the host's)")
    add_one("--no-interstitials", dest="interstitials", action="store_const", const=False, help="or none")
    for name, text in (
        ("split-interstitials", "two atoms on one site"),
        ("antisites", "atoms on others' sites"),
    ):
        add(f"--{name}", action=argparse.BooleanOptionalAction, help=f"{text} (default: not with ions)")
    add("--dopants", "--dopant", nargs="+", action="extend", metavar="ELEMENT", help="to put on each site")
    add("--pair-distance", type=values.positive, metavar="R", help="add the defect pairs within R Angstrom")
    add("--paired", nargs="+", metavar="NAME", help='pair only these defects, such as "O1 vacancy"')
    add("--cluster-size", type=values.whole, metavar="N", help="add the clusters of up to N defects")
    add("--search", action=argparse.BooleanOptionalAction, help="look for ground states (default: yes)")
    add("--budget", type=values.count, metavar="N", help="the force calls for each composition's search")
    add("--distortions", type=values.whole, metavar="N", help="also start from N random distortions")
    add("--rattle", type=values.positive, metavar="D", help="their size in Angstrom (default: 0.15)")
    add("--seed", type=values.whole, metavar="N", help="their seed (default: 0)")
    _add_sizes(parser)
    _add_relaxation(parser)
    _add_workers(parser)
    _add_output(parser, "the output folder (default: named after the host)")


def _add_migrate(commands: Any) -> None:
    parser = _new_command(
        commands,
        "migrate",
        "find the hops of a vacancy or an interstitial, their barriers and its diffusivity",
        [
            "m-ZrO2 --vacancy O1 --model pedone2006 --out migration",
            "MgO --vacancy O --substitution Mg Li --model mgo-shell",
            "Cu --vacancy Cu --calculator ase.calculators.emt:EMT --supercell 3",
        ],
        "some hops failed; the rest are still written",
    )
    _add_inputs(parser)
    _add_conditions(parser)
    _add_members(parser, "the first vacancy or interstitial moves")
    add = parser.add_argument_group("hops").add_argument
    text = "the longest hop, Angstrom (default: every hop that matters)"
    add("--max-distance", type=values.positive, metavar="R", help=text)
    text = "only the hop to this place, in fractions of the cell"
    add("--to", type=values.number, nargs=3, metavar=("X", "Y", "Z"), help=text)
    text = "start from the defect as it relaxes, without a search for its ground state"
    add("--no-search", dest="search", action="store_false", help=text)
    add("--vibrating", type=values.count, metavar="N", help="take frequencies from the N nearest atoms only")
    _add_sizes(parser, outer_radius=True)
    _add_relaxation(parser)
    _add_workers(parser)
    _add_output(parser, "the output folder, where a rerun carries on (default: named after the host)")


def _add_plot(commands: Any) -> None:
    parser = _new_command(
        commands,
        "plot",
        "draw saved results, ASE trajectories or logs for a journal column",
        [
            "out/result.json bfgs.traj fire.log --out comparison.pdf",
            "out --kind neighbourhood --view 0 1 0 --out figures",
        ],
        "",
    )
    parser.usage = "%(prog)s FILE [FILE ...] [options]"
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="an output folder, result, history, trajectory or log")
    of_defects = ("displacements", "neighbourhood", "states", "series")
    kinds = ("convergence", *of_defects, "binding", "migration", "arrhenius")
    add("--kind", choices=kinds, metavar="KIND", help=f"{', '.join(kinds)} (default: what suits the file)")
    add("--title", metavar="TEXT", help="shown as typed")
    add = parser.add_argument_group("convergence").add_argument
    add("--x", choices=("step", "evaluations", "seconds"), help="the abscissa (default: step)")
    add("--labels", nargs="+", metavar="TEXT", help="one for each run")
    add("--reference", choices=("final", "lowest"), help="the zero of energy (default: each run's final)")
    add = parser.add_argument_group("neighbourhood").add_argument
    add("--radius", type=values.positive, metavar="R", help="draw the ions within R Angstrom")
    add(
        "--view",
        nargs=3,
        type=values.number,
        metavar=("X", "Y", "Z"),
        help="Cartesian direction to look from",
    )
    add("--scale", type=values.positive, metavar="S", help="magnification of the arrows")
    text = "a .pdf, .png, .svg, .eps or .tiff file, or a folder; repeatable (default: KIND.pdf and KIND.png)"
    _add_output(parser, text, "PATH", action="append")


def _add_list(commands: Any) -> None:
    summary = "list the bundled hosts and models, or the sites and voids of a host"
    parser = _new_command(
        commands, "list", summary, ["", "models", "sites m-ZrO2", "voids MgO"], "", module="listing"
    )
    parser.usage = "%(prog)s [hosts | models | sites HOST | voids HOST] [options]"
    parser.add_argument(
        "what",
        nargs="*",
        metavar="WHAT",
        help="hosts, models, sites HOST or voids HOST (default: the first two)",
    )
    _add_file_options(parser)


def _add_file_options(group: ArgumentParser | _ArgumentGroup) -> None:
    """How to read a structure file."""
    add = group.add_argument
    add("--format", metavar="NAME", help="ASE's name for the structure file's format, if not recognised")
    add("--entry", metavar="NAME", help="which of the file's structures: its name, or its number from 0")


def _add_inputs(parser: ArgumentParser, name: str = "HOST") -> None:
    """The structure, which the help calls `name`, and the model."""
    parser.usage = f"%(prog)s {name} [--model MODEL] [options]"
    group = parser.add_argument_group("structure and model")
    add = group.add_argument
    add("host", metavar=name, help="a bundled host (see list), a structure file, or a GULP input")
    add_one = group.add_mutually_exclusive_group().add_argument
    add_one("--model", help="a bundled model (see list), or a TOML, GULP or LAMMPS file")
    text = "instead, an ASE calculator's class or a function that returns one, and its arguments"
    add_one("--calculator", nargs="+", metavar=("MODULE:NAME", "KEY=VALUE"), help=text)
    add("--cutoff-mode", choices=("taper", "shift", "truncate"), help="replaces the model's own")
    add("--species", nargs="+", metavar="ELEMENT", help="a LAMMPS model's elements, or GULP labels to use")
    text = "a LAMMPS model's or a calculator's charges, as Zr=2.4, or for a calculator: neutral"
    add("--charges", nargs="+", metavar="EL=Q", help=text)
    _add_file_options(group)


def _add_members(parser: ArgumentParser, several: str) -> None:
    """The defects. `several` says what more than one mean."""
    parser.set_defaults(defects=[])
    group = parser.add_argument_group(
        f"defect ({several})", "SITE is a label, element or index. ELEMENT may be a type, as Ce_3+."
    )
    for kind, words, text in [
        ("vacancy", ("SITE",), "remove the ion on SITE"),
        ("substitution", ("SITE", "ELEMENT"), "replace the ion on SITE"),
        ("interstitial", ("ELEMENT", "X", "Y", "Z"), "add an ion at a fractional position, such as 1/4"),
        ("molecule-vacancy", ("SITE",), "remove the whole molecule that holds SITE"),
        ("molecule-interstitial", ("FILE", "X", "Y", "Z"), "add the molecule in a structure file there"),
    ]:
        group.add_argument(
            f"--{kind}", action=_AddDefect, const=kind, nargs=len(words), metavar=words, help=text
        )


def _add_workers(parser: ArgumentParser, default: str = "one for each core") -> None:
    add = parser.add_argument_group("where to run").add_mutually_exclusive_group().add_argument
    add("--workers", type=values.count, metavar="N", help=f"local processes (default: {default})")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler's address or scheduler file")


def _add_conditions(parser: ArgumentParser) -> None:
    """An option for each of the host's conditions."""
    add = parser.add_argument_group("the host's conditions").add_argument
    for item in fields(Conditions):
        flag = "--" + item.name.replace("_", "-")
        if isinstance(item.default, bool):
            add(flag, action="store_true", default=None, help=item.metadata["help"])
        else:
            add(flag, type=values.number, metavar=item.name[0].upper(), help=item.metadata["help"])


def _add_output(parser: ArgumentParser, text: str, metavar: str = "DIR", **settings: Any) -> None:
    """--out, with the help `text` and any further argparse `settings`, and --overwrite."""
    add = parser.add_argument_group("output").add_argument
    add("--out", "-o", type=Path, metavar=metavar, help=text, **settings)
    add("--overwrite", "--force", action="store_true", help="replace earlier results")


def _add_relaxation(parser: ArgumentParser) -> _ArgumentGroup:
    """When to stop. Returns the group, for a command's own options."""
    group = parser.add_argument_group("relaxation")
    add = group.add_argument
    text = "largest force left, eV/Angstrom (default: 1e-6, or what suits a calculator's noise)"
    add("--fmax", type=values.positive, metavar="F", help=text)
    add("--steps", type=values.whole, metavar="N", help="the most steps to take")
    return group


def _add_sizes(parser: ArgumentParser, outer_radius: bool = False) -> _MutuallyExclusiveGroup:
    """The free region and its embedding. Returns the mutually exclusive sizes."""
    group = parser.add_argument_group("size and surroundings")
    sizes = group.add_mutually_exclusive_group()
    text = "free the N nearest ions, instead of growing the region"
    sizes.add_argument("--neighbours", "--neighbors", type=values.count, metavar="N", help=text)
    sizes.add_argument("--radius", type=values.positive, metavar="R", help="free the ions within R Angstrom")
    text = "instead of a size, grow the region until the estimated error is below E eV (default: 0.02)"
    group.add_argument("--tolerance", type=values.positive, metavar="E", help=text)
    text = "use a periodic cell instead: 3, or 3 3 2 (a calculator's default: about 200 atoms)"
    sizes.add_argument("--supercell", nargs="+", metavar="N", help=text)
    text = "the crystal outside (default: mott-littleton)"
    group.add_argument("--embedding", choices=("mott-littleton", "frozen"), help=text)
    if outer_radius:
        text = "reach of the ion-by-ion response, Angstrom"
        group.add_argument("--outer-radius", type=values.positive, metavar="R", help=text)
    return sizes
