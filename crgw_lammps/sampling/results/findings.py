"""The findings of a campaign: the record in result.json, and the same in words.

This is a stored format: keys may be added, and never changed.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from crgw_lammps.nucleation.rate import CONFIDENCE, Estimate
from crgw_lammps.nucleation.report import interval_text
from crgw_lammps.sampling.campaign import Campaign
from crgw_lammps.sampling.folder import Folder
from crgw_lammps.sampling.order_names import is_of_labels
from crgw_lammps.sampling.records import IN_BASIN, Segment, Shot
from crgw_lammps.sampling.results.committor import critical_size, mean_sizes, profile_of
from crgw_lammps.sampling.results.rate import Ensemble

Findings = dict[str, Any]

# The user gets a note if one of these limits is passed.
_FEWEST_ANCESTORS = 5
_MOST_TIME_BEYOND = 0.2
_MOST_MEETING_IMAGE = 0.1
_FEWEST_CRITICAL_ATOMS = 5

_SURE_TO_GROW = 0.9  # A nucleus with a committor above this hardly ever melts again.
# These factors convert a rate per volume from each style of LAMMPS units to 1 / (m^3 s).
_TO_SI = {"metal": 1e42, "real": 1e45, "si": 1.0, "cgs": 1e6, "nano": 1e36, "micro": 1e24}


def read_findings(folder: Folder, campaign: Campaign | None = None) -> Findings:
    """Returns the findings of a folder. Its journal is read unless the campaign is given."""
    definition, recipe = folder.read_settings()
    return findings_of(campaign or folder.read_campaign(), definition.order, recipe.units)


def findings_of(campaign: Campaign, order: str = "largest", units: str = "lj") -> Findings:
    """Returns the contents of result.json. The estimates are None until a round is complete."""
    trials, rounds = campaign.trials, campaign.complete_rounds
    seconds = sum(trial.seconds for trial in trials)
    found: Findings = {
        "order": order,
        "target": campaign.request.target,
        "basin": campaign.basin and campaign.basin.edge,
        "units": units,
        "confidence": CONFIDENCE,
        "rounds": len(rounds),
        "shots": sum(isinstance(trial, Shot) for trial in trials),
        "lost": sum(bool(trial.lost) for trial in trials),
        "simulated_time": sum(trial.time for trial in trials),
        "useful_share": seconds / max(campaign.worker_seconds, seconds) if seconds else None,
        **dict.fromkeys(("rate_per_volume", "rate", "rate_per_m3_s", "critical_size", "flux")),
        "interfaces": [{"level": level} for level in campaign.interfaces],
        "notes": list(_lost_notes(campaign)),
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
        "rate_per_m3_s": rate.scaled(_TO_SI[units])._asdict() if units in _TO_SI else None,
        "critical_size": critical_size(ensemble, profile)._asdict(),
        "flux": ensemble.chance(IN_BASIN)._asdict(),
        "volume": volume,
        "ancestors": ancestors,
        "effective_ancestors": effective,
        # Plain runs need 1 / variance nuclei for the same precision.
        "brute_force_time": 1 / (rate.value * volume * max(ensemble.variances.sum(), 1e-12)),
        "interfaces": list(_interfaces(ensemble, campaign.interfaces)),
        "committor": {
            "level": profile.levels.tolist(),
            "size": profile.sizes.tolist(),
            "value": profile.committors.tolist(),
        },
    }
    found["notes"] += _notes_on_reliability(found, segments)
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


def _lost_notes(campaign: Campaign) -> Iterator[str]:
    reasons = Counter(trial.lost for trial in campaign.trials if trial.lost)
    if reasons:
        yield (
            f"{reasons.total()} of {len(campaign.trials)} trials broke down, and count as failures "
            f"({reasons.most_common(1)[0][0]}); a shorter time step may cure that"
        )


def _notes_on_reliability(found: Findings, segments: list[Segment]) -> Iterator[str]:
    interfaces, critical = found["interfaces"], found["critical_size"]
    if found["effective_ancestors"] < _FEWEST_ANCESTORS:
        yield (
            f"few ancestors survive: the rate rests on about {found['effective_ancestors']:.0f} "
            "segment(s) of the melt, so it may be too low by more than its interval; run longer"
        )
    # A nucleus that grows for good also spends time beyond the first interface.
    beyond = [one.time_beyond / one.time for one in segments if one.end and one.time]
    if beyond and np.median(beyond) > _MOST_TIME_BEYOND:
        yield (
            f"the first interface lies in the basin: the melt is beyond it {np.median(beyond):.0%} "
            "of the time, so its crossings are not independent; raise it with --interfaces"
        )
    if met := [one for one in interfaces if one["meets_image"] > _MOST_MEETING_IMAGE]:
        harm = "before it is sure to grow, so the rate may be off"
        if met[0]["committor"] > _SURE_TO_GROW and met[0] is not interfaces[-1]:
            harm = "when it is already sure to grow"
        elif met[0] is interfaces[-1]:
            harm = "which is at the target"
        yield (
            f"the nucleus meets its periodic image from about {met[0]['size']:.0f} atoms on, "
            f"{harm}; use a larger box"
        )
    if critical["value"] > 0.6 * interfaces[-1]["size"]:
        yield (
            "the committor has not levelled off by the target, so nuclei may still melt there: the "
            "rate and the critical size hold for this target only; raise --target"
        )
    elif interfaces[0]["committor"] > 0.5:
        yield "most crossings of the first interface go on to the target, so the barrier is lower"
    elif critical["value"] < _FEWEST_CRITICAL_ATOMS and is_of_labels(found["order"]):
        yield (
            "the nucleus is hardly labelled until it is past the barrier, so the critical size "
            "says little; use `--order nucleus`, or add `tolerance melting` or `neighbours 16` to "
            "crgw_args"
        )


def findings_text(found: Findings) -> list[str]:
    """Returns the lines that state the rate and the critical size."""
    if not found["rate_per_volume"]:
        reached = f", at {found['interfaces'][-1]['level']:g}" if found["interfaces"] else ""
        return [f"no rate yet: the first round is on its way to {found['target']:g}{reached}"]

    def text(name: str, style: str = ".3g") -> str:
        return interval_text(Estimate(**found[name]), style)

    speed_up = found["brute_force_time"] / found["simulated_time"]
    return [
        f"rate per volume: {text('rate_per_volume')} / (time volume)",
        *([f"in SI units: {text('rate_per_m3_s')} / (m^3 s)"] if found["rate_per_m3_s"] else []),
        f"rate per box: {text('rate')} / time",
        f"critical size: {text('critical_size', '.0f')} atoms",
        f"{CONFIDENCE:.0%} confidence, in the units of the simulation",
        f"{found['rounds']} round(s), {found['shots']} shots, {found['ancestors']} ancestor(s)",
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
