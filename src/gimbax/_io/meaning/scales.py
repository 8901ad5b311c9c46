"""The units of time and of the gyroscope, which only the turning of gravity can tell apart."""

import math
from fractions import Fraction

import numpy as np

from gimbax._io.meaning import physics
from gimbax._io.meaning.names import SENSORS
from gimbax._io.meaning.streams import Stream
from gimbax._io.options import Options
from gimbax._io.report import Report
from gimbax._io.units import Unit, known_unit


def settle_units(
    gyr: Stream,
    stated: str | None,
    times: np.ndarray,
    values: dict[str, np.ndarray],
    options: Options,
    report: Report,
) -> tuple[Unit, str]:
    """The unit of time, and a description of the gyroscope's, whose readings are brought to SI in place."""
    clock, readings, name = gyr.clock, gyr.values, gyr.candidate.table.source.name
    turnings = {
        kind: physics.measure_turning(times, readings, values[kind], offset=kind == "mag")
        for kind in ("acc", "mag")
        if kind in values
    }
    for kind, turning in turnings.items():
        if turning.other_axes:
            report.warn(
                f"the {SENSORS[kind]} does not turn as the gyroscope says; their axes seem to differ. "
                f"Reorder or reverse columns as in --{kind} Y,X,-Z" + ", or use --mag none" * (kind == "mag")
            )
    turning, witness = turnings.get("acc", physics.Turning()), "gravity"
    if turning.fit < 0.7 and turnings.get("mag", turning).fit > 0.9 and not stated:
        turning, witness = turnings["mag"], "the magnetic field"

    counts = not stated and physics.looks_like_counts(readings)
    units = [Unit("", 1.0)] if stated else [known_unit("gyr", unit) for unit in ("rad/s", "deg/s")]
    if not stated and physics.too_fast(readings):
        units = units[1:]
    stretches = [float(Fraction(unit.size) / Fraction(clock.units[0].size)) for unit in clock.units]
    proof = physics.choose_scales(turning, units, stretches)
    in_doubt = not stated or clock.is_guessed
    if in_doubt and "acc" in values and not (proof and turning.fit > 0.95):
        trial = physics.try_scales(times, readings, values["acc"], units, stretches)
        proof, witness = (trial, "gravity") if trial else (proof, witness)
    time_unit, basis = clock.units[stretches.index(proof[1]) if proof else 0], clock.basis
    if clock.is_guessed:
        if proof:
            basis = f"assumed; agrees with the turning of {witness}"
        elif basis == "unknown":
            raise ValueError(
                f"{gyr.clock_name} in {name} steps by 1, which may be a sample or a unit of time: "
                "give --rate or --time-unit"
            )
        elif len(clock.units) > 1:
            report.warn(
                f"{gyr.clock_name} in {name} has no unit; assumed {time_unit.name}. --time-unit settles it"
            )
    unit_text = "" if time_unit.name == "samples" or clock.basis.count("seconds") else f"{time_unit.name} "
    report.note("time", f"{gyr.clock_name}; {unit_text}({basis})" if gyr.clock_name else basis)

    if stated:
        # An autopilot's units are certain, and in flight the specific force does not turn as gravity does.
        is_certain = gyr.candidate.table.world == "ned" and not options.units and not options.rate
        if (not proof or proof[1] == 1) and not is_certain:
            physics.check_stated_scale(turning, name, "gyr" in options.units, report)
        if physics.too_fast(readings):
            report.warn(
                f"the gyroscope reaches {physics.peak(readings):.4g} rad/s, which few can: check --gyr-unit"
            )
        return time_unit, stated
    if proof:
        unit, reason = proof[0], f"assumed; agrees with the turning of {witness}"
    elif counts or turning.fit > 0.95:
        hint = ""
        if turning.fit > 0.8:
            hint = f"; the turning of {witness} suggests about '{math.degrees(turning.scale):.3g} deg/s'"
        raise ValueError(
            f"the gyroscope ({gyr.candidate.description}) seems to be in neither rad/s nor deg/s: "
            f"give its scale with --gyr-unit{hint}"
        )
    else:
        unit, why = physics.gyr_unit_from_size(times, readings, values.get("acc"))
        reason = "assumed"
        report.warn(
            f"the gyroscope has no unit, and the motion does not prove one; assumed {unit.name}, as {why}. "
            "--gyr-unit settles it"
        )
    readings *= unit.size
    return time_unit, f"{unit.name} ({reason})"
