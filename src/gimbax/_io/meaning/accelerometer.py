"""Which of the accelerations in a log is the specific force, and in what unit and sign."""

import re
from collections.abc import Callable

import numpy as np

from gimbax._io.meaning import physics
from gimbax._io.meaning.makers import apple
from gimbax._io.meaning.names import SENSORS
from gimbax._io.meaning.streams import LoadedTable, Stream, to_si
from gimbax._io.meaning.tables import Candidate
from gimbax._io.options import Options
from gimbax._io.report import Report
from gimbax._io.units import GRAVITY


class Accelerometer:
    """Finds, among the candidates, the specific force: the acceleration that has gravity in it."""

    def __init__(
        self, table_of: Callable[[Candidate], LoadedTable], options: Options, report: Report
    ) -> None:
        self.table_of, self.options, self.report = table_of, options, report

    def streams(self, candidates: list[Candidate], gravity: list[Candidate]) -> dict[str, Stream]:
        """The stream "acc", and "grav" too if that has to be added to it."""
        # Plain acceleration that is as steady as gravity settles it; failing that, the steadiest does.
        tried = []
        for candidate in candidates:
            values, unit = self._read(candidate)
            if unit and physics.holds_gravity(values):
                tried.append((physics.unsteadiness(values), candidate, values, unit))
                if tried[-1][0] < 0.3:
                    break
        if tried:
            spread, candidate, values, unit = min(tried, key=lambda entry: entry[0])
            if not (gravity and spread > 0.3 and physics.is_centred(values)):
                return {"acc": self._stream(candidate, values, unit, candidates)}

        candidate = candidates[0]
        values = self.table_of(candidate).values(candidate)
        unit = to_si(candidate, values, self.options)
        for extra in gravity:
            raw = self.table_of(extra).values(extra)
            part, part_unit = self._read(extra)
            if part_unit and physics.holds_gravity(part):
                if not unit:
                    values *= physics.typical_length(part) / physics.typical_length(raw)
                acc = self._stream(candidate, values, f"plus {extra.description}, in {part_unit}", candidates)
                return {
                    "acc": acc,
                    "grav": self.table_of(extra).stream(extra, part * self._sign(part_unit, candidates)),
                }
        self._object(candidate, values, unit)
        return {"acc": self._stream(candidate, values, str(unit), candidates)}

    def _read(self, candidate: Candidate) -> tuple[np.ndarray, str | None]:
        values = self.table_of(candidate).values(candidate)
        unit = to_si(candidate, values, self.options)
        if not unit and (guess := physics.acc_unit_from_gravity(values)):
            values *= float(guess.size)
            unit = f"{guess.name} (assumed from the size of gravity)"
        return values, unit

    def _sign(self, unit: str, candidates: list[Candidate]) -> int:
        in_g = re.search(r"(^|in )g \(", unit) is not None
        return 1 if "acc" in self.options.units else apple.sign(candidates, in_g, self.report)

    def _stream(
        self, candidate: Candidate, values: np.ndarray, unit: str, candidates: list[Candidate]
    ) -> Stream:
        values *= self._sign(unit, candidates)
        self.report.note(SENSORS["acc"], f"{candidate.description}; {unit}")
        return self.table_of(candidate).stream(candidate, values)

    def _object(self, candidate: Candidate, values: np.ndarray, unit: str | None) -> None:
        length = physics.typical_length(values)
        if not length:
            raise ValueError(f"the accelerometer reads nothing: {candidate.description} are empty or zero")
        size = (
            f"{length / GRAVITY:.3g} g if read as {unit}"
            if unit
            else f"{length:.4g}, in no unit that is known"
        )
        problem = (
            f"the accelerometer ({candidate.description}) typically measures {size}, but should feel 1 g"
        )
        if "acc" in self.options.units:
            self.report.warn(problem)
            return
        advice = "Give its unit with --acc-unit"
        advice += f"; for raw counts that is about '1/{length:.0f} g'" if length > 20 and not unit else ""
        advice += ". If gravity was subtracted, log the total acceleration instead" if length < 7 else ""
        raise ValueError(f"{problem}. {advice}")
