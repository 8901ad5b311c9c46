"""What makers document about their logs and the files do not say: units, signs, and the primary sensor.

Each restates its columns in plain words, and the rules that serve every log do the rest.
"""

from gimbax._io.formats.source import Source
from gimbax._io.meaning.makers import apple, ardupilot, gyroflow, px4, ros
from gimbax._io.meaning.tables import Table
from gimbax._io.options import Options
from gimbax._io.report import Report


def understand(sources: list[Source], options: Options, report: Report) -> list[Table]:
    tables = [Table(source) for source in sources]
    px4.restate(tables)
    ros.restate(tables, options, report)
    gyroflow.restate(tables)
    apple.rank(tables)
    return ardupilot.restate(tables, options)
