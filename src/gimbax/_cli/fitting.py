"""`gimbax tune` and `calibrate`, which write the files that `estimate` reads."""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import gimbax as gx
from gimbax._cli.output import Outputs, warn, working
from gimbax._cli.reading import files_of, open_log
from gimbax._cli.running import Receiver, estimate_log
from gimbax._cli.settings import Settings
from gimbax._estimation.estimator import Estimator
from gimbax._io.files import open_sources
from gimbax._io.formats.opening import Opening
from gimbax._io.log import ImuLog
from gimbax._io.meaning.choose import find_candidates
from gimbax._io.meaning.names import find_quaternions
from gimbax._io.meaning.tables import Table
from gimbax._io.options import Options
from gimbax._io.report import Report
from gimbax._objects.rotation import Rotation
from gimbax._sensors.recording import Recording
from gimbax._tuning.scores import root_mean_square

# No estimator is this far off, in degrees, unless the truth follows another convention.
_ABSURD_ERROR = 25


def calibrate(paths: Sequence[Path], options: Options, output: Path, truth: bool, no_soft_iron: bool) -> None:
    outputs = Outputs(output, inputs=files_of(paths))
    log, values = open_log(paths, options.without("velocity"), outputs, needs_truth=truth)
    assert log.acc is not None
    with working("Calibrating"):
        attitude = Rotation(values["truth"]) if truth else None
        fit = gx.calibration.fit_imu(
            log.times, log.gyr, log.acc, log.mag, attitude=attitude, soft_iron=not no_soft_iron
        )
    outputs.say(f"\n{fit}\n".replace("soft_iron=False", "--no-soft-iron"))
    missing, count = len(fit.undetermined), len(fit.parameters)
    if missing == count:
        raise ValueError("this motion determines nothing, so no calibration was written")
    if missing and not any(parameter.value for parameter in fit.parameters.values()):
        raise ValueError("this motion shows no error beyond its own noise, so no calibration was written")
    if missing:
        warn(f"{missing} of {count} parameters were not determined, and correct nothing")
    with outputs.drafts() as drafts:
        gx.calibration.save(drafts[output], fit)


def tune(
    paths: Sequence[Path],
    options: Options,
    output: Path,
    truth: Sequence[Path],
    method: str | None,
    params: Sequence[Path],
    world: str,
    steps: int,
    only: str | None,
) -> None:
    outputs = Outputs(output, inputs=[*files_of([*paths, *truth, options.fixes]), *params])
    settings = Settings.load(params)
    start, description = settings.method(method)
    logs = []
    for files in _recordings_in(paths, truth, options):
        log, values = open_log(files, options, outputs, needs_truth=True)
        logs.append((files[0], *_recording(settings.corrected(log, outputs), values, start, world)))
        outputs.say("")
    outputs.note("method", description)

    before = [_checked_errors(path, start, log, recording) for path, log, recording in logs]
    names = None if only is None else only.replace(",", " ").split()
    recordings = [recording for _, _, recording in logs]
    fitted = gx.tune(start, recordings, parameters=names, steps=steps, progress=sys.stderr.isatty())
    for (path, log, recording), old in zip(logs, before, strict=True):
        new = _errors(fitted, log, recording)
        changes = ", ".join(f"{name} {old[name]:.2f}° to {new[name]:.2f}°" for name in old)
        outputs.note("RMS error", f"{changes} in {path.name}")
    outputs.say("These are the logs that it was fitted to: expect less of a gain on others.")
    with outputs.drafts() as drafts:
        gx.estimators.save(drafts[output], fitted)


def _recordings_in(paths: Sequence[Path], truths: Sequence[Path], options: Options) -> list[list[Path]]:
    """The files of each recording. A file of attitudes belongs to the log before it.

    A folder is one recording, unless several of its files have both a gyroscope and a quaternion.
    """
    if truths:
        if len(truths) != len(paths):
            raise ValueError(f"give --truth once for each LOG: there are {len(paths)}, not {len(truths)}")
        return [list(pair) for pair in zip(paths, truths, strict=True)]
    recordings: list[list[Path]] = []
    for path in paths:
        with Opening(Report(), encoding=options.encoding, skip_bad_rows=options.skip_bad_rows) as opening:
            tables = list(map(Table, open_sources(path, opening))) if path.is_dir() or recordings else []
            whole = {
                table.source.name.partition(":")[0]
                for table in tables
                if find_quaternions(table.names) and any(c.kind == "gyr" for c in find_candidates(table))
            }
        if recordings and all(table.holds_attitudes_alone for table in tables):
            recordings[-1].append(path)
        elif len(whole) > 1:
            recordings += [[file] for file in dict.fromkeys(files_of([path])) if file.name in whole]
        else:
            recordings.append([path])
    return recordings


def _recording(
    log: ImuLog, values: dict[str, np.ndarray], method: Estimator, world: str
) -> tuple[ImuLog, Recording]:
    assert log.acc is not None
    scored = values["scored"][:, 0] > 0.5 if "scored" in values else None
    truth, observations = Rotation(values["truth"]), tuple(Receiver().observations(log, method, world))
    return log, Recording(
        log.times,
        log.gyr,
        log.acc,
        log.mag,
        truth=truth,
        scored=scored,
        world=world,
        observations=observations,
    )


def _errors(method: Estimator, log: ImuLog, recording: Recording) -> dict[str, float]:
    """RMS degrees. Without a magnetometer or a receiver, the heading is arbitrary."""
    wxyz = estimate_log(log, method, recording.world).rotation.wxyz
    _, heading, tilt = np.degrees(root_mean_square(wxyz, recording.truth.wxyz, recording.scored))
    return {"tilt": tilt} | ({} if log.mag is None and not recording.observations else {"heading": heading})


def _checked_errors(path: Path, method: Estimator, log: ImuLog, recording: Recording) -> dict[str, float]:
    errors = _errors(method, log, recording)
    if np.isnan(errors["tilt"]):
        raise ValueError(f"{path} has no scored row in which the true attitude is known")
    if errors["tilt"] > _ABSURD_ERROR:
        raise ValueError(
            f"the tilt is {errors['tilt']:.0f}° from the truth in {path}, whose axes must differ: "
            "see --world, and gimbax convert"
        )
    if errors.get("heading", 0) > _ABSURD_ERROR:
        raise ValueError(
            f"the heading is {errors['heading']:.0f}° from the truth in {path}, whose north must be another. "
            "With --mag none and --velocity none, only the tilt is fitted"
        )
    return errors
