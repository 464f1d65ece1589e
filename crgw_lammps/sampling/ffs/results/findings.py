"""The findings of a campaign: the record in result.json, and the same in words.

This is a stored format: keys may be added, and never changed.
"""

from collections.abc import Iterator
from typing import Any

from crgw_lammps.molecules.wording import reworded
from crgw_lammps.nucleation.rate import CONFIDENCE, Estimate
from crgw_lammps.nucleation.report import interval_text
from crgw_lammps.sampling.ffs.campaign import Campaign
from crgw_lammps.sampling.ffs.folder import Folder
from crgw_lammps.sampling.ffs.records import IN_BASIN, Segment, Shot
from crgw_lammps.sampling.ffs.results.committor import critical_size, mean_sizes, profile_of
from crgw_lammps.sampling.ffs.results.convergence import shortfalls
from crgw_lammps.sampling.ffs.results.notes import (
    notes_on_interfaces,
    notes_on_script,
    notes_on_trials,
)
from crgw_lammps.sampling.ffs.results.rate import Ensemble
from crgw_lammps.sampling.units import SI_UNITS

Findings = dict[str, Any]


def read_findings(folder: Folder, campaign: Campaign | None = None) -> Findings:
    """Returns the findings of a folder. Its journal is read unless the campaign is given."""
    definition, recipe = folder.read_settings()
    campaign = campaign or folder.read_campaign()
    found = findings_of(campaign, definition.order, recipe.units, recipe.dimension)
    notes = *found["notes"], *notes_on_script(definition, recipe)
    has_molecules = bool(recipe.molecules)
    notes_in_words = [reworded(note, has_molecules) for note in notes]
    return found | {"counts_molecules": has_molecules, "notes": notes_in_words}


def findings_of(
    campaign: Campaign, order: str = "largest", units: str = "lj", dimension: int = 3
) -> Findings:
    """Returns the contents of result.json.

    The estimates are None until a round is complete. The confidence and the time that brute force
    would take are None until the campaign has converged.
    """
    trials, rounds = campaign.trials, campaign.complete_rounds
    seconds = sum(trial.seconds for trial in trials)
    found: Findings = {
        "order": order,
        "target": campaign.request.target,
        "basin": campaign.basin and campaign.basin.edge,
        "counts_molecules": False,
        "units": units,
        "dimension": dimension,
        "converged": False,
        "confidence": None,
        "rounds": len(rounds),
        "shots": sum(isinstance(trial, Shot) for trial in trials),
        "lost": sum(bool(trial.lost) for trial in trials),
        "simulated_time": sum(trial.time for trial in trials),
        "useful_share": seconds / max(campaign.worker_seconds, seconds) if seconds else None,
        **dict.fromkeys(("rate_per_volume", "rate", "rate_per_m3_s", "rate_per_m2_s")),
        **dict.fromkeys(("critical_size", "flux")),
        "interfaces": [{"level": level} for level in campaign.interfaces],
        "notes": list(notes_on_trials(campaign, order)),
    }
    if not rounds:
        return found
    ensemble = Ensemble(rounds)
    segments = [t for r in rounds for t in r.stages[IN_BASIN].counted if isinstance(t, Segment)]
    volume = sum(one.exposure for one in segments) / sum(one.time for one in segments)
    rate, profile = ensemble.rate, profile_of(ensemble, campaign.request)
    ancestors, effective = ensemble.ancestors()
    found |= {
        "rate_per_volume": rate._asdict(),
        "rate": rate.scaled(volume)._asdict(),
        "critical_size": critical_size(ensemble, profile)._asdict(),
        "flux": ensemble.chance(IN_BASIN)._asdict(),
        "volume": volume,
        "ancestors": ancestors,
        "effective_ancestors": effective,
        "brute_force_time": None,
        "interfaces": list(_interfaces(ensemble, campaign.interfaces)),
        "committor": {
            "level": profile.levels.tolist(),
            "size": profile.sizes.tolist(),
            "value": profile.committors.tolist(),
        },
    }
    if units in SI_UNITS:
        metres, seconds = SI_UNITS[units]
        found[f"rate_per_m{dimension}_s"] = rate.scaled(metres**-dimension / seconds)._asdict()
    if reasons := list(shortfalls(campaign, ensemble)):
        found["notes"].append(
            f"the rate is provisional, and may be too low by decades: {'; '.join(reasons)}. The "
            "same command goes on, and without --minutes it runs until the rate has converged"
        )
    else:
        # Plain runs need 1 / variance nuclei for the same precision.
        plain_time = 1 / (rate.value * volume * max(ensemble.variance, 1e-12))
        found |= {"converged": True, "confidence": CONFIDENCE, "brute_force_time": plain_time}
    found["notes"] += notes_on_interfaces(found, segments)
    return found


def _interfaces(ensemble: Ensemble, levels: list[float]) -> Iterator[dict[str, Any]]:
    """Yields the findings for each interface.

    The polymorphs and `meets_image` are means over the paths that reached the target.
    """
    paths = [(crossing.lineage(), share) for _, crossing, share in ensemble.crossings(-1)]
    for stage, (level, size) in enumerate(zip(levels, mean_sizes(ensemble), strict=True)):
        points = [
            (next(crossing.point for crossing in path if crossing.point.order >= level), share)
            for path, share in paths
        ]
        yield {
            "level": level,
            "probability": ensemble.chance(stage)._asdict() if stage else None,
            "trials": sum(len(one.stages[stage].counted) for one in ensemble.rounds),
            "committor": ensemble.fluxes[-1] / ensemble.fluxes[stage],
            "size": size,
            "polymorphs": {
                name: sum(share * point.polymorphs[name] for point, share in points)
                for name in points[0][0].polymorphs
            },
            "meets_image": sum(share * point.meets_image for point, share in points),
        }


def findings_text(found: Findings) -> list[str]:
    """Returns the lines that state the rate and the critical size.

    Until the campaign has converged they give no interval, as it could not be relied on.
    """
    if not found["rate_per_volume"]:
        reached = f", at {found['interfaces'][-1]['level']:g}" if found["interfaces"] else ""
        return [f"no rate yet: the first round is on its way to {found['target']:g}{reached}"]
    is_converged, dimension = found.get("converged"), found.get("dimension", 3)

    def line(title: str, name: str, unit: str, style: str = ".3g") -> str:
        if is_converged:
            return f"{title}: {interval_text(Estimate(**found[name]), style)} {unit}"
        return f"provisional {title}: {found[name]['value']:{style}} {unit}"

    extent, in_si = "volume" if dimension == 3 else "area", f"rate_per_m{dimension}_s"
    lines = [line(f"rate per {extent}", "rate_per_volume", f"/ (time {extent})")]
    if found[in_si]:
        lines.append(line("rate in SI units", in_si, f"/ (m^{dimension} s)"))
    lines += [line("rate per box", "rate", "/ time")]
    lines += [line("critical size", "critical_size", "atoms", ".0f")]
    effort = f"{found['rounds']} round(s), {found['shots']} shots, {found['ancestors']} ancestor(s)"
    if not is_converged:
        return [*lines, "not converged: the rate is more likely too low than too high", effort]
    speed_up = found["brute_force_time"] / found["simulated_time"]
    return [
        *lines,
        f"converged: {CONFIDENCE:.0%} confidence, in the units of the simulation",
        effort,
        f"brute force would take {speed_up:.3g} times as long for this precision",
    ]


def interface_table(found: Findings) -> list[str]:
    """Returns the lines of a table of the interfaces, or no lines before there is a rate."""
    if not found["rate_per_volume"]:
        return []
    lines = [f"{found['order']:>12}  trials  probability  committor  polymorphs"]
    for one in found["interfaces"]:
        chance = f"{one['probability']['value']:.3f}" if one["probability"] else ""
        atoms = sum(one["polymorphs"].values())
        shares = (f"{name} {n / atoms:.0%}" for name, n in one["polymorphs"].items() if atoms)
        numbers = f"{one['level']:12.4g}{one['trials']:8}{chance:>13}{one['committor']:11.3g}"
        lines.append(f"{numbers}  {', '.join(shares)}".rstrip())
    return lines
